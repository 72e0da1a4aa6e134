"""The slow solver, against closed forms and the values in data/*.csv."""

import itertools
import math

import numpy as np
import pytest
import reference
import slow_solver
from random_potentials import BREAKPOINTS, KINDS, draw, function


def systems(name):
    """(first row, columns) for each run of rows about one system."""
    groups = itertools.groupby(reference.rows(name), lambda row: (row["t"], row["potential"]))
    for (t, potential), group in groups:
        rows = list(group)
        columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        yield pytest.param(rows[0], columns, id=f"{t}-{potential}")


def keywords(row):
    return {
        "potential": function(row["potential"]),
        "t": row["t"],
        "masses": (row["mass1"], row["mass2"]),
        "breakpoints": BREAKPOINTS.get(row["potential"], ()),
    }


def assert_matches(result, columns):
    assert np.all(np.abs(result.action - columns["action"]) < 3 * columns["uncertainty"] + 2e-8)
    assert np.all(result.uncertainty < 1e-6)


@pytest.mark.parametrize(("row", "columns"), list(systems("potentials")))
def test_rough_potentials_on_the_sphere_match(row, columns):
    theta = columns["d"] / row["radius"]
    assert_matches(slow_solver.sphere(**keywords(row), theta=theta, radius=row["radius"]), columns)


@pytest.mark.parametrize(("row", "columns"), list(systems("plane_potentials")))
def test_links_past_steep_and_hard_cores_in_the_plane_match(row, columns):
    links = {key: columns[key] for key in ("d", "dp", "angle")}
    assert_matches(slow_solver.plane(**keywords(row), **links, core=row["core"]), columns)


@pytest.mark.parametrize(
    "wanted",
    [
        {"t": 0.2, "n": 2},
        {"t": 0.2, "n": 3},
        {"t": 1, "n": 4},
        {"t": 1, "n": math.inf, "masses": (2, 1)},
        {"t": 0.2, "n": math.inf, "charges": (-1, 1), "masses": (1, 1)},
        {"t": 0.2, "n": math.inf, "masses": (math.inf, 1)},
        {"t": 1, "n": math.inf, "masses": (reference.PROTON, 1)},
    ],
    ids=reference.label,
)
def test_the_coulomb_action_matches(wanted):
    system, columns = reference.case("sphere", potential="geodesic", **wanted)
    charge = system["charges"][0]
    same = {key: system[key] for key in ("t", "n", "radius", "masses")}
    result = slow_solver.sphere(lambda d: charge / d, theta=columns["theta"], **same)
    assert_matches(result, columns)
    if system["n"] == math.inf and reference.PROTON not in system["masses"]:  # it has no dP/dt
        assert result.action_dt == pytest.approx(columns["action_dt"], abs=2e-7)


def test_a_narrow_shell_about_a_fixed_centre_matches_at_finite_n():
    shell = "1/d+50*np.exp(-((d-1.5)/0.001)**2)"
    result = slow_solver.sphere(
        function(shell), 1, 1, n=4, masses=(math.inf, 1), breakpoints=BREAKPOINTS[shell]
    )
    assert result.action == pytest.approx(1.059605, abs=1e-6)


@pytest.mark.parametrize(
    ("t", "mass", "theta"),
    [
        (4e-4, math.inf, [0, 0.05, 0.3, 1.6, 3, math.pi]),
        (1e-3, 5, [0, 0.05, math.pi]),
        (0.1, 1, [0]),
    ],
)
def test_a_constant_gives_t_phi_at_short_thermal_lengths(t, mass, theta):
    result = slow_solver.sphere(lambda d: 0 * d - 2 / t, t, theta, masses=(mass, 1))
    assert result.action == pytest.approx(-2, abs=5e-8)


def test_a_hard_equator_gives_the_method_of_images():
    t, theta = 0.01, np.array([1.58, 1.7, 1.9])
    level = np.arange(200)
    series = (2 * level + 1) * np.exp(-t * level * (level + 1) / 2)
    image = np.polynomial.legendre.legval(np.cos(2 * theta - np.pi), series) / series.sum()
    result = slow_solver.sphere(lambda d: 0 * d, t, theta, masses=(math.inf, 1), core=np.pi / 2)
    assert result.action == pytest.approx(-np.log(1 - image), abs=1e-8)


def test_a_core_is_certain_and_the_depth_of_a_wall_is_not():
    result = slow_solver.sphere(lambda d: d**-12, 0.2, [0.1, 0.3], masses=(math.inf, 1), core=0.2)
    assert result.action[0] == math.inf
    assert list(result.uncertainty) == [0, math.inf]


def test_the_draws_are_seeded_and_have_every_kind_of_term():
    cases = [draw(seed) for seed in range(40)]
    assert cases[7] == draw(7)
    assert {kind for case in cases for kind in case.kinds} == set(KINDS)
    for case in cases:
        distances = np.linspace(case.core, np.pi * case.radius, 50)[1:]
        assert np.all(np.isfinite(case.potential(distances))), str(case)
