"""List what a wheel must not take from a folder: python tools/list_strays.py pcdmx

Each line has a kind, a tab and a path. "litter" is what tools and editors leave, and "new" is any
other file that git does not track. Git is believed only if what it tracks is a whole package,
which it is not after `git init` in an unpacked zip. An sdist has no strays, so it needs no git.
"""

import ast
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

LITTER = ("*.pyc", "*.pyc.*", "*.so", "*.o", "*.html", "*.orig", "*.rej", "*~", ".*")


def strays(package: Path) -> dict[str, str]:
    files = {file.relative_to(package).as_posix() for file in package.rglob("*") if file.is_file()}
    litter = {name for name in files if _is_litter(package / name)}
    tracked = _tracked(package) & files
    needed = {"__init__.py"}.union(*(_imported(package, name) for name in tracked))
    is_whole = needed & files <= tracked
    return {
        name: "litter" if name in litter else "new"
        for name in sorted(files - tracked if is_whole else litter)
    }


def _is_litter(file: Path) -> bool:
    from_cython = file.suffix == ".c" and file.with_suffix(".pyx").exists()
    return from_cython or any(map(file.match, LITTER))


def _tracked(package: Path) -> set[str]:
    if not (package.parent / ".git").exists():
        return set()
    try:
        listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=package)
    except (OSError, subprocess.CalledProcessError):
        return set()
    return set(listing.decode(errors="replace").split("\0"))


def _imported(package: Path, name: str) -> Iterator[str]:
    """The files of the package that its file `name` may import."""
    if not name.endswith(".py"):
        return
    for node in ast.walk(ast.parse((package / name).read_bytes(), name)):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            top, *parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
            for depth in range(1, len(parts) + 1) if top == package.name else ():
                module = "/".join(parts[:depth])
                yield from (f"{module}.py", f"{module}/__init__.py")


if __name__ == "__main__":
    for name, kind in strays(Path(sys.argv[1])).items():
        print(f"{kind}\t{name}")
