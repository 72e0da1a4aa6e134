"""Links by hard and steep cores, and for any potential: never too low, and as good as they say."""

import dataclasses
import math

import numpy as np
import pytest
import random_potentials
import thermal_links
from random_potentials import aziz
from scipy.linalg import eigvalsh_tridiagonal
from thermal_links import DISCS, HELIUM, PLANE_SYSTEMS, flat_table, from_plane

from pcdmx import ConvergenceWarning, free_density, tabulate
from pcdmx._physics.links import LinkScale
from pcdmx._spectral.links.reweighting import Observations
from pcdmx._spectral.links.sample import Sample

# Rows at these loose tolerances are far apart. The links are held to other solvers here instead.
pytestmark = pytest.mark.filterwarnings("ignore:.*P may be off by:pcdmx.ConvergenceWarning")

# Between them they have every kind of term, cores, and each source of links.
FIXED_CENTRE, TWO_MASSES = [5, 16, 17, 19, 40, 79, 83], [1, 14, 20, 37, 43, 54]


def table_of(seed):
    case = dataclasses.replace(random_potentials.draw(seed), n=math.inf)
    return case, tabulate(**case.keywords, off_diagonal=True, tol=1e-4)


@pytest.mark.parametrize("system", PLANE_SYSTEMS, ids=str)
def test_cores_on_a_large_sphere_meet_the_plane_and_both_bounds(system):
    misses = thermal_links.plane_misses(system)
    assert len(misses) == 8
    assert np.abs(misses).max() < 0.01
    potential = random_potentials.function(system[2])
    assert thermal_links.shortfall(flat_table(*system), potential, 2000, seed=1) < 1e-4


@pytest.mark.parametrize("case", [HELIUM, DISCS], ids=["helium", "discs"])
def test_thermal_links_by_a_core_are_within_two_thousandths(case):
    error, end_point_error = thermal_links.errors_near_core(*case, count=600, seed=1)
    assert error < 0.002 < end_point_error / 20


def test_helium_atoms_that_trade_places_keep_above_the_bound():
    table = flat_table(*HELIUM[0])
    left, right = from_plane(table, np.array([(-1.45, 0), (1.45, 0)]))
    assert table.link(left, right, right, left) >= aziz(2.9673) / 40 - 1e-6


def test_link_with_an_end_in_a_core_is_infinite():
    table = flat_table(*DISCS[0])
    centre, inside, outside, beyond = from_plane(table, np.c_[[0, 0.49, 0.51, -0.51], np.zeros(4)])
    for start, end in [(inside, outside), (outside, inside), (centre, centre)]:
        assert table.link(centre, start, centre, end) == math.inf
    assert table(0.51) <= table.link(centre, outside, centre, beyond) < math.inf


def test_wall_outside_a_core_bars_all_the_way_to_it():
    discs = flat_table(*DISCS[0])
    barred = np.arange(len(discs.theta)) < 4  # contact, the core and two rows
    action, rate = np.where(barred, [[math.inf], [math.nan]], [discs.action, discs.action_dt])
    ratio = np.where(barred, discs.ratio[0], discs.ratio)
    table = dataclasses.replace(discs, action=action, action_dt=rate, ratio=ratio)
    angle = table.theta[1:3].mean()
    assert table(angle * table.parameters["radius"]) == math.inf
    assert table.link((0, 0), (angle, 0), (0, 0), (2 * angle, 0)) == math.inf


@pytest.mark.parametrize("seed", FIXED_CENTRE + TWO_MASSES)
def test_random_potentials_keep_both_bounds_and_know_their_error(seed):
    case, table = table_of(seed)
    assert thermal_links.shortfall(table, case.potential, 2000, seed=1) < 1e-4
    if seed in FIXED_CENTRE:
        vectors = thermal_links.drawn(table, 1000, seed=2)
        exact = thermal_links.slow_action(case, vectors)
        error = thermal_links.weighted_error(table, vectors, exact)
        assert error / 3 < table.link_error < 3 * error
    else:
        assert 0 < table.link_error < 0.05


def test_large_discs_have_no_error_that_adds_up_along_a_ring():
    """A quarter of the way round the sphere, the centre of mass moves the wall by its wandering."""
    table = tabulate(0.14, math.inf, charges=(0, 0), core=1.5, off_diagonal=True, tol=1e-3)
    vectors = thermal_links.drawn(table, 300, seed=1)
    exact = thermal_links.exact_action(table, vectors, tol=1e-2)
    allowed = np.isfinite(exact)
    vectors, exact = vectors[:, allowed], exact[allowed]
    weights = np.exp(table(thermal_links.distances(table, vectors)[0]) - exact)
    assert abs(np.average(table.link(*vectors) - exact, weights=weights)) < table.link_error / 2


