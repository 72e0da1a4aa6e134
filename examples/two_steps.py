"""Eight electrons and eight protons on a sphere, in the paper's two steps. Writes plasma.png."""

import itertools
import math

import matplotlib.pyplot as plt

import pcdmx

t, slices, radius = 0.8, 16, 3.0
up = pcdmx.Species(mass=1, charge=-1, count=4, name="up", statistics="fermi")
down = pcdmx.Species(mass=1, charge=-1, count=4, name="down", statistics="fermi")
protons = pcdmx.Species(mass=1836.15267, charge=1, count=8, name="p")

# Step 1: the action of a link of e-e, e-p and p-p, for one timestep. Spin does not change it.
exact = {"t": t / slices, "n": math.inf, "radius": radius, "off_diagonal": True, "tol": 1e-5}
tables = [
    pcdmx.tabulate(**exact, masses=(a.mass, b.mass), charges=(a.charge, b.charge))
    for a, b in itertools.combinations_with_replacement([up, protons], 2)
]

# Step 2: the plasma, with the product of those pair actions.
species = [up, down, protons]
plasma = pcdmx.simulate(species, t, slices, radius=radius, tables=tables, sweeps=1000, rng=1)
print(plasma)

ax = plt.subplots(figsize=(5.4, 3.8), layout="constrained")[1]
for label, g, error in zip(
    plasma.labels, plasma.correlation, plasma.correlation_error, strict=True
):
    if not label.startswith("down"):  # those mirror the up spins'
        ax.errorbar(plasma.distance, g, error, label=label)
ax.set_yscale("symlog", linthresh=1)  # logarithmic above 1, for the atoms' peak
ax.set_yticks(ticks := [0, 0.5, 1, 2, 5, 10], map(str, ticks))
ax.set(xlabel="$d$ (bohr)", ylabel="pair correlation $g(d)$", xlim=(0, 5), ylim=0)
ax.legend(frameon=False)
ax.figure.savefig("plasma.png", dpi=150)
