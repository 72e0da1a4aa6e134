"""The energy against the number of slices, for both actions. Draws docs/timestep.png."""

import math
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from reference import PROTON, rows

from pcdmx import simulate

PICTURE = Path(__file__).parents[1] / "docs" / "timestep.png"
LABELS = {"table": 'end points, action="table"', "pair": 'whole links, action="pair"'}
SLICES = {"table": (4, 16, 64, 256), "pair": (4, 8, 16, 32, 64)}
# The arguments, and the sweeps times the square root of the slices.
SYSTEMS = {
    "Hydrogen": ({"species": [(math.inf, 1, 1), (1, -1, 1)], "t": 1}, 40_000),
    "H$_2^+$": ({"species": [(PROTON, 1, 2), (1, -1, 1)], "t": 1}, 16_000),
    "Plasma, 8 + 8": ({"species": [(PROTON, 1, 8), (1, -1, 8)], "t": 0.8, "radius": 3}, 1000),
}


def energies(system: dict, effort: int, action: str) -> np.ndarray:
    """[energy or error, slices]."""
    runs = [
        simulate(**system, slices=m, action=action, sweeps=round(effort / math.sqrt(m)), rng=m)
        for m in SLICES[action]
    ]
    print(
        f"  {action:5}",
        *(f"{r.paths.shape[2]}: {r.energy:.4f}({r.energy_error:.4f})" for r in runs),
    )
    return np.transpose([(run.energy, run.energy_error) for run in runs])


def end_point_limit(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """By E + a tau ln(tau) + b tau + c tau^(3/2)."""
    tau = 1 / np.array(SLICES["table"])
    weights = np.linalg.inv(np.transpose([tau**0, tau * np.log(tau), tau, tau**1.5]))[0]
    return weights @ values, np.linalg.norm(weights * errors)


def main() -> None:
    warnings.filterwarnings("ignore", "the timestep [^;]*;[^;]*$")  # which is what is shown
    figure = Figure(figsize=(9, 3), layout="constrained")
    for ax, (name, (system, effort)) in zip(figure.subplots(1, 3), SYSTEMS.items(), strict=True):
        print(name)
        found = {action: energies(system, effort, action) for action in SLICES}
        values, errors = found["pair"][:, -2:]
        limit, error = np.average(values, weights=errors**-2), np.sum(errors**-2) ** -0.5
        fitted, fit_error = end_point_limit(*found["table"])
        print(f"  limits: links {limit:.4f}({error:.4f}), end points {fitted:.4f}({fit_error:.4f})")
        if name == "Hydrogen":
            limit = rows("thermal")[0]["energy"]
        ax.axhline(0, color="0.6", linewidth=0.8)
        for action, (values, errors) in found.items():
            ax.errorbar(
                SLICES[action], values - limit, errors, marker="o", ms=4, label=LABELS[action]
            )
        ax.set(title=f"{name}: E = {limit:.2f}", xscale="log", xlabel="slices")
        ax.set_xticks(SLICES["table"], map(str, SLICES["table"]))
        ax.minorticks_off()
    figure.axes[0].set_ylabel("error in the energy / hartree")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(PICTURE, dpi=110)
