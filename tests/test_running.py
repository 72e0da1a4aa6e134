import multiprocessing
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import DATA

import pcdmx
from pcdmx import ConvergenceWarning, _running, tabulate

RUNS = {
    "bridge": (tabulate, {"t": 0.2, "n": 5, "delta": 0.3, "tol": 2e-4, "rng": 1}),
    "legacy": (tabulate, {"t": 0.4, "n": 2, "delta": 0.7, "method": "legacy", "samples": 10**5}),
    "action": (
        pcdmx.action,
        {"r1": (0, 0), "r2": [(1, 0), (2, 0)], "r1p": (0.2, 0), "r2p": (1.5, 0)}
        | {"t": 0.4, "n": 3, "rng": 1},
    ),
    "simulate": (
        pcdmx.simulate,
        {"species": [(1, 1, 3)], "t": 0.4, "slices": 4, "action": "primitive"}
        | {"sweeps": 200, "rng": 1},
    ),
}


def bits(result):
    names = ("action", "value", "error", "energy", "energy_error", "histogram")
    return [np.asarray(getattr(result, name, 0)).tobytes() for name in names]


def run_named(name):
    function, arguments = RUNS[name]
    return bits(function(**arguments, threads=2))


@pytest.mark.parametrize("name", RUNS)
def test_ctrl_c_leaves_a_checkpoint_that_resumes_to_the_same_bits(name, tmp_path, monkeypatch):
    function, arguments = RUNS[name]
    path = tmp_path / "run.npz"
    updates = []

    def interrupt(*_):
        updates.append(None)
        if len(updates) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(_running.progress.Bar, "update", interrupt)
    monkeypatch.setattr(_running.driver, "_SECONDS_BETWEEN_SAVES", 1e9)
    with pytest.raises(KeyboardInterrupt):
        function(**arguments, checkpoint=path, progress=True)
    resumed = function(**arguments, checkpoint=path, progress=True, threads=1)
    broken_steps = len(updates)
    unbroken = function(**arguments, progress=True)
    assert bits(resumed) == bits(unbroken)
    assert broken_steps == len(updates) - broken_steps  # no step was done twice


def test_killed_run_resumes_with_its_own_seed(tmp_path):
    path = tmp_path / "run.npz"
    arguments = {"t": 0.2, "n": 7, "theta": [0.1, 1.0], "samples": 3_000_000}
    code = f"import pcdmx; pcdmx.tabulate(**{arguments}, threads=1, checkpoint={str(path)!r})"
    with subprocess.Popen([sys.executable, "-P", "-c", code]) as child:
        while not path.exists() and child.poll() is None:
            time.sleep(0.01)
        child.kill()
    with np.load(path) as stored:
        assert 0 < stored["paths"][0] < arguments["samples"]
    resumed = tabulate(**arguments, checkpoint=path)
    assert bits(resumed) == bits(tabulate(**arguments, rng=resumed.parameters["rng"]))


@pytest.mark.parametrize("name", ["legacy"])  # the bridge's are in test_going_on.py
def test_checkpoints_of_format_1_resume(name, tmp_path):
    """Each was stopped after its first step. The last bits may differ on another processor."""
    function, arguments = RUNS[name]
    path = shutil.copy(DATA / "format-1" / f"{name}.npz", tmp_path)
    resumed, unbroken = function(**arguments, checkpoint=path), function(**arguments)
    for found, expected in zip(bits(resumed), bits(unbroken), strict=True):
        np.testing.assert_allclose(np.frombuffer(found), np.frombuffer(expected), rtol=1e-7)


def test_run_out_of_time_resumes(tmp_path):
    _, arguments = RUNS["bridge"]
    with pytest.warns(ConvergenceWarning, match="max_seconds"):
        tabulate(**arguments, max_seconds=1e-9, checkpoint=tmp_path / "run")
    assert bits(tabulate(**arguments, checkpoint=tmp_path / "run")) == run_named("bridge")


@pytest.mark.parametrize("change", [{"t": 0.3}, {"rng": 2}, {"theta": [1.1]}, {"model": "chart"}])
def test_checkpoint_of_another_run_is_refused_and_kept(change, tmp_path):
    path = tmp_path / "run.npz"
    arguments = {"t": 0.2, "n": 2, "theta": [1.0], "rng": 1, "checkpoint": path}
    tabulate(**arguments)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"belongs to a run with {next(iter(change))}="):
        tabulate(**arguments | change)
    assert path.read_bytes() == before


def test_foreign_or_truncated_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.npz"
    tabulate(0.2, 2, theta=1, checkpoint=path)
    for content in (path.read_bytes()[:-40], b"my thesis"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a pcdmx checkpoint"):
            tabulate(0.2, 2, theta=1, checkpoint=path)
        assert path.read_bytes() == content


def test_unwritable_checkpoint_is_found_first(tmp_path):
    with pytest.raises(OSError, match="cannot write"):
        tabulate(0.2, 7, samples=10**14, checkpoint=tmp_path / "missing" / "run")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("name", RUNS)
def test_python_threads_and_forked_children_finish(name):
    expected = run_named(name)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run_named, [name] * 2, timeout=120)) == [expected] * 2
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(run_named, [name] * 2).get(120) == [expected] * 2


def test_source_folder_says_what_to_do(tmp_path):
    """Python without the install's hooks, but with its libraries, finds only the source."""
    source = pcdmx.__file__.removesuffix("/pcdmx/__init__.py")
    (tmp_path / "pcdmx").mkdir()
    subprocess.run(["cp", "-r", f"{source}/pcdmx", tmp_path], check=True)
    for built in tmp_path.rglob("*.so"):
        built.unlink()
    libraries = np.__file__.removesuffix("/numpy/__init__.py")
    code = f"import sys; sys.path.append({libraries!r}); import pcdmx"
    done = subprocess.run(
        [sys.executable, "-S", "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "start Python in another folder" in done.stderr
