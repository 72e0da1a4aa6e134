"""Control variates and guided paths are right, honest, and worth having."""

import math

import numpy as np
import pytest
from quadrature import fixed_centre_action, fixed_centre_link, plane_action
from reference import PROTON
from sampled_range import deviations

from pcdmx import _native, action, tabulate
from pcdmx._montecarlo import controls, job, sobol
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._physics.system import System

CONTROLLED = {"t": 0.2, "n": 6, "theta": [0.03, 0.4]}
GUIDED = {"t": 1, "n": 4, "charges": (4, 4), "theta": [0.03]}
POLE = (0, 0)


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


@pytest.mark.parametrize(("t", "n", "charge", "seeds"), [(0.2, 3, 1, 200), (1, 4, 4, 60)])
def test_open_paths_gain_and_are_honest(t, n, charge, seeds, plain, monkeypatch):
    """The first case takes controls, which so short a run would not repay; the second, a guide."""
    monkeypatch.setattr(controls, "seconds_needed", lambda *_: 0.0)
    start, end, samples = (0.3, 0), (0.2, 1), 2**13
    case = {"t": t, "n": n, "masses": (math.inf, 1), "charges": (charge, 1)}
    found = action(POLE, [start] * seeds, POLE, end, **case, samples=samples, rng=0, threads=1)
    misses = (found.value - fixed_centre_link(start, end, t, n, lambda d: charge / d)) / found.error
    assert abs(math.log(rms(misses))) < 3 / math.sqrt(seeds)
    assert abs(misses.mean()) < 4 / math.sqrt(seeds)
    without = plain(action, POLE, [start] * 8, POLE, end, **case, samples=samples, rng=0)
    assert found.error.mean() < without.error.mean() / 1.5


@pytest.mark.parametrize(("t", "n"), [(0.2, 40), (3, 5)])
def test_controls_of_two_open_paths_have_the_means_of_their_series(t, n):
    ends = [(0.6, 0.0, 0.8), (-0.168, 0.224, 0.96)]
    integrand = Integrand.of(System.checked(masses=(1, 2), core=0.05), t, n, "sphere").opened(*ends)
    theta, sizes = np.array([0.4]), np.full(100, 2**15 // n)
    sums = _native.kernel("bridge").sample_blocks(
        integrand, None, 1, sobol.net(n), theta, np.ones(1, np.uint8), 0, sizes, 1
    )[:, 0]
    means, _ = controls.means(integrand, theta)
    residuals = np.exp(sums[:, :1] - sums[0, 0]) * (sums[:, 6:] - sums[:, 1:2] * means)
    np.testing.assert_array_less(np.abs(residuals.mean(axis=0)), 4 * residuals.std(axis=0) / 10)


def test_both_routes_round_a_strong_repulsion_are_kept():
    """The straight path meets the centre. Passing 0.02 radians to one side, one route is left."""
    case = {"t": 0.2, "n": 8, "masses": (math.inf, 100), "charges": (3000, 1), "samples": 5000}
    both = action(POLE, [(0.3, 0)] * 4, POLE, (0.3, math.pi), **case, rng=1)
    ends = [(0.3, math.pi - 0.02), (0.3, math.pi - 0.04), (0.3, math.pi - 0.06)]
    one_route = action(POLE, (0.3, 0), POLE, ends, **case | {"samples": 40_000}, rng=1).value
    np.testing.assert_allclose(both.value, one_route @ [3, -3, 1] - math.log(2), atol=0.15)


def test_a_guide_keeps_what_the_net_gains():
    """Independent paths could not do better than 0.25 here."""
    table = tabulate(1, 2, charges=(20, 1), theta=0.1, samples=200_000, rng=1)
    assert table.error[0] * math.sqrt(200_000) < 0.07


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
    table = tabulate(0.1, 8, masses=(PROTON, PROTON), theta=theta, rng=0)
    exact = [plane_action(d, 0.1, 8, PROTON / 2) for d in theta]
    np.testing.assert_array_less(np.abs(table.action - exact), 4 * table.error + 1e-4)


def test_a_wide_draw_meets_the_spectral_method():
    misses = np.concatenate([deviations(seed, samples=30_000, threads=1) for seed in range(12)])
    assert len(misses) > 30
    assert 0.7 < rms(misses) < 1.3
    assert np.abs(misses).max() < 4


@pytest.mark.parametrize("case", [CONTROLLED, GUIDED])
def test_bits_do_not_depend_on_threads(case, level):
    first, *others = (tabulate(**case, samples=50_001, rng=5, threads=k) for k in (1, 2, 5))
    for table in others:
        assert table.action.tobytes() == first.action.tobytes()
        assert table.error.tobytes() == first.error.tobytes()


@pytest.mark.parametrize(
    "case",
    [
        {"t": 0.2, "n": 5, "theta": [1.1, 1.3]},
        {"t": 0.3, "n": 6, "theta": [2, 2.1], "core": 0.8, "charges": (0, 0)},
    ],
)
def test_errors_cover_the_rare_encounters_that_controls_leave(case):
    exact = tabulate(**case, method="spectral", tol=1e-9).action
    tables = [tabulate(**case, samples=30_000, rng=seed, threads=1) for seed in range(100)]
    misses = np.array([(table.action - exact) / table.error for table in tables])
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.1
    assert np.abs(misses).max() < 4
