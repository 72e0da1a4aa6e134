"""The exact action of rough, steep and random potentials, against independent values."""

import math

import numpy as np
import pytest
import slow_solver
from plans import assert_agree, assert_right, forced
from random_potentials import ATOM, aziz, draw, expected, function
from test_slow_solver import systems

from pcdmx import ConvergenceWarning, tabulate
from pcdmx._spectral.plan.data import Method

FIXED = (math.inf, 1)
# The first draws, but for those that take over two seconds; benchmarks/ has a thousand.
SEEDS = [seed for seed in range(40) if seed not in {8, 20, 24, 30, 37, 38}]


def keywords(row):
    masses = row["mass1"], row["mass2"]
    return {"t": row["t"], "n": math.inf, "masses": masses, "potential": function(row["potential"])}


@pytest.mark.parametrize(("row", "columns"), list(systems("potentials")))
def test_rough_potentials_meet_the_reference(row, columns):
    table = tabulate(**keywords(row), radius=row["radius"])
    allowed = table.error_at(columns["d"]) + 3 * columns["uncertainty"]
    np.testing.assert_array_less(np.abs(table(columns["d"]) - columns["action"]), allowed)
    assert table.converged


@pytest.mark.parametrize(("row", "columns"), list(systems("plane_potentials")))
def test_steep_and_hard_cores_on_a_large_sphere_meet_the_plane(row, columns):
    diagonal = (columns["d"] == columns["dp"]) & (columns["angle"] == 0)
    theta = columns["d"][diagonal] / 1e5
    table = tabulate(**keywords(row), core=row["core"], radius=1e5, theta=theta)
    allowed = table.error + 3 * columns["uncertainty"][diagonal]
    np.testing.assert_array_less(np.abs(table.action - columns["action"][diagonal]), allowed)
    assert table.converged


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_potential_meets_the_slow_solver(seed):
    case = draw(seed)
    table, right = tabulate(**case.keywords, theta=case.theta), expected(case)
    known = np.isfinite(right.action) & np.isfinite(right.uncertainty)
    assert table.converged
    assert known.any()
    allowed = table.error[known] + 3 * right.uncertainty[known]
    np.testing.assert_array_less(np.abs(table.action[known] - right.action[known]), allowed)


def test_a_narrow_shell_is_seen_at_finite_n():
    shell = function("1 / d + 50 * np.exp(-((d - 1.5) / 0.001)**2)")
    table = tabulate(1, 4, method="spectral", theta=1, masses=FIXED, potential=shell)
    assert table.action[0] == pytest.approx(1.059605, abs=2e-6)


def test_a_shallow_step_converges():
    step = function("np.where(d < 3.284, -0.47, 0.0)")
    system = {"radius": 1.61, "theta": [1, 2, 3], "masses": FIXED, "potential": step}
    right = slow_solver.sphere(**system, t=0.33, breakpoints=[3.284])
    assert_right(tabulate(0.33, math.inf, **system), right)


def test_lennard_jones_is_solved_inside_its_wall():
    system = {"radius": 5, "masses": (4, 4), "potential": function("8 * (d**-12 - d**-6)")}
    table = tabulate(1 / 16, math.inf, **system, theta=[0.12, 0.15, 0.17])
    assert table.converged
    np.testing.assert_allclose(table.action, [25.5, 5.99, 1.98], rtol=3e-3)


def test_a_loose_tol_still_damps_the_paths_that_linger_in_a_wall():
    system = {"radius": 6, "masses": (math.inf, ATOM), "potential": aziz, "theta": [0.08, 0.12]}
    states = forced(Method.EIGENSTATES, 1 / 40, **system, tol=1e-5)
    assert_agree(tabulate(1 / 40, math.inf, **system, tol=1e-2), states)
    assert states.action.min() > 100


def test_heliums_whole_table_converges():
    system = {"radius": 6, "masses": (ATOM, ATOM), "potential": aziz}
    table, d = tabulate(1 / 40, math.inf, **system), [2.3, 2.689, 3.857]
    assert table.converged
    assert table.action[np.isfinite(table.action)].max() > 500
    # The plane's values. The sphere's curvature changes them a little.
    np.testing.assert_allclose(table(d), [1.9211871, 0.2715963, -0.0985209], atol=0.01)


def test_a_miss_names_its_one_cause():
    def noisy(d):
        return np.exp(-d) + 1e-4 * np.sin(1e9 * d)

    with pytest.warns(
        ConvergenceWarning, match="not met: the potential's own values are too noisy"
    ):
        table = tabulate(1, math.inf, masses=FIXED, potential=noisy, theta=1)
    right = slow_solver.sphere(lambda d: np.exp(-d), 1, 1, masses=FIXED)
    assert abs(table.action[0] - right.action[0]) < table.error[0] < 1e-2
