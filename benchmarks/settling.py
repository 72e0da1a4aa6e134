"""Whether runs that say they converged are unbiased, over many seeds."""

import warnings

import numpy as np
from reference import PROTON

from pcdmx import Simulation, simulate
from pcdmx._simulation.summary import TIMESTEP


def show(name: str, runs: list[Simulation], exact: float, exact_error: float = 0) -> None:
    """The timestep does not count against a run, as `exact` has the same."""
    trusted = [run for run in runs if all(each.startswith(TIMESTEP) for each in run.problems)]
    energies, errors = np.transpose([(run.energy, run.energy_error) for run in trusted])
    misses, warmups = (energies - exact) / errors, [run.parameters["warmup"] for run in runs]
    doubt = np.hypot(len(trusted) ** -0.5, exact_error / errors.mean())
    print(
        f"{name}: {len(trusted)} of {len(runs)} converged, after {min(warmups)} to {max(warmups)} "
        f"sweeps; they miss by {misses.mean():+.2f} +- {doubt:.2f} errors (target 0), "
        f"with a scatter of {misses.std(ddof=1):.2f} (target 1)"
    )


def main() -> None:
    crystal = {"species": [(1e16, 1, 20)], "t": 1e4, "slices": 1, "potential": "chord"}
    plasma = {"species": [(1, -1, 8), (PROTON, 1, 8)], "t": 0.8, "slices": 16, "radius": 3}
    with warnings.catch_warnings(action="ignore"):
        runs = [simulate(**crystal, action="primitive", sweeps=500, rng=s) for s in range(16)]
        show("Thomson's 20 charges", runs, 150.881568334 + 38.5 / 1e4)
        long = simulate(**plasma, action="table", sweeps=3000, warmup=500, rng=100)
        short = {"tables": long.tables, "sweeps": 100, "chains": 32}
        runs = [simulate(**plasma, **short, rng=seed) for seed in range(30)]
        show("the plasma", runs, long.energy, long.energy_error)
