import os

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


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
