"""The exact solver's time, at the default tol and grid, beside its targets."""

import itertools
import math
import warnings

import numpy as np
from random_potentials import ATOM, aziz
from reference import PROTON
from stated_range import CARBON, HELIUM
from timing import best, peak_megabytes, timed, yardstick

from pcdmx import ConvergenceWarning, tabulate

HYDROGEN = {"charges": (1, -1), "masses": (PROTON, 1)}
COLD = [{"t": 200, "radius": 45, "charges": (1, -1)}, {"t": 240, "radius": 55, **HYDROGEN}]
GROUPS = {  # the target as a share of Y, and the systems
    "1 / d, where P varies by less than 35": (
        1 / 20,
        [
            {"t": 0.2},
            {"t": 0.2, "radius": 10},
            {"t": 0.2, "radius": 1000},
            {"t": 14, "radius": 13, **HYDROGEN},
            {"t": 29, "radius": 60, "charges": (1, -1)},
            {"t": 0.4, "radius": 0.1, "masses": (PROTON, PROTON)},
        ],
    ),
    "logarithms": (
        1 / 4,
        [
            {"t": 8, "radius": 40, "charges": (1, -1), "potential": "log-sin"},
            {"t": 3.7, "radius": 300, "masses": (PROTON, PROTON), "potential": "log-sin"},
            {"t": 12.2, "radius": 16.36, "charges": (1, -1), "potential": "log-tan"},
            {"t": 15, "radius": 18.38, "potential": "log-sin"},
        ],
    ),
    "P varies by up to 500": (
        1 / 2,
        [
            {"t": 0.05, "radius": 3, "masses": (HELIUM, HELIUM), "charges": (2, 2)},
            {"t": 0.065, "masses": (CARBON, CARBON), "charges": (6, 6)},
            {"t": 10, "masses": (PROTON, PROTON)},
            {"t": 200, "radius": 300, **HYDROGEN},
            {"t": 205, "radius": 69.1, "charges": (1, -1)},
            {"t": 1e5, "radius": 450},
            {"t": 0.2, "radius": 10, "potential": lambda d: d**-3.0},
        ],
    ),
    "steep walls": (
        1 / 4,
        [
            {"t": 1 / 40, "radius": 6, "masses": (ATOM, ATOM), "potential": aziz},
            {"t": 0.2, "potential": lambda d: d**-12.0},
        ],
    ),
    "bound states that reach the antipode": (1 / 2, COLD),
    "past the range": (1, [{"t": 1, "masses": (CARBON, CARBON), "charges": (6, 6)}]),
}
HEAVY = [GROUPS["logarithms"][1][2], GROUPS["P varies by up to 500"][1][1]]


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    y = yardstick()
    seconds = best(tabulate, 0.2, math.inf, delta=0.03, tol=1e-8)
    print(f"the paper's case to 1e-8: {seconds:.2f} s = Y/{y / seconds:.0f}")

    inertias = (1, 5, 10, 14, 20, 30, 100, 10_000)
    print(f"seconds (target {y / 10:.1f}), by (a / thermal length)^2 times 2:", *inertias)
    for heavy, coupling in itertools.product((1, 3), (-5.5, -4, 1, 10, 25)):
        spread = (1 + 1 / heavy) / 2
        pair = {"masses": (heavy, 1), "charges": (coupling * math.sqrt(spread), 1)}
        row = (timed(tabulate, 1, math.inf, **pair, radius=math.sqrt(x * spread)) for x in inertias)
        cells = (f"{seconds:5.1f}{'' if table.converged else '!'}" for seconds, table in row)
        print(f"masses {heavy}:1, g = {coupling:4}", *cells)

    for name, (share, group) in GROUPS.items():
        print(f"{name}: target {share * y:.1f} s")
        for system in group:
            seconds, table = timed(tabulate, n=math.inf, **system)
            variation = np.ptp(table.action[np.isfinite(table.action)])
            print(f"{seconds:5.1f} s, varies by {variation:3.0f}, {table.converged=}: {system}")

    for system in ({"t": 0.2, "radius": 10}, {"t": 10, "masses": (PROTON, PROTON)}, *HEAVY):
        one, two = (best(tabulate, n=math.inf, **system, threads=k, repeats=2) for k in (1, 2))
        print(f"a second thread gains {one / two:.2f} (target 1.7): {system}")
    for system in COLD:
        memory = peak_megabytes(f"tabulate(n=float('inf'), **{system})")
        print(f"{memory:.0f} MB (target 300): {system}")
