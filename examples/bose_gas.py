"""Bosons on a shell: a helium film as it cools, and a gas that sags. Writes bose_gas.png."""

import math

import matplotlib.pyplot as plt
import numpy as np

import pcdmx


def aziz(d: np.ndarray) -> np.ndarray:
    """In kelvin, with d in angstrom: Aziz, Nain, Carley, Taylor, McConville (1979)."""
    x = d / 2.9673
    damping = np.exp(-(np.maximum(1.241314 / x - 1, 0) ** 2))
    dispersion = 1.3732412 / x**6 + 0.4253785 / x**8 + 0.1781 / x**10
    return 10.8 * (544850.4 * np.exp(-13.353384 * x) - damping * dispersion)


def repulsion(d: np.ndarray) -> np.ndarray:
    return 4 * np.exp(-((d / 0.3) ** 2))


def gravity(points: np.ndarray) -> np.ndarray:
    return 4 * points[..., 2]


# Each stage starts from the last, and at one timestep all share a table.
helium = pcdmx.Species(mass=0.0825137, charge=0, count=16, statistics="bose")
film = {"radius": math.sqrt(16 / 0.0432 / (4 * math.pi)), "potential": aziz, "bins": 25}
runs, earlier = [], {}
for slices in (14, 20, 28, 40, 60):
    run = pcdmx.simulate([helium], slices / 40, slices, **film, **earlier, chains=8, rng=1)
    runs, earlier = [*runs, run], {"start": run, "tables": run.tables}

temperature = [1 / run.parameters["t"] for run in runs]
superfluid = [(run.superfluid_fraction, run.superfluid_fraction_error) for run in runs]
condensate = [(run.condensate_fraction[0], run.condensate_fraction_error[0]) for run in runs]
for kelvin, *both in zip(temperature, superfluid, condensate, strict=True):
    line = "{:.2f} K: superfluid {:.3f} +- {:.3f}, condensate {:.3f} +- {:.3f}"
    print(line.format(kelvin, *both[0], *both[1]))

bosons = pcdmx.Species(mass=1, charge=0, count=24, statistics="bose")
gas = {"potential": repulsion, "action": "primitive", "chains": 16, "sweeps": 1000, "rng": 1}
shell = pcdmx.simulate([bosons], 0.4, 16, field=gravity, **gas)
print(shell)

figure, axes = plt.subplot_mosaic("FN;PD", figsize=(9, 6.6), layout="constrained")
for name, values in ("superfluid", superfluid), ("condensate", condensate):
    axes["F"].errorbar(temperature, *np.transpose(values), marker="o", markersize=4, label=name)
axes["F"].set(xlabel="temperature (K)", ylabel="fraction", xlim=0, ylim=(0, 1.1))
axes["F"].set_title("16 helium atoms")
axes["F"].legend(frameon=False)
for run in runs[::2]:
    run.plot_one_body(axes["N"])
axes["N"].set(xlabel="geodesic distance $d$ (angstrom)", title="Their one-body density matrix")
runs[-1].plot_paths(axes["P"]).set_title(f"Their paths at {temperature[-1]:.2f} K")
shell.plot_density(axes["D"]).set_title("24 soft bosons under gravity")
figure.savefig("bose_gas.png", dpi=130)
