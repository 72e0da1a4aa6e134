"""The survey of a function, held to the function itself at points that it never saw."""

import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from pcdmx._physics.potentials import NAMES, NamedPotential
from pcdmx._physics.survey import surveyed

RNG = np.random.default_rng(0)
ANGLES = np.r_[RNG.uniform(0, 3.1, 4000), 10 ** RNG.uniform(-15, 0, 2000)]
KNOTS = np.linspace(0, 3.2, 1000)


def gaussian(middle, width):
    return lambda d: np.exp(-(((d - middle) / width) ** 2))


def scatter(d):
    """From -1 to 1, and unrelated at neighbouring floats."""
    bits = np.array(d, float, ndmin=1).view("u8") * np.uint64(0x9E3779B97F4A7C15)
    return (bits**2 >> np.uint64(11)).reshape(np.shape(d)) / 2.0**52 - 1


@pytest.mark.parametrize("radius", [1e-3, 1, 1e6])
@pytest.mark.parametrize(
    "phi",
    [lambda d: 1 / d, lambda d: d**-12, lambda d: 1e-40 / np.sqrt(d), lambda d: 20 - np.log(d)],
)
def test_a_singular_potential_keeps_its_relative_digits(phi, radius):
    survey, theta = surveyed(phi, radius, None), np.r_[ANGLES, 1e-17]
    true = phi(radius * theta)
    floor = 1e-15 / max(radius, 1) ** 2
    np.testing.assert_allclose(survey(theta), true, rtol=3e-13, atol=floor * (true.max() > 1))
    assert np.all(np.abs(survey(theta) - true) <= survey.error_at(theta))
    assert survey(np.zeros(())) == math.inf


@pytest.mark.parametrize(
    ("phi", "radius", "most_edges"),
    [
        (np.cos, 1, 3),
        (lambda d: 1 + 16 * gaussian(0.69, 0.003)(d), 1, 30),
        (lambda d: 1 + gaussian(2, 3e-5)(d), 1, 40),
        (lambda d: 1 + gaussian(30, 1)(d), 1e6, 40),
        (lambda d: 1 + d**2, 1e6, 30),
        (lambda d: 2 + np.tanh(1e4 * (d - 1)), 1, 40),
        (lambda d: 2 + np.cos(100 * d), 1, 90),
    ],
)
def test_a_smooth_potential_has_few_edges_and_no_breakpoint(phi, radius, most_edges):
    survey = surveyed(phi, radius, None)
    edges = survey.edges
    theta = (edges[:-1] + RNG.uniform(size=(50, 1)) * np.diff(edges)).ravel()
    assert (edges[0], edges[-1], len(survey.breakpoints)) == (0, math.pi, 0)
    assert len(edges) <= most_edges
    assert np.all(np.abs(survey(theta) - phi(radius * theta)) <= survey.error_at(theta))
    np.testing.assert_allclose(survey(theta), phi(radius * theta), rtol=1e-10, atol=1e-14)


def integral(potential):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    edges = potential.edges
    theta = edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2
    return np.sum(np.diff(edges) / 2 * ((potential(theta) * np.sin(theta)) @ weights))


def test_panels_between_the_edges_integrate_a_narrow_shell_and_a_logarithm():
    shell = surveyed(lambda d: gaussian(1.5, 1e-4)(d) - np.log(np.sin(d / 2)), 1, None)
    expected = 1 + math.sqrt(math.pi) * 1e-4 * math.sin(1.5) * math.exp(-1e-8 / 4)
    assert integral(shell) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("name", "mean"), list(zip(NAMES, [1.851937051982466, 2, 0, 1], strict=True))
)
def test_a_named_potential_has_edges_too(name, mean):
    assert integral(NamedPotential(name, 1, 1)) == pytest.approx(mean, abs=1e-13)
    assert NamedPotential(name, 1, 1, 0.3).edges[0] == 0.3


@pytest.mark.parametrize("radius", [1, 1.61, 1e6])
@pytest.mark.parametrize("compare", [np.less, np.less_equal])
def test_a_step_falls_between_the_same_floats_as_in_the_function(radius, compare):
    def phi(d):
        return np.where(compare(d, 0.8), -6.0, 0.0)

    survey, theta = surveyed(phi, radius, None), 0.8 / radius
    near = theta + np.spacing(theta) * np.arange(-5, 6)
    np.testing.assert_array_equal(survey(near), phi(radius * near))
    np.testing.assert_allclose(survey.edges, [0, theta, math.pi], rtol=1e-15)
    assert list(survey.breakpoints) == [survey.edges[1]]


@pytest.mark.parametrize(("power", "within"), [(0.5, 1e-13), (1, 1e-13), (2, 1e-7), (3, 1e-5)])
@pytest.mark.parametrize("place", [1, math.pi / 2])
def test_the_jump_of_a_derivative_is_placed_as_closely_as_rounding_lets(power, within, place):
    def phi(d):
        return np.exp(-d) + np.maximum(0, place - d) ** power

    survey = surveyed(phi, 1, None)
    assert survey.breakpoints == pytest.approx([place], abs=within)
    np.testing.assert_allclose(survey(ANGLES), phi(ANGLES), rtol=1e-11)


def test_each_kink_of_a_measured_table_is_found():
    values = RNG.normal(size=1000)
    survey = surveyed(lambda d: np.interp(d, KNOTS, values), 1, None)
    np.testing.assert_allclose(survey.breakpoints, KNOTS[1:][KNOTS[1:] < math.pi], rtol=1e-10)
    np.testing.assert_allclose(survey(ANGLES), np.interp(ANGLES, KNOTS, values), atol=1e-11)


