"""The study's pictures."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pcdmx._paper.study import LINKS, MODELS, POTENTIALS, PUBLISHED, RADII, SIDES, Study
from pcdmx._results import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"listing": "the listing's integral", "sphere": "the true sphere"}
_LINE: dict[str, Any] = {"ratio": True, "marker": ""}


def figure_one(study: Study) -> "Figure":
    picture = plots.figure((10.5, 10.5))
    panels = picture.subplots(3, 2)
    for model, (top, middle, bottom) in zip(MODELS, panels.T, strict=True):
        for index, n in enumerate(LINKS):
            study.table(model, n).plot(top, **_LINE, label=f"$n = {n}$")
            label = "published, Table I" if n == LINKS[-1] else None
            top.plot(0, PUBLISHED[n][1], "D", color=f"C{index}", ms=4, clip_on=False, label=label)
        for potential, dashes in zip(POTENTIALS, ("-", "--", "-"), strict=True):
            study.table(model, 2, potential).plot(middle, **_LINE, ls=dashes, label=potential)
        for radius in RADII:
            study.table(model, 2, radius=radius).plot(bottom, **_LINE, label=f"$a = {radius:g}$")
        limit = plots.links_label(math.inf) + (" (sphere)" if model == "listing" else "")
        study.table("sphere", math.inf).plot(top, **_LINE, color="k", label=limit)
        if model == "listing":
            program = study.table("program", 2)
            label = "published program, geodesic"
            middle.plot(program.distance[::2], program.ratio[::2], "k.", ms=3, label=label)
        top.set(title=f"{_TITLES[model]}: geodesic potential, $a = 1$", xlim=(0, math.pi))
        top.set_ylim(bottom=0)
        middle.set(title="$n = 2$, $a = 1$", xlim=(0, math.pi), ylim=(0.4, 1.3))
        bottom.set(title="$n = 2$, geodesic potential", xlim=(0, 4), ylim=(0.4, 1.3))
        for ax in (top, middle, bottom):
            place = "upper right" if ax is top and model == "listing" else "lower center"
            ax.legend(frameon=False, fontsize="small", ncols=2, loc=place)
    return picture


def table_one(study: Study) -> "Figure":
    picture = plots.figure((9, 3.8))
    inverse = 1 / np.array(LINKS)
    limits = (study.table("sphere", math.inf).action[0], 0)
    for index, ax in enumerate(map(plots.axes, picture.subplots(1, 2))):
        ax.plot(inverse, [PUBLISHED[n][index] for n in LINKS], "kD", ms=4, label="published")
        for model in MODELS:
            rows = np.array([study.contact(model, n) for n in LINKS])[:, 2 * index :]
            ax.errorbar(inverse, rows[:, 0], rows[:, 1], fmt=".-", label=_TITLES[model])
        ax.plot(0, limits[index], "C1*", ms=10, clip_on=False, label=plots.links_label(math.inf))
        name = ("P", "R")[index]
        ax.set(xlabel="$1 / n$", ylabel=f"$2{name}(0.03) - {name}(0.06)$", xlim=(0, 0.52))
        ax.set_ylim(bottom=0)
        ax.legend(frameon=False)
    return picture


def flat_square(study: Study) -> "Figure":
    picture = plots.figure()
    ax = picture.add_subplot()
    study.table("sphere", 2).plot(ax, **_LINE, color="k", linewidth=2.5, label="sphere, $a = 1$")
    for side in SIDES:
        label = f"flat square, side ${side}$".replace("pi", r"\pi")
        study.square(side).plot(ax, **_LINE, label=label)
    ax.set_title("$n = 2$: the peak needs room, not curvature")
    return picture


FIGURES: dict[str, Callable[[Study], "Figure"]] = {
    "figure1": figure_one,
    "table1": table_one,
    "square": flat_square,
}
