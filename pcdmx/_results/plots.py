"""Pictures of results, in one style. Matplotlib is imported only when one is drawn."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcdmx._support.extras import optional
from pcdmx._support.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pcdmx._results.levels import Levels
    from pcdmx._results.simulation import Simulation
    from pcdmx._results.table import Table

DISTANCE_LABEL = "geodesic distance $d$ (bohr)"
RATIO_LABEL = r"$P\,/\,t\phi$"
_SIZE = (5.4, 3.8)
_GUIDE: dict[str, Any] = {"color": "0.55", "linestyle": (0, (4, 3)), "linewidth": 0.8, "zorder": 1}
_PRIMITIVE_LABEL = r"primitive, $t\phi$"


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or new axes that pyplot can show."""
    if ax is None:
        ax = optional("matplotlib.pyplot").subplots(figsize=_SIZE, layout="constrained")[1]
    assert ax is not None
    ax.minorticks_on()
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def figure(size: tuple[float, float] = _SIZE) -> "Figure":
    """A figure that needs no screen."""
    return optional("matplotlib.figure").Figure(figsize=size, layout="constrained")


def check_picture_path(path: Path) -> None:
    kinds = figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in kinds:
        raise ValueError(f"{path} names no picture format; end it with .png, .pdf or .svg")
    tex = optional("matplotlib").rcParams["pgf.texsystem"]
    if path.suffix.lower() == ".pgf" and not shutil.which(tex):
        raise ValueError(f"{path} needs TeX, and {tex} is not installed; end it with .pdf or .svg")
    check_writable(path)


def save(picture: "Figure", path: Path) -> None:
    with replacing(path) as scratch:
        picture.savefig(scratch, format=path.suffix[1:].lower(), dpi=200)


def save_drawing(draw: "Callable[[Axes], object]", path: Path) -> None:
    picture = figure()
    draw(picture.add_subplot())
    save(picture, path)


def literal(name: str) -> str:
    """A label that shows a user's `name` as it is.

    Matplotlib takes text between dollars for mathematics, and leaves a label that starts with an
    underscore out of the legend. An empty group of mathematics goes before that.
    """
    return "${}$" * name.startswith("_") + name.replace("$", r"\$")


def links_label(n: float) -> str:
    return r"exact, $n = \infty$" if math.isinf(n) else f"$n = {n}$"


def draw_table(table: "Table", ax: "Axes | None", ratio: bool, style: dict[str, Any]) -> "Axes":
    ax = axes(ax)
    p = table.parameters
    order = np.argsort(table.distance)
    distance, primitive = table.distance[order], table.primitive[order]
    values, error = (table.ratio if ratio else table.action)[order], table.error[order]
    if ratio:
        with np.errstate(divide="ignore", invalid="ignore"):
            error = error / np.abs(primitive)
        beside_pole = np.diff(np.sign(primitive), prepend=np.sign(primitive[0])) != 0
        values = np.where(beside_pole, np.nan, values)
    values = np.where(np.isfinite(values), values, np.nan)
    error = np.where(np.isfinite(error), error, np.nan)

    label = f"{links_label(p['n'])}, $t = {p['t']:g}$"
    label += "" if p["model"] == "sphere" else f", {p['model']}"
    label += "" if table.converged or p["method"] == "legacy" else " (not converged)"
    marker = "" if p["method"] == "spectral" and len(distance) > 20 else "o"
    defaults = {"label": label, "marker": marker, "markersize": 2.0, "linewidth": 1.2}
    style = defaults | optional("matplotlib.cbook").normalize_kwargs(
        style, optional("matplotlib.lines").Line2D
    )
    (line,) = ax.plot(distance, values, **style)
    if p["method"] != "spectral":
        ax.errorbar(distance, values, error, fmt="none", ecolor=line.get_color(), elinewidth=0.7)

    labelled = any(drawn.get_label() == _PRIMITIVE_LABEL for drawn in ax.lines)
    guide: dict[str, Any] = _GUIDE | {"label": "_guide" if labelled else _PRIMITIVE_LABEL}
    if not ratio:  # it does not count towards the limits, since it diverges where P does not
        finite = np.where(np.isinf(primitive), np.nan, primitive)
        ax.add_artist(optional("matplotlib.lines").Line2D(distance, finite, **guide))
    elif not labelled:
        ax.axhline(1, **guide)
    ax.set(xlabel=DISTANCE_LABEL, ylabel=RATIO_LABEL if ratio else "pair action $P$")
    ax.set_xlim(left=0, auto=None)
    ax.legend(frameon=False)
    return ax


def draw_levels(levels: "Levels", ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    order = np.argsort(levels.distance)
    distance, densities = levels.distance[order], levels.density[:, order]
    for energy, density in zip(levels.energies, densities, strict=True):
        ax.plot(distance, density, linewidth=1.2, label=f"$E = {energy:.6g}$")
    occupied = distance[np.any(densities >= 1e-4 * densities.max(axis=1, keepdims=True), axis=0)]
    if len(occupied) > 1:
        ax.set_xlim(0 if occupied[0] < occupied[-1] / 2 else occupied[0], occupied[-1])
    ax.set(xlabel=DISTANCE_LABEL, ylabel="probability density (1 / bohr)")
    ax.set_ylim(0, 1.35 * densities.max() or 1)
    ax.legend(handles=list(ax.lines[:9]), frameon=False, ncols=3, fontsize="small")
    return ax


def draw_correlations(run: "Simulation", ax: "Axes | None", prefix: str = "") -> "Axes":
    ax = axes(ax)
    widest = max(run.edges[-1], ax.get_xlim()[1] if ax.has_data() else 0)
    errors = np.where(np.isfinite(run.correlation_error), run.correlation_error, np.nan)
    for pair, g, error in zip(run.labels, run.correlation, errors, strict=True):
        label = literal(prefix + pair)
        ax.errorbar(run.distance, g, error, marker="o", markersize=2, linewidth=1, label=label)
    ax.axhline(1, **_GUIDE)
    if np.any(run.correlation > 5):  # a bound pair's peak would flatten the rest
        ax.set_yscale("symlog", linthresh=1, linscale=1.5, subs=range(2, 10))
        ticks = np.r_[0, 0.5, np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()]
        ax.set_yticks(ticks[ticks <= np.nanmax(run.correlation)])
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=DISTANCE_LABEL, ylabel="pair correlation $g(d)$", xlim=(0, widest))
    ax.set_ylim(bottom=0, auto=None)  # a later run may reach higher
    if run.pairs:
        ax.legend(frameon=False)
    return ax
