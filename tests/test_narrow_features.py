"""A caller's potential with a feature that meshes, surveys and fits could step over."""

import math

import numpy as np
import pytest
import slow_solver
from plans import assert_right
from scipy.linalg import eigh_tridiagonal

import pcdmx
from pcdmx import tabulate

FIXED = (math.inf, 1)


def gaussian(height, middle, width):
    return lambda d: height * np.exp(-(((d - middle) / width) ** 2))


@pytest.mark.parametrize(
    ("t", "masses", "bump", "theta"),
    [
        (1, (1, 1), (50, 0.69, 1e-3), [0.69, 2]),
        (0.2, FIXED, (50, 0.69, 1e-3), [0.69, 2]),
        (1e-4, FIXED, (170, 1.523, 3e-4), [1, 1.516]),  # between the points of the series' fit
    ],
)
def test_a_narrow_bump_is_felt(t, masses, bump, theta):
    system = {"potential": lambda d: 1 / d + gaussian(*bump)(d), "masses": masses, "theta": theta}
    breakpoints = bump[1] + bump[2] * np.array([-6, -2, 2, 6])
    expected = slow_solver.sphere(**system, t=t, breakpoints=breakpoints)
    assert_right(tabulate(t, math.inf, **system), expected)


def ground_state_action(potential, t, theta, cells):
    """The lowest state's share alone, by finite volumes. Its tail is summed in from a pole."""
    step = math.pi / cells
    centres, faces = step * (np.arange(cells) + 0.5), np.sin(step * np.arange(cells + 1))
    volumes, flow = np.sin(centres), faces / (2 * step**2)
    diagonal = potential(centres) + (flow[1:] + flow[:-1]) / volumes
    beside = -flow[1:-1] / np.sqrt(volumes[1:] * volumes[:-1])
    (energy,), vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))
    peak, ratios = np.abs(vectors).argmax(), [math.inf]
    for cell in range(peak):
        behind = beside[cell - 1] / ratios[-1]
        ratios.append((energy - diagonal[cell] - behind) / beside[cell])
    logs = np.cumsum(np.log([1, *ratios[1:]]))
    logs += math.log(abs(vectors[peak, 0])) - logs[-1] - np.log(step * volumes[: peak + 1]) / 2
    log_density = 2 * np.interp(theta, centres[: peak + 1], logs) - math.log(2 * math.pi)
    return t * energy - log_density + math.log(pcdmx.free_density(0, t))


@pytest.mark.parametrize(
    ("t", "well", "theta"),
    [
        (0.0064, (-69500, 0.82, 0.024), 0.3),
        (0.04, (-12400, 2.19, 0.03), 0.9),
        (1e-4, (-3e6, 1.0, 0.003), 0.95),
    ],
)
def test_a_deep_narrow_well_far_away_is_not_missed(t, well, theta):
    """The states that turn round the well add to the lowest by the rotor's sum, but for 0.5."""
    table = tabulate(t, math.inf, masses=FIXED, potential=gaussian(*well), theta=theta)
    turning = math.log(math.sqrt(2 * math.pi * math.sin(theta) * math.sin(well[1]) / t))
    expected = ground_state_action(gaussian(*well), t, theta, 80_000) - turning
    assert table.converged
    assert expected < -20
    assert table.action[0] == pytest.approx(expected, abs=0.5)
