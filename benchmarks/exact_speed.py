"""The exact solver's time: the paper's case, a map, the radius, and the slowest corners."""

import math

import numpy as np
from reference import PROTON
from timing import best, peak_megabytes, timed, yardstick

from pcdmx import tabulate

CORNERS = [  # P varies by nearly 35
    {"t": 8, "radius": 40, "charges": (1, -1), "potential": "log-sin"},
    {"t": 8, "radius": 30, "charges": (1, -1), "potential": "log-sin", "masses": (PROTON, 1)},
    {"t": 14, "radius": 13, "charges": (1, -1), "masses": (PROTON, 1)},
    {"t": 29, "radius": 60, "charges": (1, -1)},
    {"t": 0.4, "radius": 0.1, "masses": (PROTON, PROTON)},
    {"t": 3.7, "radius": 300, "masses": (PROTON, PROTON), "potential": "log-sin"},
    {"t": 8.8, "radius": 21, "charges": (1, -1), "potential": "log-sin"},
    {"t": 12.2, "radius": 16.36, "charges": (1, -1), "potential": "log-tan"},
    {"t": 15, "radius": 18.38, "potential": "log-sin"},
    {"t": 15, "radius": 18.14, "potential": "log-sin"},
]


def seconds_for(**system: object) -> float:
    seconds, table = timed(tabulate, n=math.inf, **system)
    assert table.converged
    return seconds


def main() -> None:
    y = yardstick()
    seconds = best(tabulate, 0.2, math.inf, delta=0.03, tol=1e-8)
    print(f"the paper's case to 1e-8: {seconds:.2f} s = Y/{y / seconds:.0f}")

    inertias = (1, 10, 20, 30, 100, 10_000)
    print("seconds for unit masses at t = 1, by m a^2 / t:", *inertias)
    for coupling in (-4, -1, 0.1, 1, 10):
        row = (seconds_for(t=1, radius=math.sqrt(x), charges=(coupling, 1)) for x in inertias)
        print(f"g = {coupling:4}", *(f"{seconds:5.1f}" for seconds in row))
    for radius in (10, 100, 1000):
        print(f"t = 0.2, radius {radius}: {seconds_for(t=0.2, radius=radius):.1f} s")
    for system in CORNERS:
        seconds, table = timed(tabulate, n=math.inf, **system)
        print(
            f"{seconds:5.1f} s = {seconds / y:.2f} Y, P varies by {np.ptp(table.action):.1f}, "
            f"converged {table.converged}: {system}"
        )
    memory = peak_megabytes(f"tabulate(n=float('inf'), **{CORNERS[0]})")
    print(f"the first corner's memory: {memory:.0f} MB")
