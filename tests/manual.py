"""Runs the examples of the README and docs. `make ship` does so with an installed wheel.

A comment after a `print` is what it must print.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SET_UP = ("make ", "pip ")  # these are what has built the package under test


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M))


def run(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_they_say(page, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    code = blocks(page, "python")
    (folder / "page.py").write_text(code)
    printed = run(sys.executable, "page.py").splitlines()
    for promised in re.findall(r"^ *print\(.*\)  # (.*)", code, re.M):
        assert promised in printed
    commands = [line for line in blocks(page, "sh").splitlines() if not line.startswith(SET_UP)]
    run("sh", "-ec", "\n".join(commands))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = target or page.name
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
            assert anchor in [h.lower().replace(" ", "-").replace("`", "") for h in headings]
