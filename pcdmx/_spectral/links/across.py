"""Links far from both poles, where a potential may still change within a thermal length.

The separation then moves on a line, with t H = -b d^2/dtheta^2 + t phi, which is solved by sine
waves in a box round each window of angles.
"""

import math
from collections.abc import Callable

import numpy as np

from pcdmx._support.arguments import Floats

WINDOW = 8.0  # in thermal lengths, as is the margin
_MARGIN = 5.0  # past a link's longest half step, paths meet the box's wall once in 1e5
_WAVES = 64  # the shortest is damped by exp(-60)
_HIGHEST = 200.0  # t phi above its least value: a wall, which these waves still resolve
_FAINTEST = 1e-9  # of the density's peak; below it, the sum has lost its digits


def line_correction(
    t_phi: Callable[[Floats], Floats], sigma: float, start: float, ends: Floats
) -> Floats:
    """The rows C and t dC/dt, for links whose mean angle lies in the window from `start`."""
    low = max(start - _MARGIN * sigma, sigma)
    high = min(start + (WINDOW + _MARGIN) * sigma, math.pi - sigma)
    numbers = math.pi * np.arange(1, _WAVES + 1) / (high - low)

    def waves(theta: Floats) -> Floats:
        return np.sin((np.clip(theta, low, high) - low)[..., None] * numbers)

    theta = np.linspace(low, high, 4 * _WAVES + 1)[1:-1]
    potential = t_phi(theta)
    potential = np.minimum(potential - potential.min(), _HIGHEST)
    matrix = waves(theta).T * potential @ waves(theta) / (2 * _WAVES)
    energies, states = np.linalg.eigh(matrix + np.diag((sigma * numbers) ** 2 / 2))
    first, last = waves(ends) @ states * np.exp((energies[0] - energies) / 2)
    terms = np.array([first * last, first**2, last**2])
    density = terms.sum(axis=2)
    density = np.where(density > _FAINTEST * _WAVES, density, np.nan)
    free_action = (ends[0] - ends[1]) ** 2 / (2 * sigma**2)
    less_ends = np.array([1, -0.5, -0.5])
    return np.array(
        [
            -less_ends @ np.log(density) - free_action,
            less_ends @ (terms @ energies / density) + free_action,
        ]
    )
