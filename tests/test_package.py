"""The public names: their examples, their imports, and what a wheel takes."""

import ast
import doctest
import inspect
import math
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest

import pcdmx
from pcdmx._api.names import HOMES

ROOT = Path(__file__).parents[1]


def documented():
    """Each public function and class, and each public member that a class has from us."""
    for name in pcdmx.__all__:
        if not callable(value := getattr(pcdmx, name)):
            continue
        yield name, value
        for owner in getattr(value, "__mro__", ()):
            for member, part in vars(owner).items():
                public = member == "__call__" or not member.startswith("_")
                if public and owner.__module__.startswith("pcdmx"):
                    yield f"{name}.{member}", part


EXAMPLES = {
    name: text for name, value in documented() if ">>>" in (text := inspect.getdoc(value) or "")
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_docstring_examples_print_what_they_say(name, folder):
    names = {"pcdmx": pcdmx, "np": np, "math": math}
    examples = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert runner.run(examples).failed == 0


def test_type_checkers_see_the_names_that_programs_get():
    imports = ast.walk(ast.parse(Path(pcdmx.__file__).read_text()))
    typed = {
        alias.name: node.module.removeprefix("pcdmx.")
        for node in imports
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name in pcdmx.__all__
    }
    assert typed == HOMES
    assert sorted(HOMES) == sorted(pcdmx.__all__)
    assert not hasattr(pcdmx, "tabulated")


def imported_by(python, line, answers=""):
    done = python(f"""
        import contextlib, io, sys, pcdmx
        assert set(pcdmx.__all__) <= set(dir(pcdmx))
        from pcdmx._cli import main
        sys.stdin = io.TextIOWrapper(io.BytesIO({answers.encode()}))
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
            assert main({line.split()}) == 0
        print(*sys.modules)
    """)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


@pytest.mark.parametrize("line", ["--version", "--help"])
def test_version_and_help_import_no_library(line, python):
    assert not imported_by(python, line) & {"numpy", "scipy", "tqdm", "threadpoolctl"}


@pytest.mark.parametrize("line", ["legacy", "tabulate -t 0.2 -n 4"])
def test_sampling_imports_only_what_it_uses(line, python):
    unused = {"scipy", "matplotlib", "h5py", "tqdm", "threadpoolctl", "pcdmx._spectral"}
    assert not imported_by(python, line, "0.1 1 1 1 1 1 100 ong") & unused


def test_wheel_leaves_out_what_git_does_not_track(tmp_path):
    strays = runpy.run_path(str(ROOT / "tools" / "list_strays.py"))["strays"]
    package = tmp_path / "package"
    (package / "inner").mkdir(parents=True)
    for name in ("__init__.py", "data.txt", "scratch.py", "inner/kernel.so", "kept.py.orig"):
        (package / name).touch()
    litter = {"inner/kernel.so": "litter", "kept.py.orig": "litter"}
    assert strays(package) == litter
    (tmp_path / ".gitignore").write_text("*.so\n")
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    subprocess.run(["git", "add", "__init__.py", "data.txt"], cwd=package, check=True)
    assert strays(package) == litter | {"scratch.py": "new"}


def test_wheel_takes_every_source_while_git_tracks_only_a_part(tmp_path):
    strays = runpy.run_path(str(ROOT / "tools" / "list_strays.py"))["strays"]
    package = tmp_path / "package"
    (package / "inner").mkdir(parents=True)
    for name in ("inner/needed.py", "data.txt", "kernel.pyx", "kernel.c", "library.c"):
        (package / name).touch()
    (package / "__init__.py").write_text("from package.inner import needed")
    for command in ("init -q", "add package/data.txt", "add package/__init__.py"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True)
        assert strays(package) == {"kernel.c": "litter"}