def fence(d):
    return 3000 * np.exp(-(((d - 1.2) / 0.08) ** 2))


def log_sum_over_levels(potential, beta, cells=600):
    """ln Z of a unit mass about a fixed centre, by finite differences."""
    edges, h = np.linspace(0, math.pi, cells + 1, retstep=True)
    theta, flux = edges[1:] - h / 2, np.sin(edges) / (2 * h * h)
    area, total = np.sin(theta), 0
    for k in range(-8, 9):
        diagonal = (flux[1:] + flux[:-1]) / area + k * k / (2 * area**2) + potential(theta)
        beside = -flux[1:-1] / np.sqrt(area[1:] * area[:-1])
        total += np.exp(-beta * eigvalsh_tridiagonal(diagonal, beside, "v", (0, 30))).sum()
    return math.log(total)


def log_sum_over_rings(table, beads, turns=40):
    """The same from a table's links, on a grid: a matrix for each order in the azimuth."""
    x, weights = np.polynomial.legendre.leggauss(90)
    theta = math.pi / 2 * (x + 1)
    start, end, phi = np.meshgrid(theta, theta, 2 * math.pi * np.arange(turns) / turns)
    action = table.link((0, 0), np.stack([start, 0 * phi], -1), (0, 0), np.stack([end, phi], -1))
    cosine = np.cos(start) * np.cos(end) + np.sin(start) * np.sin(end) * np.cos(phi)
    steps = np.linspace(0, math.pi, 2000)
    log_free = np.log(free_density(steps, table.parameters["t"]))
    density = np.exp(np.interp(np.arccos(cosine.clip(-1, 1)), steps, log_free) - action)
    link = np.fft.fft(density * (math.pi**2 / turns * weights * np.sin(theta))[:, None]).real
    return math.log(np.einsum("mii->", np.linalg.matrix_power(link.transpose(2, 0, 1), beads)))


def test_links_across_a_thin_barrier_do_not_spoil_those_beside_it():
    """The end points' action alone misses ln Z by 0.08."""
    system = {"masses": (math.inf, 1), "potential": fence}
    table = tabulate(0.05, math.inf, **system, off_diagonal=True, tol=1e-3)
    expected = log_sum_over_levels(fence, 30 * 0.05)
    assert log_sum_over_rings(table, 30) == pytest.approx(expected, abs=0.003)
    assert thermal_links.shortfall(table, fence, 2000, seed=1) < 1e-4


def test_table_says_so_if_no_series_beats_the_end_points(monkeypatch):
    trial = Observations.trial
    monkeypatch.setattr(
        Observations, "trial", lambda *a, **k: dataclasses.replace(trial(*a, **k), miss=math.inf)
    )
    with pytest.warns(ConvergenceWarning, match="only their end points' action: no series fits"):
        table = tabulate(0.2, math.inf, masses=(math.inf, 1), off_diagonal=True, tol=1e-3)
    assert not table.converged
    assert 0.01 < table.link_error < 0.1


@pytest.fixture
def observed():
    """Makes observations of a thermal sample in no potential, from their values of C."""
    scale, edges = LinkScale(0.2), np.linspace(0, 1, 5)
    sample = Sample.drawn((0.01, 0.01), scale, edges, np.full(4, 250))
    knots, powers = np.arange(-3, 8) / 4, np.array([[0, 1]])

    def nothing(theta):
        return np.zeros((2, *theta.shape))

    return sample, lambda c: Observations(sample, np.array([c, c]), nothing, scale, knots, powers)


def test_hole_shows_in_the_error_however_small_the_true_rho(observed):
    sample, of = observed
    barred = np.where(np.arange(1000) % 100 == 1, 30.0, 0)
    assert of(barred).error(barred + barred / 30) < 1e-6  # too high where no path goes
    assert of(barred).error(np.zeros(1000)) > 1
    assert sample.free_action[barred > 0].min() < 7


def test_link_with_no_finite_value_does_not_hide_the_error(observed):
    _, of = observed
    values = np.full(1000, 0.01)
    values[[3, 4, 5]] = -math.inf, math.inf, math.nan
    assert of(values).error(np.zeros(1000)) == pytest.approx(0.01, rel=0.05)
