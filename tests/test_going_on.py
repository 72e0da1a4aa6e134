"""A checkpoint's work serves a stricter goal, and a later version."""

import math
import shutil

import numpy as np
import pytest
from reference import DATA

from pcdmx import _native, action, tabulate

WEAK = {"t": 0.2, "n": 4, "rng": 1}
STRONG = {"t": 1, "n": 4, "charges": (4, 4), "rng": 1}
THETA = [0.1, 1.0]
LEGACY = {"t": 0.4, "n": 2, "method": "legacy"}


def table(**arguments):
    found = tabulate(theta=THETA, **arguments)
    return found.action, found.error


def entries(**arguments):
    second = [(angle, 0) for angle in THETA]
    found = action((0, 0), second, (0, 0), second, **arguments)
    return found.value, found.error


@pytest.fixture
def drawn(monkeypatch):
    """Notes (angle, block, paths) for each block of the estimate that the kernel draws."""
    blocks, kernel = [], _native.kernel("bridge")

    class Spy:
        def __getattr__(self, name):
            return getattr(kernel, name)

        def sample_blocks(self, *arguments):
            theta, _, first, sizes = arguments[4:8]
            blocks.extend((x, first + k, size) for x in theta for k, size in enumerate(sizes))
            return kernel.sample_blocks(*arguments)

    monkeypatch.setattr(_native, "kernel", lambda name: Spy())
    return blocks


def paths_in(path):
    with np.load(path) as stored:
        return stored["paths"]


@pytest.mark.parametrize("call", [table, entries])
@pytest.mark.parametrize(
    ("system", "first", "then"),
    [
        (WEAK, {"samples": 20_000}, {"samples": 200_000}),
        (WEAK, {"tol": 1e-3}, {"tol": 5e-5}),
        (WEAK, {"samples": 20_000}, {"tol": 1e-4}),
        (STRONG, {"samples": 40_000}, {"samples": 200_000}),
        (STRONG, {"tol": 4e-3}, {"tol": 5e-4}),
    ],
)
def test_a_stricter_goal_repeats_no_work(call, system, first, then, drawn, tmp_path):
    path = tmp_path / "run.npz"
    _, rough_error = call(**system, **first, checkpoint=path)
    before = paths_in(path)
    drawn.clear()
    value, error = call(**system, **then, checkpoint=path)
    assert sum(size for *_, size in drawn) == np.sum(paths_in(path) - before) > 0
    assert min(block for _, block, _ in drawn) > 16
    assert error[0] < 0.7 * rough_error[0]
    assert error.max() <= then.get("tol", math.inf)
    assert "tol" in then or list(paths_in(path)) == [then["samples"]] * 2
    exact, _ = table(**system, method="spectral")
    np.testing.assert_array_less(np.abs(value - exact), 4 * error)


@pytest.mark.parametrize("call", [table, entries])
def test_a_goal_that_is_met_already_draws_nothing(call, drawn, tmp_path):
    strict = call(**WEAK, tol=2e-4, checkpoint=tmp_path / "run")
    drawn.clear()
    np.testing.assert_array_equal(call(**WEAK, tol=1e-3, checkpoint=tmp_path / "run"), strict)
    assert not drawn


def test_a_released_table_finishes_with_its_work_kept(drawn, tmp_path):
    path = shutil.copy(DATA / "format-1/bridge.npz", tmp_path)
    case, before = {"t": 0.2, "n": 5, "delta": 0.3}, paths_in(path)
    found = tabulate(**case, tol=2e-4, rng=1, checkpoint=path)
    assert before.all()
    assert sum(size for *_, size in drawn) == np.sum(found.samples - before)
    exact = tabulate(**case, method="spectral", tol=1e-8)
    np.testing.assert_array_less(np.abs(found.action - exact.action), 4 * found.error)


def test_a_released_action_finishes_with_its_work_kept(drawn, tmp_path):
    path = shutil.copy(DATA / "format-1/action.npz", tmp_path)
    case, before = ((0, 0), [(1, 0), (2, 0)], (0.2, 0), (1.5, 0), 0.4, 3), paths_in(path)
    found = action(*case, rng=1, checkpoint=path)
    assert before.any()
    assert sum(size for *_, size in drawn) == np.sum(paths_in(path) - before)
    finer = action(*case, tol=2e-5, rng=2)
    slack = 4 * np.hypot(found.error, finer.error)
    np.testing.assert_array_less(np.abs(found.value - finer.value), slack)


def test_legacy_goes_on_with_the_digits_of_an_unbroken_run(tmp_path):
    tabulate(**LEGACY, theta=1, samples=1000, checkpoint=tmp_path / "run")
    longer = tabulate(**LEGACY, theta=1, samples=30_000, checkpoint=tmp_path / "run")
    assert longer.action[0] == tabulate(**LEGACY, theta=1, samples=30_000).action[0]


def test_legacy_past_its_first_angle_cannot_be_made_longer(tmp_path):
    tabulate(**LEGACY, theta=THETA, samples=1000, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="still at its first angle"):
        tabulate(**LEGACY, theta=THETA, samples=2000, checkpoint=tmp_path / "run")


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
@pytest.mark.parametrize("call", [table, entries])
def test_a_run_broken_at_every_step_has_the_bits_of_a_whole_one(call, tmp_path):
    """That includes the steps that train a guide."""
    case, steps = STRONG | {"tol": 3e-3}, 0
    whole = call(**case)
    while not np.array_equal(call(**case, max_seconds=1e-9, checkpoint=tmp_path / "run"), whole):
        steps += 1
        assert steps < 60
    assert steps > 6


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_a_run_stopped_as_it_takes_a_guide_has_values(tmp_path):
    case = STRONG | {"charges": (8, 8), "tol": 1e-2, "max_seconds": 1e-9}
    for _ in range(25):
        assert np.isfinite(table(**case, checkpoint=tmp_path / "run")).all()
