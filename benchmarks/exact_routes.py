"""The exact solver's two routes against each other, at strong coupling and long thermal lengths.

A very heavy partner takes eigenstates and their tails, and an infinite one takes squared kernels.
They share no cut-off, so this sees a fault that two solutions by one route would have in common.
"""

import math
import sys
import warnings
from collections.abc import Iterable

import numpy as np
from stated_range import LARGEST_VARIATION

import pcdmx

DRAWS = range(100)
HEAVY = 1e13  # its recoil changes P by about 1e-11
THETA = np.linspace(0, math.pi, 25)


def draw(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    potential = str(rng.choice(["geodesic", "chord", "log-sin", "log-tan"], p=[0.4, 0.4, 0.1, 0.1]))
    if potential.startswith("log"):
        charge = rng.choice([-1, 1]) * rng.uniform(5, 60)
    else:
        charge = -rng.uniform(2, 15) if seed % 3 == 0 else 10 ** rng.uniform(1, 3.3)
    radius = 10 ** rng.uniform(-0.5, 0.35)
    return {"charges": (float(charge), 1), "radius": radius, "potential": potential}


def main(seeds: Iterable[int] = DRAWS) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    shares, flagged = [], 0
    for seed in seeds:
        system = draw(seed)
        heavy, fixed = (
            pcdmx.tabulate(1, math.inf, masses=(mass, 1), theta=THETA, **system)
            for mass in (HEAVY, math.inf)
        )
        variation = np.nanmax(fixed.action) - np.nanmin(fixed.action)
        if variation > LARGEST_VARIATION:
            continue
        shares.append(np.nanmax(np.abs(heavy.action - fixed.action) / (heavy.error + fixed.error)))
        converged = [table.converged for table in (heavy, fixed)]
        flagged += not all(converged)
        print(
            f"{seed:3}  variation {variation:5.1f}  difference/errors {shares[-1]:.2f}  "
            f"{converged}  {[*system.values()]}",
            flush=True,
        )
    print(
        f"{len(shares)} systems, {flagged} flagged (target 0); "
        f"largest difference/errors {max(shares):.2f} (target 1)"
    )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or DRAWS)
