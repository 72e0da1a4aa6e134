"""The Monte Carlo's error bars over a wide draw of systems, against the spectral method."""

import itertools
import time

import numpy as np
from sampled_range import deviations

SECONDS = 100


def main() -> None:
    deadline, found = time.monotonic() + SECONDS, []
    for seed in itertools.count():
        found.append(deviations(seed, max_seconds=3))
        if time.monotonic() > deadline:
            break
    misses = np.concatenate(found)
    skipped = sum(len(rows) == 0 for rows in found)
    print(
        f"{len(found)} systems, of which {skipped} warned or had no reference; {len(misses)} rows"
    )
    print(
        f"miss over error: mean {misses.mean():.2f} (target 0), "
        f"RMS {np.sqrt(np.mean(misses**2)):.2f} (target 1), largest {np.abs(misses).max():.1f}"
    )
