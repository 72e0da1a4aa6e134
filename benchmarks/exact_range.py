"""Draw systems from the whole stated range, and hold the exact solver to its error bounds.

Usage: python benchmarks/exact_range.py [DRAWS [FIRST_SEED]]
"""

import math
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import pcdmx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from stated_range import LARGEST_VARIATION, draw_system


def main(draws: int = 60, first_seed: int = 0) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    slowest, worst, missed, counted = 0.0, 0.0, 0, 0
    for seed in range(first_seed, first_seed + draws):
        system = draw_system(seed)
        start = time.perf_counter()
        default = pcdmx.tabulate(n=math.inf, **system)
        seconds = time.perf_counter() - start
        if np.ptp(default.action) > LARGEST_VARIATION:
            print(f"{seed:3} outside the range, {seconds:.1f} s", flush=True)
            continue
        theta = np.r_[0, (default.theta[1:] + 2 * default.theta[:-1]) / 3, math.pi]
        loose, tight = (
            pcdmx.tabulate(n=math.inf, **system, theta=theta, tol=tol) for tol in (1e-5, 1e-7)
        )
        used = np.max(np.abs(loose.action - tight.action) / (loose.error + tight.error))
        spline = np.max(np.abs(default(tight.distance) - tight.action))
        converged = [table.converged for table in (loose, default, tight)]
        print(
            f"{seed:3} {seconds:5.1f} s  variation {np.ptp(default.action):4.1f}  "
            f"difference/errors {used:.2f}  spline {spline:.0e}  {converged}  {[*system.values()]}",
            flush=True,
        )
        slowest, worst, counted = max(slowest, seconds), max(worst, used), counted + 1
        missed += not all(converged) or used > 1 or spline > 1e-6
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{counted} systems, {missed} missed; slowest {slowest:.1f} s; "
        f"largest difference/errors {worst:.2f}; peak memory {memory:.0f} MB"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
