"""A shell of softly repelling bosons turns superfluid as it cools. Writes bose_gas.png."""

import matplotlib.pyplot as plt
import numpy as np

import pcdmx


def repulsion(d: np.ndarray) -> np.ndarray:
    return 4 * np.exp(-((d / 0.3) ** 2))


count, timestep = 24, 0.025
bosons = pcdmx.Species(mass=1, charge=0, count=count, statistics="bose")
gas = {"potential": repulsion, "action": "primitive", "chains": 16, "sweeps": 1000, "rng": 1}
runs = [pcdmx.simulate([bosons], n * timestep, n, **gas) for n in (4, 7, 10, 13, 18, 28)]

temperature = [1 / run.parameters["t"] for run in runs]
fraction = [run.superfluid_fraction for run in runs]
error = [run.superfluid_fraction_error for run in runs]
for row in zip(temperature, fraction, error, strict=True):
    print("T = {:5.2f}: superfluid fraction {:.4f} +- {:.4f}".format(*row))

figure, axes = plt.subplot_mosaic("FH;FC", figsize=(7.6, 4.6), layout="constrained")
axes["F"].errorbar(temperature, fraction, error, marker="o")
axes["F"].set(xlabel="temperature (hartree)", ylabel="superfluid fraction", xlim=0, ylim=(0, 1))
for panel, index in (("H", 0), ("C", -1)):
    runs[index].plot_paths(axes[panel], chain=1).set_title(f"T = {temperature[index]:.3g}")
figure.savefig("bose_gas.png", dpi=150)
