"""Eight electrons and eight protons on a sphere, in the paper's two steps. Writes plasma.png."""

import itertools
import math

import pcdmx

t, slices, radius = 0.8, 16, 3.0
species = [
    pcdmx.Species(mass=1, charge=-1, count=8, name="e"),
    pcdmx.Species(mass=1836.15267, charge=1, count=8, name="p"),
]

# Step 1: the exact pair action of e-e, e-p and p-p, for one timestep.
tables = [
    pcdmx.tabulate(
        t / slices,
        math.inf,
        radius=radius,
        masses=(first.mass, second.mass),
        charges=(first.charge, second.charge),
        tol=1e-5,
    )
    for first, second in itertools.combinations_with_replacement(species, 2)
]

# Step 2: the plasma, with the product of those pair actions.
plasma = pcdmx.simulate(species, t, slices, radius=radius, tables=tables, sweeps=2000, rng=1)
print(plasma)
plasma.plot().figure.savefig("plasma.png", dpi=150)