def test_a_spline_has_its_slope():
    spline = CubicSpline(KNOTS[::37], np.cos(3 * KNOTS[::37]))
    survey = surveyed(spline, 1, None)
    np.testing.assert_allclose(survey.slope(ANGLES), spline(ANGLES, 1), atol=1e-8)
    assert len(survey.edges) < 40


def test_features_reveal_what_the_scan_steps_over():
    def phi(d):
        return 5.0 * (np.abs(d - 1.2345) < 1e-9)

    assert integral(surveyed(phi, 1, None)) == 0
    found = integral(surveyed(phi, 1, None, (1.2345,)))
    assert found == pytest.approx(1e-8 * math.sin(1.2345), rel=1e-6)


@pytest.mark.parametrize(
    ("phi", "level", "most_edges"),
    [
        (lambda d: np.exp(-d).astype("f4"), 3e-8, 10),
        (lambda d: np.exp(-d) + 1e-9 * scatter(d), 1e-9, 10),
        (lambda d: np.round(np.exp(-d), 6), 5e-7, 500),
    ],
)
def test_noise_is_an_error_and_not_a_multitude_of_pieces(phi, level, most_edges):
    survey, theta = surveyed(phi, 1, None), ANGLES[ANGLES > 0.01]
    assert len(survey.edges) <= most_edges
    assert np.all(np.abs(survey(theta) - phi(theta)) <= survey.error_at(theta))
    assert survey.error_at(theta).max() < 20 * level


@pytest.mark.parametrize(
    ("written", "clean", "charge"),
    [
        (lambda d: (1 - np.exp(-d)) / d, lambda d: -np.expm1(-d) / d, 0),
        (lambda d: 1 + (1 - np.exp(-(d**2))) / d, lambda d: 1 - np.expm1(-(d**2)) / d, 0),
        (lambda d: 1 / np.sqrt(2 - 2 * np.cos(d)), lambda d: 0.5 / np.sin(d / 2), 1),
    ],
)
def test_cancellation_near_contact_is_no_wall_and_no_singularity(written, clean, charge):
    survey = surveyed(written, 1, None)
    np.testing.assert_allclose(survey(ANGLES), clean(ANGLES), rtol=1e-4)
    assert (survey.core, len(survey.breakpoints)) == (0, 0)
    assert survey.coulomb_charge == pytest.approx(charge, abs=1e-4)


def test_logarithms_go_on_to_both_poles():
    survey = surveyed(lambda d: -np.log(np.tan(d / 6)) / 2, 3, None)
    x = np.geomspace(1e-20, 1, 200)
    true = -np.log(np.tan(x / 2)) / 2
    np.testing.assert_allclose(survey(x), true, rtol=1e-12)
    np.testing.assert_allclose(survey.from_antipode(x), -true, rtol=1e-9)
    assert survey.singular_powers(1.0) == pytest.approx((0, 0.5))
    assert list(survey(np.array([0, math.pi]))) == [math.inf, -math.inf]
    assert survey.edges[1] < 1e-15
    assert math.pi - survey.edges[-2] < 3e-12


@pytest.mark.parametrize(
    ("phi", "steep"),
    [
        (lambda d: d**-1.9, (False, False)),
        (lambda d: 8 / d**2 - 1 / d, (True, False)),
        (lambda d: 1 / np.sin(d) ** 2, (True, True)),
        (lambda d: np.exp(1 / d), (True, False)),
        (lambda d: math.exp(1 / d), (True, False)),
        (lambda d: d**-50 - d**-25, (True, False)),
    ],
)
def test_steep_poles_are_known_and_overflow_is_no_wall(phi, steep):
    survey = surveyed(phi, 1, None)
    assert (survey.steep, survey.core) == (steep, 0)
    assert np.all(survey(np.geomspace(1e-30, 1e-3)) > 1e5)


def test_a_wall_in_single_precision_stays_a_wall():
    def phi(d):
        return d.astype("f4") ** -12 - d.astype("f4") ** -6

    survey, theta = surveyed(phi, 5, None), np.geomspace(1e-5, 0.15, 1000)
    np.testing.assert_allclose(survey(theta), (5 * theta) ** -12 - (5 * theta) ** -6, rtol=1e-3)
    assert survey.wells(0) == pytest.approx([2 ** (1 / 6) / 5], rel=1e-2)


def test_a_survey_takes_any_shape_and_survives_a_pickle():
    survey, theta = surveyed(lambda d: 1 / d, 2, None), ANGLES.reshape(3, 4, -1)
    again = pickle.loads(pickle.dumps(survey))
    np.testing.assert_array_equal(again(theta), survey(ANGLES).reshape(theta.shape))
    assert again(np.empty((0, 2))).shape == (0, 2)
    assert again.coulomb_charge == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    "phi", [lambda d: np.tan(d) ** 2, lambda d: 1 / abs(d - 1), lambda d: (d - 1.2345) ** -12]
)
def test_a_barrier_that_is_infinite_between_the_poles_gets_no_well(phi):
    survey = surveyed(phi, 1, None)
    theta = survey.knots[:-1, None] + np.diff(survey.knots)[:, None] * np.linspace(0, 1, 200)
    assert survey(theta).min() > -1e-12
