"""The exact action under high barriers, in deep wells and at hard walls."""

import itertools
import math
import threading
import time
import warnings

import numpy as np
import pytest
import reference
import slow_solver
from closed_forms import hard_disc_action, plane_contact_action
from plans import assert_agree, assert_right, forced
from reference import PROTON
from scipy.special import ive

import pcdmx
from pcdmx import ConvergenceWarning, tabulate
from pcdmx._spectral.plan.data import Method
from pcdmx._spectral.workers import Workers

CARBON = 21868.66


def exact(t, **keywords):
    return tabulate(t, math.inf, **keywords)


@pytest.mark.parametrize("t", [0.05, 10])
def test_large_sphere_meets_the_planes_rows_for_nuclei(t):
    rows = [row for row in reference.rows("plane") if row["t"] == t and row["angle"] == 0]
    theta = [row["d"] / 1e4 for row in rows]
    table = exact(**reference.keywords(rows[0]), radius=1e4, theta=theta)
    np.testing.assert_allclose(table.action, [row["action"] for row in rows], rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    ("t", "masses", "charge"), [(0.06, (CARBON, CARBON), 36), (240, (math.inf, 1), -1)]
)
def test_contact_at_the_end_of_the_range_is_the_planes(t, masses, charge):
    table = exact(t, radius=1e7, masses=masses, charges=(charge, 1), theta=0)
    expected = plane_contact_action(charge * math.sqrt(t / sum(0.5 / mass for mass in masses)))
    assert 450 < abs(expected) < 500
    assert abs(table.action[0] - expected) < table.error[0]


def test_heavy_nuclei_on_a_small_sphere_are_classical():
    """P - t phi is Wigner and Kirkwood's lambda (t^2 Laplacian / 6 - t^3 gradient^2 / 12)."""
    t, d, charge = 0.05, np.array([0.3, 1, 2.5]), 36
    table = exact(t, masses=(CARBON, CARBON), charges=(6, 6), theta=d)
    laplacian = charge * (2 / d**3 - 1 / (np.tan(d) * d**2))
    expected = (t**2 * laplacian / 6 - t**3 * charge**2 / d**4 / 12) / CARBON
    np.testing.assert_allclose(table.action - table.primitive, expected, rtol=2e-3)


@pytest.mark.parametrize(("charge", "radius"), [(50, 1.9), (-5.5, 2.3)])
def test_squared_kernels_agree_with_eigenstates_and_their_tails(charge, radius):
    keywords = {"masses": (1, 20), "charges": (charge, 1), "radius": radius}
    keywords |= {"theta": [0, 0.1, 0.4], "tol": 1e-4}
    states, squared = (forced(x, 1, **keywords) for x in (Method.EIGENSTATES, Method.SQUARING))
    assert abs(squared.action[0]) > 45
    assert_agree(squared, states)
    np.testing.assert_allclose(squared.action_dt, states.action_dt, rtol=0, atol=1e-3)


def test_a_second_solution_shares_no_step_in_time_with_the_first():
    """Paths fall into the atom in a tenth of t. Steps that miss that are off by 1.1e-6."""
    system = {"radius": 45, "charges": (1, -1), "theta": [1.56, 1.57]}
    assert_agree(*(forced(x, 200, **system) for x in (Method.SQUARING, Method.EIGENSTATES)))


def test_cold_dilute_electrons_are_in_their_lowest_levels():
    """Where the density is within reach of `levels`, at the antipode."""
    keywords = {"radius": 1, "charges": (150, 1), "theta": [0, math.pi]}
    table = exact(4, **keywords)
    assert table.action[0] - table.action[1] > 50
    density = 0
    for momentum in range(5):
        found = pcdmx.levels(momentum, 4, **keywords)
        squares = np.sum(found.wave_functions[:, :, 1] ** 2, axis=1)
        density += (2 * momentum + 1) / (8 * math.pi**2) * np.exp(-4 * found.energies) @ squares
    expected = -math.log(density / pcdmx.free_density(0, 4) ** 2)
    assert table.action[1] == pytest.approx(expected, abs=1e-6)


def test_series_waits_until_a_deep_bound_state_has_faded():
    keywords = {"radius": 48, "masses": (math.inf, 1), "charges": (1, -1), "potential": "chord"}
    theta = np.linspace(1.35, 1.6, 40)
    squared = forced(Method.SQUARING, 130, **keywords, theta=theta, tol=1e-7)
    assert_agree(exact(130, **keywords, theta=theta, tol=1e-4), squared)


def test_inverse_square_has_its_bessel_solution():
    d = np.array([0, 1e-4, 0.1, 1])
    table = exact(1, radius=1e5, masses=(math.inf, 1), potential=lambda d: 8 / d**2, theta=d / 1e5)
    waves = ive(np.hypot(np.arange(-40, 41), 4)[:, None], d[1:] ** 2).sum(axis=0)
    assert table.action[0] == math.inf
    np.testing.assert_allclose(table.action[1:], -np.log(waves), rtol=0, atol=1e-6)


