"""Whether a run that says it converged is right, for drawn systems of two and three bodies."""

import warnings

import numpy as np
from few_bodies import Case

from pcdmx import simulate

RUNS = {
    "default": {},
    "short": {"sweeps": 100, "chains": 16},
    "hasty": {"sweeps": 60, "warmup": 32, "chains": 16},
    "long": {"sweeps": 20_000, "chains": 16},
}


def main(seeds: range = range(100)) -> None:
    misses: dict[str, list[float]] = {name: [] for name in RUNS}
    for seed in seeds:
        case = Case.drawn(seed)
        exact = case.energy()
        for name, length in RUNS.items():
            if name == "long" and seed % 5:
                continue
            with warnings.catch_warnings(action="ignore"):
                run = simulate(**case.arguments(), **length, rng=seed)
            miss = (run.energy - exact) / run.energy_error
            # The exact energy is that of these very slices.
            converged = all(problem.startswith("the timestep") for problem in run.problems)
            misses[name] += [miss] * converged
            if abs(miss) > 4 if converged else name == "default":
                print(
                    f"{seed}, {name}: {case}\n  {miss:+.1f} errors from {exact:.5f};", *run.problems
                )
    for name, found in misses.items():
        made = sum(name != "long" or seed % 5 == 0 for seed in seeds)
        print(
            f"{name}: {len(found)} of {made} converged{' (target 90%)' * (name == 'default')}; "
            f"they miss by {np.sqrt(np.mean(np.square(found))):.2f} errors in the mean square, "
            f"and by {np.abs(found).max():.1f} at most (target 5)"
        )
