"""A spin-polarised electron gas, cooled to an eighth of its Fermi temperature.

Restricted paths go all the way, and the exact signed sum as far as its sign allows. Writes
electron_gas.png.
"""

import math

import matplotlib.pyplot as plt

import pcdmx

count, r_s = 9, 2.0
radius = r_s * math.sqrt(count) / 2  # each electron has the area pi r_s^2
fermi_energy = 2 / r_s**2  # of one spin

# A uniform background of charge +count exerts no force. With the electrons and with itself it has
# the energy (-1 + 1/2) count^2 <phi>, and the mean of 1 / chord over the sphere is 1 / radius.
background = -(count**2) / (2 * radius)

electrons = [pcdmx.Species(mass=1, charge=-1, count=count, statistics="fermi")]
gas = {"radius": radius, "potential": "chord", "bins": 16, "chains": 32, "rng": 1}
ways = (
    ("restricted paths", "free", "o-", {1: 500, 1 / 2: 600, 1 / 4: 800, 1 / 8: 500}),
    ("signed sum", None, "s", {1: 2000, 1 / 2: 6000}),  # the sweeps for each T / T_Fermi
)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
tables = None
for label, nodes, style, stages in ways:
    points = []
    for degeneracy, sweeps in stages.items():
        t, slices = 1 / (degeneracy * fermi_energy), round(6 / degeneracy)  # one timestep for all
        run = pcdmx.simulate(electrons, t, slices, **gas, nodes=nodes, sweeps=sweeps, tables=tables)
        tables = run.tables
        energy, error = (run.energy + background) / count, run.energy_error / count
        points.append((degeneracy, energy, error))
        print(f"{label}, T / T_F = {degeneracy:g}: {energy:.4f} +- {error:.4f} hartree an electron")
        if degeneracy in (1, 1 / 8):
            g, g_error = run.correlation[0], run.correlation_error[0]
            name = f"{label}, $T/T_F$ = {degeneracy:g}"
            right.errorbar(run.distance / r_s, g, g_error, fmt=style, mfc="none", label=name)
    left.errorbar(*zip(*points, strict=True), fmt=style, mfc="none", label=label)

left.set(xlabel="$T/T_F$", ylabel="energy of an electron (hartree)", xlim=0)
left.legend(title=f"{count} electrons, $r_s$ = {r_s:g}", frameon=False)
right.set(xlabel="$d / r_s$", ylabel="pair correlation $g(d)$", xlim=0, ylim=0)
right.legend(frameon=False)
figure.savefig("electron_gas.png", dpi=150)
