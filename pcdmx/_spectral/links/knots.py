"""Where the B-splines of a link series have their knots: evenly in place, and where P is rough."""

import math

import numpy as np

from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import Function, LinkScale
from pcdmx._support.arguments import Floats

_WIDEST = 0.1  # cell, in place: C is then good to 1e-4 of P for 1 / d, and at 0.25 to 1e-3
# The narrowest cell in thermal lengths, which a wall needs; and the roughness that gets it. A cubic
# misses by the fourth power of its width, which sets the rest.
_NARROWEST, _WALL = 0.3, 1.0
_MOST_CELLS = 600
_NEVER_SEEN = 30.0  # P above that of most of the sphere


def roughness(action: Function, theta: Floats, sigma: float) -> Floats:
    """What P has beyond a gentle parabola, within two or three thermal lengths of each angle."""
    around = np.add.outer(sigma * np.arange(-2.5, 3, 0.5), theta)
    values = np.minimum(action(np.abs(math.pi - (math.pi - around) % (2 * math.pi))), 1e3)
    second = values[4:] - 2 * values[2:-2] + values[:-4]
    fourth = second[4:] - 2 * second[2:-2] + second[:-4]
    return np.asarray(np.maximum(np.abs(fourth), 3 * second[2:-2] ** 2).max(axis=0))


def cell_edges(scale: LinkScale, diagonal: Diagonal, rows: Floats) -> tuple[Floats, Floats]:
    """As shares of place; and for each cell, how many would have been as wide as a smooth one.

    The table's `rows` are close wherever P changes, so they show where to look.
    """
    near_rows = np.add.outer(scale.sigma * np.arange(-3, 3.5, 0.5), rows).ravel()
    theta = np.union1d(scale.angles(np.linspace(0, 1, 1025)), near_rows)
    theta = np.unique(np.clip(theta, rows[0], rows[-1]))
    share, middle = scale.share_at(theta), (theta[1:] + theta[:-1]) / 2
    smooth = np.diff(share) * 2 * scale.largest_place / _WIDEST

    action = diagonal.action(middle)
    seen = action < np.median(diagonal.action(np.linspace(rows[0], rows[-1], 99))) + _NEVER_SEEN
    rough = seen * np.minimum(roughness(diagonal.action, middle, scale.sigma) / _WALL, 1)
    extra = np.maximum(np.diff(theta) / (_NARROWEST * scale.sigma) * rough**0.25 - smooth, 0)
    extra *= min(1, _MOST_CELLS / max(extra.sum(), 1))

    count = np.r_[0, np.cumsum(smooth + extra)]
    edges = np.interp(np.linspace(0, count[-1], max(math.ceil(count[-1]), 4) + 1), count, share)
    return edges, _WIDEST / (2 * scale.largest_place * np.diff(edges))


def knots_of(edges: Floats) -> Floats:
    """With three more cells at each end, which complete the outer B-splines."""
    outer = np.arange(1, 4)
    first, last = edges[1] - edges[0], edges[-1] - edges[-2]
    return np.r_[edges[0] - first * outer[::-1], edges, edges[-1] + last * outer]
