"""The action of whole links: against exact links that no fit has seen, and for any four points."""

import functools
import math

import numpy as np
import pytest
import reference
import thermal_links
from scipy.spatial.transform import Rotation
from thermal_links import polar, turned

import pcdmx
from pcdmx import ConvergenceWarning, tabulate

HYDROGEN = {"masses": (math.inf, 1), "charges": (1, -1)}
CASES = {  # one for each source of links, and each kind of singularity
    "electrons": {"t": 0.125},
    "unequal masses": {"t": 0.18, "masses": (1, 3), "charges": (1, -1)},
    "hydrogen": {"t": 0.25, **HYDROGEN},
    "hydrogen, by caps": {"t": 0.08, **HYDROGEN},
    "fixed second, log-tan": {"t": 0.2, "masses": (1, math.inf), "potential": "log-tan"},
    "function": {"t": 0.2, "masses": (math.inf, 1), "potential": lambda d: 5 * np.exp(-4 * d * d)},
    "long timestep": {"t": 0.5, "charges": (1, -1)},
    "feeble": {"t": 0.2, "masses": (math.inf, 1), "charges": (1e-8, 1)},
    "ground state": {"t": 8, "masses": (2, 1)},
}
ANY_LINK = ["electrons", "unequal masses", "long timestep"]  # both particles can move


@functools.cache
def table_of(name):
    return tabulate(**CASES[name], n=math.inf, off_diagonal=True, tol=1e-5)


def wild_links(count, seed):
    """[r1, r2, r1p or r2p, link, xyz]: each point is anywhere, or near another or its antipode."""
    random = np.random.default_rng(seed)
    points = [Rotation.random(count, rng=random).apply([0, 0, 1])]
    for _ in range(3):
        anchor = np.choose(random.integers(len(points), size=(count, 1)), points)
        angle = random.choice([0, 1e-9, 1e-3, 0.1, 1, 3], count) * random.random(count)
        points.append(turned(anchor * random.choice([1, -1], (count, 1)), angle, random))
    return np.array(points)


@pytest.mark.parametrize("name", [name for name in CASES if name != "feeble"])
def test_link_beats_the_end_points_and_knows_its_error(name):
    table = table_of(name)
    vectors = thermal_links.drawn(table, 200, seed=1)
    exact = thermal_links.exact_action(table, vectors, tol=1e-4)
    error, end_point_error = thermal_links.rms_errors(table, vectors, exact)
    reduced_mass = 1 / sum(1 / mass for mass in table.parameters["masses"])
    assert error < end_point_error / (20 if reduced_mass / table.parameters["t"] >= 4 else 1)
    assert error / 3 < table.link_error < 3 * error


def test_feeble_coupling_keeps_its_relative_digits():
    table = table_of("feeble")
    vectors = thermal_links.drawn(table, 200, seed=1)
    up, down = (
        pcdmx.action(*polar(vectors), n=math.inf, **CASES["feeble"] | {"charges": (z, 1)}).value
        for z in (0.01, -0.01)
    )
    error, end_point_error = thermal_links.rms_errors(table, vectors, (up - down) / 2 * 1e-6)
    assert error < end_point_error / 20
    assert error / 3 < table.link_error < 3 * error


def test_narrow_well_far_from_both_poles_meets_the_line():
    t, radius, middle = 0.25, 10, 8

    def well(d):
        return -10 / (1 + 4 * (d - middle) ** 2) ** 2

    table = tabulate(
        t,
        math.inf,
        radius=radius,
        masses=(math.inf, 1),
        potential=well,
        off_diagonal=True,
        tol=1e-4,
    )
    d, step = np.linspace(middle - 4, middle + 4, 321, retstep=True)
    slices, apart = 128, np.subtract.outer(d, d)
    primitive = np.exp(
        -slices * apart**2 / (2 * t) - t / slices * np.add.outer(well(d), well(d)) / 2
    )
    density = np.linalg.matrix_power(primitive * step / math.sqrt(2 * math.pi * t / slices), slices)
    start, end = np.array([(140, 180), (160, 190), (150, 160), (120, 160)]).T
    free = step * np.exp(-(apart[start, end] ** 2) / (2 * t)) / math.sqrt(2 * math.pi * t)
    r2, r2p = (np.c_[d[index] / radius, np.zeros(4)] for index in (start, end))
    found = table.link((0, 0), r2, (0, 0), r2p)
    # The first link leaps the whole well, and Simpson's rule would miss it by a quarter.
    np.testing.assert_allclose(found, np.log(free / density[start, end]), rtol=0.02)


def test_constant_potential_needs_no_correction():
    table = tabulate(1, math.inf, potential=lambda d: np.full_like(d, 3), off_diagonal=True)
    np.testing.assert_allclose(table.link(*polar(wild_links(100, seed=6))), 3, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("t", "mass1", "z1z2"), [(0.1, math.inf, -1), (0.05, reference.PROTON, 1)])
