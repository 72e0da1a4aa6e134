"""The hydrogen plasma's isochore at zero timestep, beside the ideal gas. Writes isochore.png."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import pcdmx

RADIUS = 3.0  # r_s = 2.1
TIMES = np.array([0.75, 0.5, 0.375, 0.25])  # inverse temperatures, with the slowest runs first
RATES = (8, 16, 32)  # slices for each unit of time, so that all temperatures share their tables
HYDROGEN = [
    pcdmx.Species(mass=1, charge=-1, count=4, name="up", statistics="fermi"),
    pcdmx.Species(mass=1, charge=-1, count=4, name="down", statistics="fermi"),
    pcdmx.Species(mass=1836.15267, charge=1, count=8, name="p"),
]
LABELS = {
    "pressure": "pressure (hartree / bohr$^2$)",
    "energy": "energy (hartree)",
    "heat_capacity": "heat capacity ($k_B$)",
}


def main() -> None:
    neutral = [replace(kind, charge=0) for kind in HYDROGEN]  # which is exact at any timestep
    cases = [{"species": HYDROGEN, "t": t, "slices": round(r * t)} for t in TIMES for r in RATES]
    cases += [{"species": neutral, "t": t, "slices": 2} for t in TIMES]
    cases = [case | {"radius": RADIUS, "sweeps": 600, "rng": i} for i, case in enumerate(cases)]
    # The coarse runs warn of their timestep. `extrapolate` repeats any other problem.
    with ProcessPoolExecutor(2) as pool, warnings.catch_warnings():
        warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
        runs = pcdmx.sweep(cases, executor=pool, progress=True)
    plasma, ideal = runs[: -len(TIMES)], pcdmx.scalars(runs[-len(TIMES) :])

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    for ax, (name, label) in zip(axes, LABELS.items(), strict=True):
        limits = [
            pcdmx.extrapolate([run for run in plasma if run.parameters["t"] == t], name)
            for t in TIMES
        ]
        for t, (value, error) in zip(TIMES, limits, strict=True):
            print(f"T = {1 / t:.3f}: {name} {value:.4g} +- {error:.2g}")
        ax.errorbar(1 / TIMES, *np.transpose(limits), marker="o", label="8 electrons, 8 protons")
        ax.errorbar(1 / TIMES, ideal[name], ideal[f"{name}_error"], ls="--", label="ideal gas")
        ax.set(xlabel="temperature (hartree)", ylabel=label)
    axes[0].legend(frameon=False)
    figure.savefig("isochore.png", dpi=110)


if __name__ == "__main__":
    main()
