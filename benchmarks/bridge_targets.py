"""The Monte Carlo's time to reach a tolerance, on two threads, beside its targets."""

import numpy as np
from quadrature import plane_action
from reference import PROTON
from timing import timed, yardstick

from pcdmx import action, tabulate

PROTONS = {"t": 0.1, "n": 8, "masses": (PROTON, PROTON), "tol": 1e-3}
STRONG = {"t": 1, "n": 16, "charges": (5, 5), "tol": 1e-3}
# Each case, and how many times faster than Y it should be.
TABLES = {
    "t = 0.2, n = 64, to 1e-4": ({"t": 0.2, "n": 64, "tol": 1e-4}, 10),
    "t = 0.2, n = 7, to 1e-5": ({"t": 0.2, "n": 7, "tol": 1e-5}, 3),
    "Z1 Z2 = 25, t = 1, n = 16": (STRONG, 2),
    "two protons, t = 0.1, n = 8": (PROTONS | {"theta": [0.002, 0.005, 0.01, 0.03]}, 20),
}
CHECKED_LINKS = 16  # up to which the spectral method is quick, for unit masses
NEAR = [(0.2, 0), (0.4, 0.3), (0.5, 1), (0.3, 0.1)]
LINKS = {
    "t = 0.2, n = 64, to 1e-4": (NEAR, {"t": 0.2, "n": 64, "tol": 1e-4}),
    "t = 0.2, n = 7, to 3e-5": (NEAR, {"t": 0.2, "n": 7, "tol": 3e-5}),
    "Z1 Z2 = 25, t = 1, n = 16": (NEAR, STRONG),
    "two protons, t = 0.1, n = 8": ([(0, 0), (0.005, 0), (0.002, 1), (0.008, 0.3)], PROTONS),
}


def reference(case: dict) -> np.ndarray | None:
    if "masses" in case:  # a thermal length of 0.01 radii does not feel the curvature
        return np.array([plane_action(d, case["t"], case["n"], PROTON / 2) for d in case["theta"]])
    if case["n"] <= CHECKED_LINKS:
        return tabulate(**case | {"tol": case["tol"] / 100}, method="spectral").action
    return None


def main() -> None:
    y = yardstick()
    tabulate(0.2, 3, theta=1)
    for name, (case, target) in TABLES.items():
        runs = [timed(tabulate, **case, rng=seed, threads=2) for seed in range(3)]
        seconds, tables = np.median([run[0] for run in runs]), [run[1] for run in runs]
        line = f"{name:28} {seconds:5.2f} s = Y/{y / seconds:.1f}; target Y/{target}"
        line += f"; converged {all(table.converged for table in tables)}"
        if (exact := reference(case)) is not None:
            misses = [(table.action - exact) / table.error for table in tables]
            line += f"; RMS miss {np.sqrt(np.mean(np.square(misses))):.2f} errors"
        print(line)
    for name, (ends, case) in LINKS.items():
        seconds, found = timed(action, *ends, **case, rng=0, threads=2)
        print(f"action, {name:28} {seconds:5.2f} s; converged {found.converged}")