def test_steep_repulsion_is_right_within_the_range_and_infinite_inside():
    """Deep under 1 / d^3, P is 4 sqrt(2 / d) - ln(d) / 2 + a constant + O(sqrt(d))."""
    d = np.array([0, 1e-5, 2e-4, 4e-4])
    table = exact(1, radius=100, masses=(math.inf, 1), potential=lambda d: d**-3.0, theta=d / 100)
    assert table.converged
    assert np.all(table.action[:2] == math.inf)
    leading = 4 * np.sqrt(2 / d[2:]) - np.log(d[2:]) / 2
    assert np.diff(table.action[2:]) == pytest.approx(np.diff(leading), abs=5e-3)


@pytest.mark.parametrize("core", [0.003, 1, 5])
def test_hard_discs_have_their_bessel_solution(core):
    d = core + np.array([1e-3, 0.1, 0.7, 2])
    table = exact(0.5, radius=1e6, charges=(0, 0), core=core, theta=d / 1e6)
    expected = [hard_disc_action(each, core, 0.5) for each in d]
    np.testing.assert_allclose(table.action, expected, rtol=0, atol=1e-6)


def test_hard_hemisphere_has_its_mirror_image():
    """About a fixed centre, a core of a quarter circle is a mirror at the equator."""
    table = exact(0.4, masses=(math.inf, 1), charges=(0, 0), core=math.pi / 2)
    d = math.pi / 2 + np.array([1e-6, 0.01, 0.3, 1.2])
    image = pcdmx.free_density(2 * d - math.pi, 0.4) / pcdmx.free_density(0, 0.4)
    np.testing.assert_allclose(table(d[1:]), -np.log1p(-image[1:]), rtol=0, atol=1e-6)
    assert table.error_at(d).max() < 2e-6
    assert table(1) == math.inf


def test_core_is_not_felt_from_far_away():
    keywords = {"masses": (math.inf, 1), "theta": [1.5, 2.5, 3, math.pi]}
    walled, bare = exact(0.02, **keywords, core=0.6), exact(0.02, **keywords)
    assert_agree(walled, bare)


def test_finite_n_closes_in_on_a_core_as_its_root():
    keywords = {"charges": (1, -1), "core": 0.3, "theta": [0.6, 1.2], "tol": 1e-5}
    limit = exact(0.5, **keywords).action
    links = np.array([8, 16, 32])
    finite = [tabulate(0.5, n, method="spectral", **keywords).action for n in links]
    gaps = np.abs(limit - finite)
    assert np.all(gaps[1:] < 0.85 * gaps[:-1])
    extrapolated = np.polynomial.polynomial.polyfit(links**-0.5, finite, 2)[0]
    np.testing.assert_array_less(np.abs(extrapolated - limit), gaps[-1] / 8)


def test_links_see_the_core_as_the_table_does():
    keywords = {"charges": (1, -1), "core": 0.3, "tol": 1e-4}
    pole, others = (0, 0), [(0.2, 0), (0.7, 0)]
    links = pcdmx.action(pole, others, pole, others, 1, math.inf, **keywords)
    assert links.value[0] == math.inf
    assert links.value[1] == pytest.approx(exact(1, **keywords, theta=0.7).action[0], abs=2e-4)


def test_past_the_range_it_says_so_and_keeps_the_rest():
    with pytest.warns(ConvergenceWarning, match="at theta = 0, tol"):
        table = exact(300, radius=100, masses=(PROTON, PROTON), charges=(3, 1), theta=[0, 2])
    assert table.action[0] == table.error[0] == math.inf
    assert table.action[1] == pytest.approx(table.primitive[1], abs=1e-4)


@pytest.mark.parametrize("t", [0.1, 0.02])
def test_wide_hard_discs_meet_tol(t):
    assert exact(t, charges=(0, 0), core=0.5, theta=[0.501, 0.6]).converged


def test_a_steep_slope_is_solved_past_the_equator():
    keywords = {"radius": 11.6, "masses": (math.inf, 1), "charges": (27, 1), "potential": "log-sin"}
    assert exact(1, **keywords, theta=1.6).converged


@pytest.mark.parametrize(
    "system",
    [{"radius": 60}, {"radius": 1}, {"radius": 9, "masses": (math.inf, 1), "charges": (9, -1)}],
)
def test_time_that_runs_out_at_any_stage_leaves_a_flagged_table(system, monkeypatch):
    for allowed in (0, 1, 5, 20, 45, 70, 100):
        asked = itertools.count()
        monkeypatch.setattr(Workers, "late", property(lambda _, a=asked, n=allowed: next(a) >= n))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            table = exact(1, **system, tol=1e-3, threads=1)
        assert table.converged == bool(np.all(table.error <= 1e-3))
        assert allowed > 1 or not table.converged


def test_a_deep_state_lends_density_to_higher_k():
    """The values are a sum over `levels`, which takes a minute: benchmarks/deep_well.py."""
    table = exact(60, radius=34, charges=(1, -1), theta=[0, 0.15, 0.3, 0.45])
    expected = [-66.17794149, -55.98158043, -45.79221011, -35.60943429]
    np.testing.assert_array_less(np.abs(table.action - expected), table.error + 1e-8)
    assert table.converged


