"""Default tables of random potentials, against the slow solver: rightness, convergence and time.

Run by itself, it takes seeds and ranges such as `7 100-199`. The slow solver's values are kept in
build/expected; delete that folder after changing the solver.
"""

import math
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from timing import timed, yardstick

import pcdmx

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))

from random_potentials import Case, draw, expected  # noqa: E402

CACHE = ROOT / "build" / "expected"
DRAWS = range(1000)
SHARP = 1e-6  # the default `tol`: a reference that is less certain cannot show that it was missed


def reference(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The slow solver's action and uncertainty at the case's angles."""
    path = CACHE / f"{case.seed}.npz"
    if path.exists():
        with np.load(path) as kept:
            if kept.get("description") == str(case) and np.array_equal(kept["theta"], case.theta):
                return kept["action"], kept["uncertainty"]
    result = expected(case)
    CACHE.mkdir(parents=True, exist_ok=True)
    part = path.with_suffix(".part.npz")
    np.savez(part, theta=case.theta, description=str(case), **result._asdict())
    part.replace(path)
    return result.action, result.uncertainty


def read(case: Case, table: pcdmx.Table) -> tuple[np.ndarray, np.ndarray]:
    """pcdmx's action and stated error at the case's angles."""
    if case.n < math.inf:  # the default grid makes no promise between its rows
        rows = pcdmx.tabulate(**case.keywords, theta=case.theta)
        return rows.action, rows.error
    distance = case.radius * np.array(case.theta)
    return table(distance), table.error_at(distance)


def main(seeds: Iterable[int] = DRAWS) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    cases = [draw(seed) for seed in seeds]
    times, wrong, raised = [], [], []
    converged = points = judged = sharp = declined = 0
    for case in cases:
        right, uncertainty = reference(case)
        known = np.isfinite(uncertainty)
        points += len(known)
        judged += known.sum()
        sharp += np.sum(uncertainty < SHARP)
        try:
            seconds, table = timed(pcdmx.tabulate, **case.keywords)
            action, error = read(case, table)
        except Exception as failure:
            raised.append(case.seed)
            print(f"RAISED {failure!r}\n  {case}", flush=True)
            continue
        times.append(seconds)
        converged += table.converged
        if not table.converged:
            print(f"not converged in {seconds:.1f} s: {table.problems}\n  {case}", flush=True)

        # A table that has not converged may decline a point. One that has must give a number.
        stated = np.isfinite(error)
        declined += np.sum(known & ~stated)
        within = np.abs(action - np.where(known, right, 0)) <= error + 3 * uncertainty
        bad = known & np.where(stated, ~within, table.converged & ~np.isfinite(action))
        if bad.any():
            wrong.append(case.seed)
            print(f"WRONG\n  {case}", flush=True)
        for i in np.flatnonzero(bad):
            print(
                f"  theta {case.theta[i]:.9g}: {action[i]:.9f} +- {error[i]:.1g}, "
                f"not {right[i]:.9f} +- {uncertainty[i]:.1g}"
            )

    print(f"{len(cases)} draws")
    print(f"wrong beyond the stated error: {len(wrong)} (target 0) {wrong}")
    print(f"raised: {len(raised)} (target 0) {raised}")
    print(f"converged: {converged / len(cases):.1%} (target 99%)")
    print(
        f"the reference judged {judged / points:.1%} of {points} points, and {sharp / points:.1%} "
        f"to {SHARP:g}; pcdmx stated no finite error at {declined} of those judged"
    )
    if times:
        y = yardstick()
        for name, share, target in ("median", 0.5, 10), ("90th percentile", 0.9, 2):
            seconds = np.quantile(times, share)
            print(f"{name}: {seconds:.2f} s = Y/{y / seconds:.1f} (target Y/{target})")


def parse(words: list[str]) -> list[int]:
    ranges = (word.partition("-") for word in words)
    return [seed for low, _, high in ranges for seed in range(int(low), int(high or low) + 1)]


if __name__ == "__main__":
    main(parse(sys.argv[1:]) or DRAWS)
