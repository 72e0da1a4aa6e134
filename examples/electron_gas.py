"""A spin-polarised electron gas at a given r_s, and its exchange hole. Writes electron_gas.png."""

import math

import matplotlib.pyplot as plt

import pcdmx

count, r_s, degeneracy = 9, 2.0, 1.0  # the last is T / T_Fermi
radius = r_s * math.sqrt(count) / 2  # each electron has the area pi r_s^2
t = r_s**2 / (2 * degeneracy)  # the Fermi energy of one spin is 2 / r_s^2

# A uniform background of charge +count exerts no force. With the electrons and with itself it has
# the energy (-1 + 1/2) count^2 <phi>, and the mean of 1 / chord over the sphere is 1 / radius.
background = -(count**2) / (2 * radius)

ax = plt.subplots(figsize=(5.4, 3.8), layout="constrained")[1]
gas = {"t": t, "slices": 8, "radius": radius, "potential": "chord", "bins": 24, "rng": 1}
tables = None
for statistics, sweeps in (("boltzmann", 1000), ("fermi", 3000)):
    electrons = pcdmx.Species(mass=1, charge=-1, count=count, statistics=statistics)
    run = pcdmx.simulate([electrons], **gas, sweeps=sweeps, tables=tables)
    tables = run.tables
    energy, error = (run.energy + background) / count, run.energy_error / count
    print(f"{statistics}: {energy:.4f} +- {error:.4f} hartree an electron, sign {run.sign:.3f}")
    g, g_error = run.correlation[0], run.correlation_error[0]
    ax.errorbar(run.distance / r_s, g, g_error, marker=".", label=statistics.capitalize())

ax.set(xlabel="$d / r_s$", ylabel="pair correlation $g(d)$", xlim=0, ylim=(0, 1.3))
ax.legend(title=f"{count} electrons, $r_s$ = {r_s:g}, $T/T_F$ = {degeneracy:g}", frameon=False)
ax.figure.savefig("electron_gas.png", dpi=150)