@pytest.mark.parametrize(
    ("mass", "charge", "radius", "tol"),
    [(1, -10, 1.41, 1e-6), (PROTON, -10.7, 1.4, 1e-7), (1, -6.9, 0.436, 1e-6)],
)
def test_a_bound_tail_gets_every_k_that_recoil_turns_it_to(mass, charge, radius, tol):
    """A stricter goal takes more K."""
    system = {"masses": (mass, 1), "charges": (charge, 1), "radius": radius, "potential": "chord"}
    table = exact(1, **system, theta=[1.8, 2.4, 2.9], tol=tol)
    assert_agree(table, exact(1, **system, theta=[1.8, 2.4, 2.9], tol=tol / 30))


@pytest.mark.parametrize(("charge", "radius"), [(250, 1.6), (400, 1.5)])
def test_low_states_keep_their_tails_deep_under_a_barrier(charge, radius):
    """Against a fixed centre, which is solved without eigenstates."""
    keywords = {"charges": (charge, 1), "radius": radius, "theta": [0, 0.15, 0.3, 0.5]}
    heavy, fixed = (exact(1, masses=(mass, 1), **keywords) for mass in (1e13, math.inf))
    assert_agree(heavy, fixed)


@pytest.mark.parametrize(
    ("t", "charge", "theta", "tol"),
    [(0.0315, -44.6, 0.869, 1e-8), (0.00759, -152, 0.629, 1e-8), (0.0315, -43.1, 0.711, 1e-7)],
)
def test_a_strict_goal_is_met_where_a_deep_state_fades(t, charge, theta, tol):
    keywords = {"masses": (math.inf, 1), "charges": (charge, 1), "theta": [theta, theta + 1e-3]}
    assert_agree(exact(t, **keywords, tol=tol), forced(Method.EIGENSTATES, t, **keywords))


def test_a_narrow_shell_is_felt_from_two_thermal_lengths_away():
    """To first order, by the share of the flat bridge's time that is spent in the shell."""
    t, height, sigma = 0.2, 0.01, math.sqrt(0.4)
    middle, width, distance = 1.8 * sigma, 0.05 * sigma, 4.05 * sigma

    def shell(d):
        return height * np.exp(-(((d - middle) / width) ** 2))

    table = exact(t, radius=1e4, potential=shell, theta=distance / 1e4, tol=1e-9)
    r, share = np.linspace(middle - 6 * width, middle + 6 * width, 201), np.c_[0.005:1:0.01]
    variance = sigma**2 * share * (1 - share)
    rings = r / variance * np.exp(-((r - distance) ** 2) / (2 * variance))
    rings *= ive(0, r * distance / variance)
    expected = t * np.trapezoid(shell(r) * rings.mean(axis=0), r)
    assert table.action[0] == pytest.approx(expected, rel=0.01)


def test_a_callers_potential_is_never_called_by_two_threads_at_once():
    busy = threading.Lock()

    def potential(d):
        assert busy.acquire(blocking=False)
        time.sleep(1e-4)
        busy.release()
        return 5 / d

    one, four = (exact(1, radius=30, potential=potential, tol=1e-3, threads=k) for k in (1, 4))
    np.testing.assert_array_equal(one.action, four.action)


@pytest.mark.parametrize(("t", "radius"), [(32.4, 42.3), (20, 40), (80, 130)])
def test_series_error_holds_where_its_last_terms_vanish(t, radius):
    """log-tan is odd about the equator."""
    system = {"radius": radius, "masses": (math.inf, 1), "potential": "log-tan"}
    theta = math.pi / 2 + np.array([-0.03, 0.002])
    squared = forced(Method.SQUARING, t, **system, theta=theta, tol=1e-9)
    for tol in (1e-3, 1e-6):
        assert_agree(exact(t, **system, theta=theta, tol=tol), squared)


@pytest.mark.parametrize("charge", [600, 1670])
def test_a_loose_tol_still_resolves_a_logarithm_at_contact(charge):
    system = {"masses": (math.inf, 1), "charges": (charge, 1), "potential": "log-sin"}
    system["theta"] = [0, 1e-3]
    assert_agree(exact(0.0222, **system, tol=1e-2), forced(Method.EIGENSTATES, 0.0222, **system))


def test_series_claims_no_more_than_a_hundredth_of_its_goal():
    system = {"masses": (math.inf, 1), "theta": 1.034}
    expected = slow_solver.sphere(lambda d: 0.78 / np.sin(d / 2), 0.06, **system)
    assert_right(exact(0.06, **system, charges=(1.56, 1), potential="chord"), expected, 1e-7)


def test_default_grid_counts_the_rounding_of_a_cores_logarithm():
    system = {"charges": (1e-12, 1), "core": 0.1}
    grid = exact(0.001, **system)
    far = grid.theta > 0.5
    again = exact(0.001, **system, theta=grid.theta[far])
    assert grid.converged
    assert np.all(np.abs(grid.action[far] - again.action) <= grid.error[far] + again.error)
