import os
import subprocess
import sys
import textwrap

import pytest

from pcdmx import _native

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(params=_native.LEVELS)
def level(request, monkeypatch):
    """Runs a test at each vector level that this machine has."""
    monkeypatch.setenv("PCDMX_SIMD", request.param)
    return request.param


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def python(tmp_path):
    """Runs some code in a fresh Python, with more environment variables, to its end."""

    def run(code, **environment):
        return subprocess.run(
            [sys.executable, "-P", "-c", textwrap.dedent(code)],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=120,
        )

    return run


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if plt := sys.modules.get("matplotlib.pyplot"):
        plt.close("all")
