"""The paths of one configuration, drawn on the sphere with each exchange cycle in a colour."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from pcdmx._results import plots
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.extras import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pcdmx._results.simulation import Simulation

_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C9", "C6", "C8", "C5")  # all of Matplotlib's but grey
_GREYS = ("0.55", "0.1", "0.35", "0.7")
_MARKERS = "os^Dv<>p"
_PIECES = 8  # of a link, so that it bends along its great circle
_BEHIND = 0.15  # the opacity of the far side
_MOST_ENTRIES = 10  # in the legend


def draw_paths(run: "Simulation", ax: "Axes | None", chain: int) -> "Axes":
    if run.paths is None or run.permutation is None:
        raise ValueError("this run has no paths: standard output and version 0.1 keep none")
    chain = check.whole("chain", chain, 0, len(run.paths) - 1)
    cycles, paths = exchange_cycles(run.permutation[chain]), run.paths[chain]
    paths = paths @ _facing(paths[cycles[0]].mean(axis=(0, 1)))
    kinds = np.repeat(np.arange(len(run.species)), [kind.count for kind in run.species])
    # Without exchange, the colours are free to tell the species apart.
    exchanging = any(kind.statistics != "boltzmann" for kind in run.species)
    alone, colours = _GREYS if exchanging else _COLOURS, itertools.cycle(_COLOURS)

    ax = plots.axes(ax)
    ax.add_patch(optional("matplotlib.patches").Circle((0, 0), 1, facecolor="0.97", ec="0.4"))
    entries: dict[Any, Any] = {}
    for cycle in cycles:
        kind, length = int(kinds[cycle[0]]), len(cycle)
        name = run.species[kind].name or (f"species {kind}" if len(run.species) > 1 else "")
        state = f"cycle of {length}" if length > 1 else "no exchange" * exchanging
        style = {
            "color": next(colours) if length > 1 else alone[kind % len(alone)],
            "marker": _MARKERS[kind % len(_MARKERS)],
            "label": plots.literal(", ".join(filter(None, [name, state]))),
        }
        entries.setdefault((kind, length > 1 and cycle[0] + 1), _draw_ring(ax, paths[cycle], style))
    ax.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03), aspect="equal")
    ax.set_axis_off()
    if handles := [line for line in entries.values() if line.get_label()[:1] not in "_"]:
        beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        ax.legend(handles=handles[:_MOST_ENTRIES], frameon=False, fontsize="small", **beside)
    return ax


def exchange_cycles(following: Integers) -> list[list[int]]:
    """The particles of each cycle in the order of their paths, the longest cycle first."""
    cycles, left = [], dict(enumerate(following.tolist()))
    while left:
        cycle = [next(iter(left))]
        while (after := left.pop(cycle[-1])) in left:
            cycle.append(after)
        cycles.append(cycle)
    return sorted(cycles, key=len, reverse=True)


def _facing(direction: Floats) -> Floats:
    """A rotation whose last column, towards the viewer, is along `direction`."""
    frame = np.linalg.qr(np.c_[direction, np.eye(3)])[0]
    towards = frame[:, 0] * np.copysign(1, frame[:, 0] @ direction)
    return np.c_[frame[:, 1], np.cross(towards, frame[:, 1]), towards]


def _draw_ring(ax: "Axes", paths: Floats, style: dict[str, Any]) -> Any:
    """One closed curve through all these paths, with a mark where each particle starts."""
    beads = paths.reshape(-1, 1, 3)
    share = np.arange(_PIECES)[:, None] / _PIECES
    curve = ((1 - share) * beads + share * np.roll(beads, -1, axis=0)).reshape(-1, 3)
    closed = np.r_[curve, curve[:1]]
    x, y, z = closed.T / np.linalg.norm(closed, axis=1)
    starts = np.arange(len(paths)) * paths.shape[1] * _PIECES
    near: dict[str, Any] = style | {
        "linewidth": 1.0,
        "markersize": 3.5,
        "markevery": starts.tolist(),
    }
    far: dict[str, Any] = near | {"alpha": _BEHIND, "label": "_behind"}
    ax.plot(np.where(z < 0, x, np.nan), y, **far)
    return ax.plot(np.where(z < 0, np.nan, x), y, **near, zorder=3)[0]
