"""The one-body density matrix against distance, and the density over the sphere."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pcdmx._results import plots
from pcdmx._support import arguments as check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pcdmx._results.simulation import Simulation


def draw_one_body(run: "Simulation", ax: "Axes | None") -> "Axes":
    measured = np.flatnonzero(np.isfinite(run.condensate_fraction))
    if not len(measured):
        raise ValueError("this run has no one-body density matrix: it is measured only for bosons")
    ax = plots.axes(ax)
    errors = np.where(np.isfinite(run.one_body_error), run.one_body_error, np.nan)
    for index in measured:
        name = run.species[index].name or (f"species {index}" if run.species[1:] else "")
        label = plots.literal(f"{name}, " * bool(name)) + f"$T = {1 / run.parameters['t']:.3g}$"
        line, *_ = ax.errorbar(
            *(run.distance, run.one_body[index], errors[index]),
            marker="o",
            markersize=2,
            linewidth=1,
            label=label,
        )
        ax.axhline(run.condensate_fraction[index], color=line.get_color(), ls=":", linewidth=0.8)
    ax.set(xlabel=plots.DISTANCE_LABEL, ylabel="one-body density matrix $n(d)$")
    ax.set(xlim=(0, run.edges[-1]), ylim=(0, 1.1))
    ax.legend(frameon=False)
    return ax


def draw_density(run: "Simulation", ax: "Axes | None", species: int | None) -> "Axes":
    if run.density is None:
        raise ValueError("this run's density is uniform: it has no field and no positions")
    if species is None:
        species = next(i for i, kind in enumerate(run.species) if math.isfinite(kind.mass))
    species = check.whole("species", species, 0, len(run.species) - 1)
    ax = plots.axes(ax)
    image = ax.imshow(
        run.density[species], origin="lower", extent=(-180, 180, -1, 1), aspect="auto", vmin=0
    )
    for x, y, z in (place for kind in run.species for place in kind.positions or ()):
        ax.plot(math.degrees(math.atan2(y, x)), z, "r+", clip_on=False)
    name = plots.literal(run.species[species].name)
    ax.figure.colorbar(image, ax=ax, label=f"{name} density / mean".strip())
    ax.set(xlabel="longitude (degrees)", ylabel="height $z / a$", xticks=range(-180, 181, 90))
    return ax
