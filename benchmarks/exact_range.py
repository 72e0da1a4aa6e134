"""The exact solver's error bounds, over draws from the whole stated range.

A default table, read between its rows, is held against a solution in which every cut-off differs.
"""

import math
import resource
import sys
import time
import warnings
from collections.abc import Iterable

import numpy as np
from stated_range import LARGEST_VARIATION, draw_system

import pcdmx

DRAWS = range(36)


def main(seeds: Iterable[int] = DRAWS) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    slowest, worst, missed, counted = 0.0, 0.0, 0, 0
    for seed in seeds:
        system, start = draw_system(seed), time.process_time()
        default = pcdmx.tabulate(n=math.inf, **system)
        seconds = time.process_time() - start
        variation = np.nanmax(default.action) - np.nanmin(default.action)
        if variation > LARGEST_VARIATION:
            print(f"{seed:3} {seconds:5.1f} s  outside the range", flush=True)
            continue
        theta = np.r_[0, (default.theta[1:] + 2 * default.theta[:-1]) / 3, math.pi]
        loose = pcdmx.tabulate(n=math.inf, **system, theta=theta, tol=1e-4)
        errors = loose.error + default.error_at(loose.distance)
        used = np.max(np.abs(loose.action - default(loose.distance)) / errors)
        converged = [table.converged for table in (loose, default)]
        print(
            f"{seed:3} {seconds:5.1f} s  variation {variation:5.1f}  difference/errors {used:.2f}  "
            f"{converged}  {[*system.values()]}",
            flush=True,
        )
        slowest, worst, counted = max(slowest, seconds), max(worst, used), counted + 1
        missed += not (all(converged) and used <= 1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{counted} systems, {missed} missed (target 0); slowest {slowest:.1f} CPU-seconds; "
        f"largest difference/errors {worst:.2f} (target 1); peak memory {memory:.0f} MB"
    )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or DRAWS)