def test_large_sphere_meets_the_plane(t, mass1, z1z2):
    rows = [row for row in reference.rows("plane") if (row["t"], row["mass1"]) == (t, mass1)]
    system = reference.keywords(rows[0])
    assert system["charges"] == (z1z2, 1)
    radius = 50
    table = tabulate(**system, n=math.inf, radius=radius, off_diagonal=True, tol=1e-4)
    for row in rows:
        start, end = (row["d"] / radius, 0), (row["dp"] / radius, row["angle"])
        found = table.link((0, 0), start, (0, 0), end)
        assert found == pytest.approx(row["action"], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["hydrogen", "unequal masses", "long timestep"])
def test_link_dt_is_the_slope_of_the_exact_action(name):
    table = table_of(name)
    vectors = thermal_links.drawn(table, 30, seed=2)
    t, system = table.parameters["t"], {k: v for k, v in CASES[name].items() if k != "t"}
    later, earlier = (
        pcdmx.action(*polar(vectors), t * factor, math.inf, **system, tol=1e-4).value
        for factor in (1.02, 0.98)
    )
    miss = t * table.link_dt(*polar(vectors)) - (later - earlier) / 0.04
    assert np.sqrt(np.mean(miss**2)) < 3 * table.link_error + 2e-4


@pytest.mark.parametrize("name", CASES)
def test_link_is_the_table_on_the_diagonal(name):
    table = table_of(name)
    points = np.c_[table.theta, np.ones_like(table.theta)]
    ends = (0, 0), points, (0, 0), points
    np.testing.assert_allclose(table.link(*ends), table.action, rtol=0, atol=1e-11)
    np.testing.assert_allclose(table.link_dt(*ends), table.action_dt, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ANY_LINK)
def test_rotating_reversing_and_swapping_change_nothing(name):
    table, vectors = table_of(name), wild_links(2000, seed=3)
    rotated = np.array([Rotation.from_rotvec([1, 2, 0.5]).apply(points) for points in vectors])
    for function in (table.link, table.link_dt):
        expected = function(*polar(vectors))
        for image in (rotated, vectors[[2, 3, 0, 1]], vectors[[1, 0, 3, 2]]):
            np.testing.assert_allclose(function(*polar(image)), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ANY_LINK)
def test_link_is_bounded_and_continuous_for_any_four_points(name):
    table, vectors, random = table_of(name), wild_links(20_000, seed=4), np.random.default_rng(5)
    found = table.link(*polar(vectors))
    assert np.all(np.abs(found - np.median(table.action)) < 2 * np.ptp(table.action))
    nudged = [turned(points, np.full(len(points), 1e-8), random) for points in vectors]
    assert np.abs(table.link(*polar(np.array(nudged))) - found).max() < 1e-4


def test_points_broadcast_as_they_do_for_action():
    table, points = table_of("electrons"), np.array([[(0.5, 0)], [(1, 0)]])
    found = table.link((0, 0), points, [(0.1, 0), (0.2, 0), (0.3, 1)], points)
    assert found.shape == (2, 3)
    assert found[1, 2] == table.link((0, 0), (1, 0), (0.3, 1), (1, 0))
    assert table.link_dt((0, 0), np.empty((0, 2)), (0, 0), (1, 0)).shape == (0,)


def test_no_charge_has_no_link_action():
    table = tabulate(0.1, math.inf, charges=(0, 1), off_diagonal=True)
    assert not table.link(*polar(wild_links(100, seed=6))).any()
    assert table.link_error == 0


def test_links_leave_the_diagonal_as_it_is_and_ignore_the_threads():
    table = table_of("hydrogen")
    diagonal = tabulate(**CASES["hydrogen"], n=math.inf, tol=1e-5)
    assert np.array_equal(diagonal.action, table.action)
    assert diagonal.link_error is None
    with pytest.raises(ValueError, match="off_diagonal=True"):
        diagonal.link((0, 0), (1, 0), (0, 0), (1, 1))
    assert tabulate(**table.parameters, threads=3).link_error == table.link_error


def test_links_that_time_did_not_allow_say_so():
    with pytest.warns(ConvergenceWarning, match="links have only.*max_seconds"):
        table = tabulate(0.01, math.inf, off_diagonal=True, max_seconds=1e-6)
    assert table.link_error == math.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 4}, "needs n=math.inf"),
        ({"delta": 0.1}, "takes no delta"),
        ({"theta": [1]}, "takes no theta"),
        ({"off_diagonal": "no"}, "True or False"),
    ],
)
def test_links_need_the_exact_default_table(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tabulate(**{"t": 0.2, "n": math.inf, "off_diagonal": True} | arguments)


def test_an_infinite_mass_cannot_move():
    with pytest.raises(ValueError, match="infinite mass"):
        table_of("hydrogen").link((0, 0), (1, 0), (0.1, 0), (1, 0))
