"""The nodes and the values of K that a zone's paths need."""

import math
from collections.abc import Sequence

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.wkb import Excursions, domain, resolving_edges
from pcdmx._spectral.squaring.dvr import Nodes
from pcdmx._support.arguments import Floats

FARTHEST_WALL = 2.9  # the frame of the centre of mass is singular at pi


def zone_nodes(pair: Pair, paths: Sequence[Excursions], efolds: float) -> Nodes:
    low, high = domain(paths, efolds + 1)
    # A wall near a pole would need small elements, and the pole itself needs none.
    if low < pair.sigma and not pair.steep:
        low = pair.walls[0]
    if math.pi - high < pair.sigma and pair.fixed_centre and not pair.reflected().steep:
        high = pair.walls[1]
    if not pair.fixed_centre:
        high = min(high, FARTHEST_WALL)
    return Nodes(*resolving_edges(pair, paths, low, high, efolds))


def projection_stride(pair: Pair, paths: Sequence[Excursions], efolds: float) -> int:
    """Summing every h-th K adds the paths that turn by 2 pi / h. The largest h that is harmless."""
    strides = np.unique(np.geomspace(2, 1e7, 200).astype(int))
    costs = np.min([_turning_cost(pair, each, math.pi / strides) for each in paths], axis=0)
    return int(strides[costs > efolds + 2].max(initial=1))


def projection_weight(projection: int, stride: int) -> int:
    """How many values of K, of either sign, this one stands for."""
    return stride * (2 if projection else 1)


def _turning_cost(pair: Pair, paths: Excursions, half_angles: Floats) -> Floats:
    """The least action of a path that goes towards a pole, where turning is cheap, and turns."""
    arm = 1 / np.sqrt(pair.centrifugal(np.clip(np.r_[paths.start, paths.theta], 1e-14, 3.14159)))
    # A path that only touches its nearest angle has a longer lever than one that stays there.
    touching = paths.excess > (paths.theta - paths.start) ** 2 / (2 * pair.b_relative)
    inertia = arm[1:] * np.where(touching, arm[0], arm[1:])
    return np.min(paths.excess + np.outer(np.sin(half_angles) ** 2, inertia), axis=1)
