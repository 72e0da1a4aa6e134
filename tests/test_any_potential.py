"""The exact action of rough, steep and random potentials, against independent values."""

import math

import numpy as np
import pytest
import slow_solver
from closed_forms import inverse_square_action
from plans import assert_agree, assert_right, forced
from random_potentials import ATOM, aziz, draw, expected, function
from test_slow_solver import systems

from pcdmx import ConvergenceWarning, tabulate
from pcdmx._spectral.plan.data import Method

FIXED = (math.inf, 1)
# The first draws, but for those that take over two seconds; benchmarks/ has a thousand.
SEEDS = [seed for seed in range(40) if seed not in {7, 8, 12, 20, 24, 30, 37, 38}]
SEEDS += [275, 464]  # a core inside a steep wall; paths from the antipode that fall to contact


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


@pytest.mark.parametrize("alpha", [1e-4, 0.02, 0.1, 1.5])
@pytest.mark.parametrize(("form", "pole"), [("np.sin", 0), ("np.cos", math.pi)])
def test_an_inverse_square_however_faint_has_its_jacobi_states(alpha, form, pole):
    theta = np.array([0.01, 0.3, 2])
    potential = function(f"{alpha**2 / 8} / {form}(d / 2)**2")
    table = tabulate(1, math.inf, masses=FIXED, potential=potential, theta=abs(pole - theta))
    assert table.converged
    right = inverse_square_action(alpha, 1, theta)
    np.testing.assert_array_less(np.abs(table.action - right), table.error)


@pytest.mark.parametrize("height", [1e8, 1e12, 1e16])
def test_a_high_step_is_a_hard_core_one_decay_length_smaller(height):
    d, core = np.array([0.52, 0.7, 1]), 0.5 - 1 / math.sqrt(2 * height)
    system = {"masses": FIXED, "theta": d}
    table = tabulate(0.3, math.inf, **system, potential=lambda d: np.where(d < 0.5, height, 0))
    assert_right(table, slow_solver.sphere(np.zeros_like, 0.3, **system, core=core))


def test_a_high_barrier_between_the_poles_is_tunnelled_through():
    system = {"masses": FIXED, "potential": lambda d: np.where(abs(d - 1.55) < 0.2, 1e4, 0)}
    theta = [0, 1.34, 1.36, 1.55, 1.8]
    states = forced(Method.EIGENSTATES, 0.5, **system, theta=theta[:2])
    table = tabulate(0.5, math.inf, **system, theta=theta)
    assert table.converged
    np.testing.assert_allclose(table.action[:2], states.action, rtol=0, atol=2e-6)
    assert table.action[3] - table.action[2] == pytest.approx(
        0.38 * 2e4**0.5 - math.log(2), abs=0.3
    )


def test_ground_that_a_deep_well_puts_out_of_range_is_no_wall():
    well = function("-1e4 * np.exp(-((d - 2.5) / 0.2)**2)")
    with pytest.warns(ConvergenceWarning, match="out of range"):
        table = tabulate(0.1, math.inf, masses=FIXED, theta=[0, 0.3], potential=well)
    assert np.isinf(table.error).all()


@pytest.mark.parametrize(
    ("cancelling", "clean"),
    [
        ("1 / np.sqrt(2 - 2 * np.cos(d))", "0.5 / np.sin(d / 2)"),
        ("-np.exp(-d) / (1 - np.exp(-d))", "-1 / np.expm1(d)"),
    ],
)
def test_a_formula_that_cancels_at_contact_is_solved(cancelling, clean):
    system = {"masses": FIXED, "theta": [0, 0.5]}
    right = slow_solver.sphere(function(clean), 0.3, **system)
    assert_right(tabulate(0.3, math.inf, potential=function(cancelling), **system), right)


def test_two_angles_on_a_huge_sphere_need_only_their_surroundings():
    ripple = function("np.cos(2 * d) / (1 + d)**3")
    table = tabulate(0.3, math.inf, masses=FIXED, radius=3e4, theta=[0, 1e-4], potential=ripple)
    assert_right(table, slow_solver.plane(ripple, 0.3, [0, 3], masses=FIXED))


def test_a_power_just_under_two_owns_up_to_what_no_mesh_holds():
    with pytest.warns(ConvergenceWarning):
        table = tabulate(
            0.3, math.inf, masses=FIXED, theta=0.01, potential=function("5e-5 / d**1.9999")
        )
    assert abs(table.action[0] - inverse_square_action(0.01, 0.3, [0.01])[0]) < table.error[0]


@pytest.mark.parametrize("name", ["log-sin", "log-tan"])
def test_a_faint_logarithmic_well_is_solved_at_contact(name):
    system = {"radius": 0.515, "masses": FIXED, "theta": [0, 0.3, 2]}
    forms = {"log-sin": "np.log(np.sin(d / 1.03))", "log-tan": "np.log(np.tan(d / 1.03)) / 2"}
    table = tabulate(0.0145, math.inf, **system, charges=(1, -1), potential=name)
    assert_right(table, slow_solver.sphere(function(forms[name]), 0.0145, **system))


@pytest.mark.parametrize("theta", [1.19005, 1.20995])
def test_a_region_that_ends_a_hair_past_a_step_is_right(theta):
    step = function("np.where(d < 1.2, 2.0, 0.0)")
    right = slow_solver.sphere(step, 0.5, theta, breakpoints=[1.2])
    assert_right(tabulate(0.5, math.inf, potential=step, theta=theta), right)


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_a_power_at_the_antipode_is_the_mirror_image_of_one_at_contact():
    near, far = (
        tabulate(0.5, math.inf, potential=function(f"0.01 / ({gap})**1.7"), theta=theta)
        for gap, theta in (("d", 1), ("np.pi - d", math.pi - 1))
    )
    assert abs(far.action[0] - near.action[0]) < far.error[0] + near.error[0] < 1e-3


def test_a_miss_names_its_one_cause():
    def noisy(d):
        return np.exp(-d) + 1e-4 * np.sin(1e9 * d)

    with pytest.warns(
        ConvergenceWarning, match="not met: the potential's own values are too noisy"
    ):
        table = tabulate(1, math.inf, masses=FIXED, potential=noisy, theta=1)
    right = slow_solver.sphere(lambda d: np.exp(-d), 1, 1, masses=FIXED)
    assert abs(table.action[0] - right.action[0]) < table.error[0] < 1e-2
