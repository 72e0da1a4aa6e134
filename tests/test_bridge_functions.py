"""A caller's potential in the Monte Carlo is right, or says that it is not."""

import math

import numpy as np
import pytest
from quadrature import fixed_centre_action, fixed_centre_link, fixed_centre_rare_action

from pcdmx import ConvergenceWarning, action, tabulate

CASE = {"t": 0.4, "n": 2, "masses": (math.inf, 1), "theta": 0.5, "rng": 1}
SMOOTH = {
    "screened": lambda d: np.exp(-d) / d,
    "Lennard-Jones": lambda d: 20 * ((0.3 / d) ** 12 - (0.3 / d) ** 6),
    "oscillating": lambda d: 5 * np.cos(40 * d),
    "double well": lambda d: 60 * np.cos(6 * d),
    "for one number": lambda d: 1 / math.hypot(d, 0.1),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_function_meets_quadrature(name):
    table = tabulate(**CASE, potential=SMOOTH[name])
    exact = fixed_centre_action(0.5, 0.4, np.vectorize(SMOOTH[name]))
    assert abs(table.action[0] - exact) < 4 * table.error[0] + 1e-7


@pytest.mark.parametrize("strength", [1, 30])
def test_a_function_meets_transfer_matrices_with_controls_and_with_a_guide(strength):
    def phi(d):
        return strength * np.exp(-d) / d

    start, end = (0.3, 0), (0.4, 2)
    found = action(
        (0, 0), start, (0, 0), end, 0.4, 5, masses=(math.inf, 1), potential=phi, tol=5e-4, rng=0
    )
    assert abs(found.value - fixed_centre_link(start, end, 0.4, 5, phi)) < 4 * found.error


@pytest.mark.parametrize("goal", [{}, {"samples": 10**5}])
def test_a_jump_meets_quadrature(goal):
    table = tabulate(**CASE, potential=lambda d: np.where(d < 0.4, 1e3, 0), **goal)
    exact = fixed_centre_action(0.5, 0.4, np.zeros_like, 0.4)
    assert abs(table.action[0] - exact) < 4 * table.error[0] < 4e-3


def test_a_shell_narrower_than_a_look_up_cell_counts():
    """The value is by transfer matrices. Without the shell it is 1.0526."""
    table = tabulate(
        **CASE | {"t": 1, "n": 4, "theta": 1},
        potential=lambda d: 1 / d + 50 * np.exp(-(((d - 1.5) / 0.001) ** 2)),
        tol=2e-4,
    )
    assert abs(table.action[0] - 1.059605) < 4 * table.error[0] < 8e-4


def test_a_shell_that_only_features_reveals_counts():
    """The middle bead is in the shell with the chance p, so P = -ln(1 + p (exp(10) - 1))."""
    low, high = 0.6, 0.6 + 1e-7
    table = tabulate(
        **CASE, potential=lambda d: -50.0 * ((low <= d) & (d < high)), features=[0.6], tol=1e-5
    )
    outside = [math.exp(-fixed_centre_action(0.5, 0.4, np.zeros_like, d)) for d in (low, high)]
    exact = -math.log1p((outside[0] - outside[1]) * math.expm1(10))
    assert abs(table.action[0] - exact) < 4 * table.error[0] < 0.05 * abs(exact)


def test_a_narrow_well_that_no_path_reaches_is_reported():
    with pytest.warns(ConvergenceWarning, match="too rare to draw"):
        tabulate(
            **CASE | {"theta": 0.3},
            potential=lambda d: -160 * np.exp(-(((d - 2.5) / 2e-5) ** 2)),
            samples=5000,
        )


def test_oscillation_past_the_look_up_table_is_reported():
    with pytest.warns(ConvergenceWarning, match="too abruptly"):
        table = tabulate(**CASE, potential=lambda d: 5 * np.cos(2000 * d))
    assert abs(table.action[0] - (math.cos(1000) - math.log(np.i0(1)))) < table.error[0]


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (lambda d: np.sqrt(d - 0.2), "returned nan at d=0.1999"),
        (lambda d: np.where(abs(d - 0.7) < 1e-3, np.nan, 1 / d), "returned nan at d=0.(699|700)"),
        (lambda d: np.where(d > 2, np.inf, 0), "returned inf"),
        (lambda d: -1 / np.sqrt(d), "diverges at contact"),
        (lambda d: -1 / np.sqrt(np.pi - d), "diverges at the antipode"),
        (lambda d: 1 / (d - 0.7), "falls without bound at d=0.7,"),
        (lambda d: -1e-3 / abs(d - 2), "falls without bound at d=2,"),
        (lambda d: 6 * np.log(abs(d - 0.7)), "falls without bound at d=0.7,"),
    ],
)
def test_a_function_with_no_integral_is_refused(phi, message):
    with pytest.raises(ValueError, match=message):
        tabulate(**CASE, potential=phi)


def test_a_checkpoint_knows_a_function_by_its_values(tmp_path):
    first = tabulate(**CASE, potential=lambda d: 1 / d, checkpoint=tmp_path / "run")
    again = tabulate(**CASE, potential=np.reciprocal, checkpoint=tmp_path / "run")
    assert again.action == first.action
    with pytest.raises(ValueError, match="belongs to a run with potential="):
        tabulate(**CASE, potential=lambda d: 2 / d, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("phi", "theta"),
    [
        (lambda d: 100 * np.exp(-(d**6)), 0.1),
        (lambda d: 1 / d - 50 * np.tanh(10 * (d - 1.3)), 0.1),
        (lambda d: 50 * np.tanh(10 * (d - 1.4)), 2.5),
    ],
)
def test_lower_ground_that_no_path_reaches_is_reported(phi, theta):
    case = {"t": 1, "n": 8, "masses": (math.inf, 8), "potential": phi}
    with pytest.warns(ConvergenceWarning, match="too rare to draw"):
        table = tabulate(**case, theta=theta, samples=5000, rng=0)
    exact = fixed_centre_rare_action(theta, 1, 8, phi, mass=8)
    assert 3 < table.action[0] - exact < 2 * table.error[0]
