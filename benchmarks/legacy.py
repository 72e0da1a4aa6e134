"""method="legacy" against the published program, for the same samples."""

import warnings

import numpy as np
from timing import timed, yardstick

import legacy_fortran
from pcdmx import ConvergenceWarning, tabulate


def report(n: int, listing_seconds: float, **arguments: float) -> np.ndarray:
    runs = [
        [timed(tabulate, 0.2, n, method="legacy", threads=k, **arguments) for k in (1, 2)]
        for _ in range(5)
    ]
    one, two = listing_seconds / np.min([[seconds for seconds, _ in turn] for turn in runs], axis=0)
    print(f"n = {n}: listing {listing_seconds:.1f} s; {one:.0f}x on one thread, {two:.0f}x on two")
    return runs[0][0][1].samples


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)  # so few points are too few at n = 4
    report(2, yardstick(), samples=100_000)
    arguments = {"samples": 30_000, "tol": 10}  # its own stopping rule takes the listing hours
    seconds, (_, counts) = timed(legacy_fortran.run, legacy_fortran.PUBLISHED, 0.2, 4, **arguments)
    np.testing.assert_array_equal(report(4, seconds, **arguments), counts)
