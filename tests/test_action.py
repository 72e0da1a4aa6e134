import math

import numpy as np
import pytest
import reference
from scipy.spatial.transform import Rotation

from pcdmx import ConvergenceWarning, action, tabulate

POINTS = np.array([(0.2, 0.0), (0.9, 0.3), (0.5, 1.0), (1.1, 0.1)])
ROUTES = [{"n": 3, "tol": 3e-4, "rng": 1}, {"n": math.inf}]


def rotated(points, seed):
    theta, phi = points.T
    xyz = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    x, y, z = Rotation.random(rng=seed).apply(xyz).T
    return np.c_[np.arccos(z), np.arctan2(y, x)]


@pytest.mark.parametrize("row", reference.rows("off_diagonal"))
def test_reference_rows_are_met(row, level):
    points = [(row[f"theta{name}"], row[f"phi{name}"]) for name in ("1", "2", "1p", "2p")]
    found = action(*points, **reference.keywords(row), tol=1e-4, rng=0)
    assert abs(found.value - row["action"]) < 4 * found.error <= 4e-4


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("masses", [(1, 2), (1, math.inf)])
def test_diagonal_is_the_table(route, masses):
    theta = np.array([0.0 if math.isinf(route["n"]) else 0.05, 0.4, 2, math.pi])
    second = np.c_[theta, np.full(4, 0.7)]
    found = action((0, 0), second, (0, 3), second, 0.4, masses=masses, **route)
    table = tabulate(0.4, route["n"], masses=masses, theta=theta, method="spectral")
    np.testing.assert_array_less(np.abs(found.value - table.action), 4 * found.error + table.error)


@pytest.mark.parametrize("route", ROUTES)
def test_rotation_time_reversal_and_exchange_change_nothing(route):
    sets = np.array([POINTS, rotated(POINTS, 1), rotated(POINTS, 2), POINTS[[2, 3, 0, 1]]])
    found = action(*sets.swapaxes(0, 1), 0.4, masses=(1, 3), **route)
    exchanged = action(*POINTS[[1, 0, 3, 2]], 0.4, masses=(3, 1), **route)
    slack = 4 * np.hypot(found.error, exchanged.error)
    np.testing.assert_array_less(np.abs(found.value - exchanged.value), slack)


@pytest.mark.parametrize(
    ("masses", "ends"), [((1, 2), [0, 1, 2, 3]), ((math.inf, 1), [0, 1, 0, 3])]
)
def test_monte_carlo_with_many_links_meets_the_exact_value(masses, ends):
    keywords = {"masses": masses, "potential": "log-sin", "charges": (2, -1)}
    sampled = action(*POINTS[ends], 0.3, 48, **keywords, tol=4e-4, rng=2)
    exact = action(*POINTS[ends], 0.3, math.inf, **keywords)
    assert abs(sampled.value - exact.value) < 4 * sampled.error


def test_linear_response_is_the_mean_over_free_bridges():
    """cos(d) = r1 . r2, and a free bridge's mean place follows from the kernels for l = 1."""

    def dipole(d):
        return 1e-4 * np.cos(d)

    t, degree = 0.5, np.arange(40)
    start, end = np.array([0.3, 0.0]), np.array([1.0, 0.8])
    cosine = np.cos(0.3) * np.cos(1.0) + np.sin(0.3) * np.sin(1.0) * np.cos(0.8)
    slopes = [np.polynomial.Legendre.basis(k).deriv()(cosine) for k in degree]
    weights = np.exp(-t * degree * (degree + 1) / 2)
    kernel = np.polynomial.legendre.legval(cosine, (2 * degree + 1) * weights)
    rising = -np.diff(weights) / degree[1:]
    mean = rising @ np.diff(slopes) * (np.cos(0.3) + np.cos(1.0)) / kernel
    found = action(
        (0, 0), start, (0, 0), end, t, math.inf, masses=(math.inf, 1), potential=dipole, tol=1e-9
    )
    assert found.value == pytest.approx(1e-4 * mean, rel=1e-4)


def test_error_bars_are_honest():
    row = reference.rows("off_diagonal")[0]
    found = action(np.tile(POINTS[0], (200, 1)), *POINTS[1:], 0.2, 2, rng=3)
    assert 0.8 < np.sqrt(np.mean(((found.value - row["action"]) / found.error) ** 2)) < 1.25


def test_shapes_broadcast_and_one_link_is_the_primitive():
    first = np.zeros((2, 1, 2))
    second = np.array([(0.5, 0), (1, 0), (2, 0)])
    found = action(first, second, (0, 0), (0.25, 1), 0.2, 1)
    np.testing.assert_allclose(found.value, [0.1 / second[:, 0] + 0.1 / 0.25] * 2)
    assert isinstance(action(*POINTS, 0.2, 1).value, float)
    assert action(np.empty((0, 2)), *POINTS[1:], 0.2, math.inf).value.shape == (0,)


@pytest.mark.parametrize("n", [3, math.inf])
def test_parameters_make_the_result_again(n):
    first = action(POINTS[0], POINTS[1:3], *POINTS[2:], 0.4, n, masses=(1, 2), tol=1e-3)
    np.testing.assert_array_equal(action(**first.parameters).value, first.value)


def test_time_limit_names_the_entries_left():
    with pytest.warns(ConvergenceWarning, match="at entry 0, 1, 2, max_seconds"):
        action([POINTS[0]] * 3, *POINTS[1:], 0.2, 4, max_seconds=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r1": (0.1, 0.2, 0.3, 0.4)}, r"r1 has shape \(4,\)"),
        ({"r1": (0.1, 0.2, 0.3)}, "r1 has a vector of length 0.37"),
        ({"r2": (4, 0)}, "r2's theta=4"),
        ({"r2p": (1, math.nan)}, "r2p's phi"),
        ({"r1": np.zeros((2, 2)), "r2": np.ones((3, 2))}, "broadcast"),
        ({"masses": (math.inf, 1)}, "infinite mass cannot move"),
        ({"radius": 10}, "reduced mass, is 250"),
        ({"masses": (1e5, 1), "r1p": POINTS[0]}, "total mass"),
        ({"r1p": (3, 0)}, "free action.*at most 15"),
        ({"n": 4, "method": "spectral"}, "no off-diagonal form"),
        ({"n": 4, "charges": (1, -1)}, "diverges"),
    ],
)
def test_bad_input_is_named(change, message):
    points = dict(zip(("r1", "r2", "r1p", "r2p"), POINTS, strict=True))
    with pytest.raises(ValueError, match=message):
        action(**points | {"t": 0.2, "n": math.inf} | change)
