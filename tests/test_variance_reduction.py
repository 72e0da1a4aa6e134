"""Control variates and guided paths are right, honest, and worth having."""

import math

import numpy as np
import pytest
from quadrature import fixed_centre_action, middle_bead_action
from reference import PROTON
from sampled_range import deviations

from pcdmx import action, tabulate
from pcdmx._montecarlo import controls, job

CONTROLLED = {"t": 0.2, "n": 6, "theta": [0.03, 0.4]}
GUIDED = {"t": 1, "n": 4, "charges": (4, 4), "theta": [0.03]}
ENDS = [(0.2, 0.0), (0.4, 0.3), (0.5, 1.0), (0.3, 0.1)]


@pytest.fixture
def plain(monkeypatch):
    """Calls a function with free paths and no controls."""

    def call(function, *arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(job, "_UNEVEN", 0)
            patch.setattr(controls, "seconds_needed", lambda *_: math.inf)
            return function(*arguments, **keywords)

    return call


def rms(deviations):
    return np.sqrt(np.mean(np.square(deviations), axis=0))


@pytest.mark.parametrize(("case", "samples"), [(CONTROLLED, 2**15), (GUIDED, 2**13)])
def test_each_method_gains_and_is_honest_over_200_seeds(case, samples, plain):
    exact = tabulate(**case, method="spectral").action
    tables = [tabulate(**case, samples=samples, rng=seed, threads=1) for seed in range(200)]
    misses = np.array([(table.action - exact) / table.error for table in tables])
    assert np.all((rms(misses) > 0.8) & (rms(misses) < 1.25)), rms(misses)
    assert np.all(np.abs(misses.mean(axis=0)) < 4 / math.sqrt(200))
    without = plain(tabulate, **case, samples=64 * samples, rng=0)
    assert tables[0].error[0] < 8 * without.error[0] / 2


@pytest.mark.parametrize(
    ("case", "samples"),
    [({"t": 0.2, "n": 6}, 2**18), ({"t": 1, "n": 4, "charges": (4, 4)}, 2**15)],
)
def test_open_paths_gain_and_agree_with_free_ones(case, samples, plain):
    found = action(np.tile(ENDS[0], (16, 1)), *ENDS[1:], **case, samples=samples, rng=0)
    without = plain(action, *ENDS, **case, samples=4 * samples, rng=1)
    assert found.error.mean() < 2 * without.error / 2
    assert abs(found.value.mean() - without.value) < 4 * math.hypot(
        found.error.mean() / 4, without.error
    )
    assert 0.45 < found.value.std() / found.error.mean() < 1.6


def test_strong_coupling_meets_the_spectral_method(level):
    case = {"t": 1, "n": 16, "charges": (5, 5), "theta": [0.03, 0.3, 1.5, 3.1]}
    table, exact = tabulate(**case, tol=4e-3, rng=0), tabulate(**case, method="spectral", tol=1e-4)
    np.testing.assert_array_less(np.abs(table.action - exact.action), 4 * table.error)


@pytest.mark.parametrize(("charge", "mass", "t"), [(25, 1, 1), (400, 1, 0.2), (3, 40, 3)])
def test_strong_coupling_meets_quadrature(charge, mass, t):
    theta = [0.01, 0.3]
    table = tabulate(t, 2, masses=(math.inf, mass), charges=(charge, 1), theta=theta, rng=0)
    exact = [fixed_centre_action(x, t, lambda d: charge / d, mass=mass) for x in theta]
    np.testing.assert_array_less(np.abs(table.action - exact), 4 * table.error + 1e-6)


def test_two_protons_meet_the_planes_quadrature():
    """Their thermal length is 0.01 radii, so the sphere changes P by less than 1e-4."""
    theta = [0.002, 0.005, 0.01, 0.03]
    table = tabulate(0.1, 2, masses=(PROTON, PROTON), theta=theta, rng=0)
    exact = [middle_bead_action(d, 0.1, PROTON / 2) for d in theta]
    np.testing.assert_array_less(np.abs(table.action - exact), 4 * table.error + 1e-4)


def test_a_wide_draw_meets_the_spectral_method():
    misses = np.concatenate([deviations(seed, samples=30_000, threads=1) for seed in range(16)])
    assert len(misses) > 36
    assert 0.7 < rms(misses) < 1.3
    assert np.abs(misses).max() < 4


@pytest.mark.parametrize("case", [CONTROLLED, GUIDED])
def test_bits_do_not_depend_on_threads(case, level):
    first, *others = (tabulate(**case, samples=50_001, rng=5, threads=k) for k in (1, 2, 5))
    for table in others:
        assert table.action.tobytes() == first.action.tobytes()
        assert table.error.tobytes() == first.error.tobytes()
