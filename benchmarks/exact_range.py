"""The exact solver's error bounds, over draws from the whole stated range."""

import math
import resource
import sys
import warnings
from collections.abc import Iterable

import numpy as np
from stated_range import LARGEST_VARIATION, draw_system
from timing import timed, yardstick

import pcdmx

DRAWS = range(27)


def main(seeds: Iterable[int] = DRAWS) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    slowest, worst, missed, counted = 0.0, 0.0, 0, 0
    for seed in seeds:
        system = draw_system(seed)
        seconds, default = timed(pcdmx.tabulate, n=math.inf, **system)
        if np.isinf(default.action).any() or np.ptp(default.action) > LARGEST_VARIATION:
            print(f"{seed:3} outside the range, {seconds:.1f} s")
            continue
        theta = np.r_[0, (default.theta[1:] + 2 * default.theta[:-1]) / 3, math.pi]
        loose = pcdmx.tabulate(n=math.inf, **system, theta=theta, tol=1e-4)
        tight = pcdmx.tabulate(n=math.inf, **system, theta=theta)
        used = np.max(np.abs(loose.action - tight.action) / (loose.error + tight.error))
        spline = np.max(np.abs(default(tight.distance) - tight.action))
        converged = [table.converged for table in (loose, default, tight)]
        print(
            f"{seed:3} {seconds:5.1f} s  variation {np.ptp(default.action):4.1f}  "
            f"difference/errors {used:.2f}  spline {spline:.0e}  {converged}  {[*system.values()]}",
        )
        slowest, worst, counted = max(slowest, seconds), max(worst, used), counted + 1
        missed += not all(converged) or used > 1 or spline > 1e-6
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{counted} systems, {missed} missed; slowest {slowest / yardstick():.2f} Y; "
        f"largest difference/errors {worst:.2f}; peak memory {memory:.0f} MB"
    )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or DRAWS)
