"""The action of links against the exact one, over thermal links that no fit has seen."""

import math

import numpy as np
import thermal_links
from timing import best

import pcdmx

LINKS = 1500
HYDROGEN = {"masses": (math.inf, 1), "charges": (1, -1)}
CASES = [
    *(("e-e", t, {}) for t in (1 / 16, 1 / 8, 1 / 4, 1)),
    *(("e, fixed p", t, HYDROGEN) for t in (1 / 16, 1 / 8, 1 / 4, 1)),
    ("e, positron", 1 / 8, {"charges": (1, -1)}),
    ("e, fixed carbon", 1 / 16, {"masses": (math.inf, 1), "charges": (6, -1)}),
    ("e-e, log-tan", 1 / 8, {"potential": "log-tan"}),
    ("e-e, exp(-2d) / d", 1 / 8, {"potential": lambda d: np.exp(-2 * d) / d}),
    ("a narrow well", 1 / 8, {"potential": lambda d: -4 * np.exp(-10 * (d - 1.2) ** 2)}),
]


def main() -> None:
    print("radius 1. Targets: gain >= 20 if mu a^2 / t >= 4, claim 1/3 to 3, cost <= 2")
    print(f"{'':18}      t  mu a^2/t  end points     link   gain  claim   cost")
    for name, t, system in CASES:
        table = pcdmx.tabulate(t, math.inf, **system, off_diagonal=True)
        vectors = thermal_links.drawn(table, LINKS, seed=7)
        exact = thermal_links.exact_action(table, vectors, tol=1e-4)
        error, end_point_error = thermal_links.rms_errors(table, vectors, exact)
        diagonal, whole = (
            best(pcdmx.tabulate, t, math.inf, **system, off_diagonal=links, repeats=3)
            for links in (False, True)
        )
        inertia = 1 / sum(t / mass for mass in table.parameters["masses"])
        print(
            f"{name:18} {t:6.4g} {inertia:9.2g} {end_point_error:11.1e} {error:8.1e} "
            f"{end_point_error / error:6.0f} {table.link_error / error:6.2f} "
            f"{whole / diagonal:6.1f} ({whole:.2f} s)"
        )
