"""Seeded draws of finite-n tables, on which the Monte Carlo can be held to the spectral method."""

import math
import warnings

import numpy as np

from pcdmx import ConvergenceWarning, tabulate

MASSES = [(1, 1), (1, 4), (math.inf, 1), (2, math.inf)]
POTENTIALS = ["geodesic", "chord", "log-tan", "log-sin"]


def draw_case(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    case = {
        "t": between(0.15, 4),
        "n": int(random.choice([2, 3, 4, 5, 7, 10, 16])),
        "masses": MASSES[random.integers(len(MASSES))],
        "potential": POTENTIALS[random.integers(len(POTENTIALS))],
        "theta": sorted([between(0.01, 0.3), between(0.3, 1.5), random.uniform(1.5, math.pi)]),
    }
    coupling, kind = between(0.1, 25) / math.sqrt(case["t"]), random.random()
    if kind < 0.4:
        case["core"] = between(0.05, 0.6)
        case["theta"][0] += case["core"]
        coupling *= -0.2 if kind < 0.25 else 1
    if case["potential"].startswith("log"):  # keep the variance finite in the well
        coupling = math.copysign(min(abs(coupling), 1.5 * case["n"] / case["t"]), coupling)
    return case | {"charges": (coupling, 1)}, {"tol": between(2e-4, 3e-3), "rng": seed}


def deviations(seed, samples=None, **options):
    """Each row's miss in units of its error; nothing if either method warns or refuses."""
    case, goal = draw_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            exact = tabulate(**case, method="spectral", tol=1e-6, **options)
        except ValueError:
            return np.empty(0)
        rows = np.isfinite(exact.action) & (exact.error < 1e-5)
        sampled = tabulate(**case, **goal, samples=samples, **options)
    if not sampled.converged:
        return np.empty(0)
    return (sampled.action[rows] - exact.action[rows]) / np.hypot(sampled.error, exact.error)[rows]
