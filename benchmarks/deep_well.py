"""A deeply bound pair's exact action, against a sum over its lowest level at each L."""

import itertools
import math

import numpy as np

from pcdmx import levels, tabulate

T, RADIUS, THETA = 60, 34, [0, 0.15, 0.3, 0.45]  # the next levels weigh exp(-53)


def main() -> None:
    system = {"radius": RADIUS, "charges": (1, -1), "theta": THETA}
    density = np.zeros(len(THETA))
    for momentum in itertools.count():
        lowest = levels(momentum, 1, **system)
        term = np.exp(-T * lowest.energies[0]) * np.sum(lowest.wave_functions[0] ** 2, axis=0)
        density += (2 * momentum + 1) * term / (8 * math.pi**2)
        if term[0] < 1e-12 * density[0]:
            break
    momenta = np.arange(200)
    free = (
        (2 * momenta + 1) @ np.exp(-T / (2 * RADIUS**2) * momenta * (momenta + 1)) / (4 * math.pi)
    )
    expected, table = -np.log(density / free**2), tabulate(T, math.inf, **system)
    print("P from the levels:", *(f"{value:.9f}" for value in expected))
    print(f"difference / error: {np.max(np.abs(table.action - expected) / table.error):.2f}")
