"""The plasma's isochore in the cold, by restricted paths: atoms form, and then molecules.

Sixteen electrons and sixteen protons, at the density of plasma.py. Writes cold_hydrogen.png.
"""

import math

import matplotlib.pyplot as plt
import numpy as np

import pcdmx

up = pcdmx.Species(mass=1, charge=-1, count=8, name="up", statistics="fermi")
down = pcdmx.Species(mass=1, charge=-1, count=8, name="down", statistics="fermi")
protons = pcdmx.Species(mass=1836.15267, charge=1, count=16, name="p")
timestep = 1 / 8
system = {"radius": 3 * math.sqrt(2), "nodes": "free", "chains": 16, "bins": 130, "rng": 1}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
titles = {"up-p": "electron and proton", "p-p": "two protons", "up-down": "opposite spins"}
run = None
for slices, sweeps in ((4, 400), (10, 400), (20, 800), (32, 1600)):
    t = slices * timestep
    earlier = {"start": run, "tables": run.tables} if run else {}
    run = pcdmx.simulate(
        [up, down, protons], t, slices, **system, **earlier, sweeps=sweeps, warmup=sweeps // 3
    )
    # A molecule's protons are about 0.37 bohr apart.
    close = 15 * run.histogram[run.labels.index("p-p"), run.distance < 0.7].sum()
    print(run, f"mean number of protons within 0.7 bohr of one: {close:.2f}\n", sep="\n")
    for ax, label in zip(axes, titles, strict=True):
        row = run.labels.index(label)
        g, error = run.correlation[row], run.correlation_error[row]
        ax.errorbar(run.distance, g, np.minimum(error, g), label=f"{1 / t:g}")

for ax, title in zip(axes, titles.values(), strict=True):
    ax.set(title=title, xlabel="$d$ (bohr)", xlim=(0, 2), ylim=0)
axes[0].set_ylabel("pair correlation $g(d)$")
axes[0].legend(title="$T$ (hartree)", frameon=False)
figure.savefig("cold_hydrogen.png", dpi=150)
