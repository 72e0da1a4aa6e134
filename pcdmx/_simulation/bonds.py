"""The wells in which a pair can stick, and roughly the shape that it has there.

Only proposals, starts and the watch read these, so no average depends on them.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._simulation.actions import PairAction
from pcdmx._support.arguments import Floats, Mask

_SHALLOWEST_WELL = 1.0  # in k T; a pair leaves a shallower one by small steps
_DILUTE = 0.05  # of the sphere; if all wells together cover more, random jumps find them
_BARRIER = 5.0  # in k T; small steps cross a lower one
_ANYWHERE = 0.01  # a concentration that is as good as none, but has the pair hop
_NEAREST = 1e-10  # angle
_NODES = 2000


@dataclass(frozen=True)
class Bond:
    concentration: float  # 1 / (the variance of each coordinate between the centroids), or 0
    inner: float  # the haversines between which the pair counts as bound
    outer: float
    depth: float  # in k T
    wells: tuple[float, ...]  # the angles of their floors, the deepest first
    dilute: bool = False
    # If so, the trial state of capture.pxd: the median angle between the centroids, the width of
    # its logarithm, and the correlation between neighbouring slices.
    distance: float = 1.0
    width: float = 1.0
    decay: float = 1.0

    @classmethod
    def of(cls, mixture: Mixture, pair: PairKind, tables: PairAction) -> Self | None:
        system = mixture.systems[pair]
        edges = system.potential.edges
        theta = np.unique(
            np.r_[
                system.core_angle
                + np.geomspace(_NEAREST, math.pi - system.core_angle, _NODES)[:-1],
                np.linspace(system.core_angle, math.pi, _NODES // 4)[1:-1],
                (edges[1:] + edges[:-1]) / 2,
            ].clip(_NEAREST, math.pi - _NEAREST)
        )
        area = np.sin(theta) * np.gradient(theta) / 2
        action = np.clip(mixture.slices * tables.profile(theta), -1e100, 1e100)
        action -= np.quantile(action, 0.5, weights=area, method="inverted_cdf")
        well = cls._well(mixture, pair, theta, area, action)
        if not (pockets := _pockets(action)).any():
            return well
        if well is not None:
            return replace(well, concentration=max(well.concentration, _ANYWHERE))
        inner, outer = (np.sin(theta[pockets][[0, -1]] / 2) ** 2).tolist()
        return cls(_ANYWHERE, inner, outer, 0.0, ())

    @classmethod
    def _well(
        cls, mixture: Mixture, pair: PairKind, theta: Floats, area: Floats, action: Floats
    ) -> Self | None:
        # In a cluster, each particle has half of its bonds with all the others.
        partners = max(mixture.species[index].count for index in pair)
        inside = action < -_SHALLOWEST_WELL / max((mixture.particles - 1) / 2, 1)
        if not inside.any():
            return None
        rings = mixture.slices * sum(map(mixture.spread, pair)) / 3  # twice a free ring's variance
        stretches = np.split(np.arange(len(theta)), np.flatnonzero(np.diff(inside)) + 1)
        floors = [part[np.argmin(action[part])] for part in stretches if inside[part[0]]]
        floors.sort(key=lambda index: action[index])
        depth, angle = -float(action[floors[0]]), float(theta[floors[0]])
        if depth > 2 * _SHALLOWEST_WELL:
            inside = action < -_SHALLOWEST_WELL
        dilute = partners * (area[inside].sum() + rings / 4) < _DILUTE
        near = angle < math.pi / 2 and depth > _SHALLOWEST_WELL
        if not (near or dilute):
            return None
        span = np.clip(theta[inside][[0, -1]] + np.array([-1, 1]) * math.sqrt(rings), 0, math.pi)
        inner, outer = (np.sin(span / 2) ** 2).tolist()
        concentration = max(1 / (rings + angle**2 / 2), _ANYWHERE) * near
        bond = cls(concentration, inner, outer, depth, tuple(theta[floors].tolist()))
        if not dilute:
            return bond
        within = (theta >= span[0]) & (theta <= span[1])
        shape = _trial_state(theta, action, within, area, 6 * rings, mixture.slices)
        return replace(bond, dilute=True, distance=shape[0], width=shape[1], decay=shape[2])


def _pockets(action: Floats) -> Mask:
    """Where a barrier stands between the pair and its lowest action."""
    floor = int(np.argmin(action))
    inward, outward = map(np.maximum.accumulate, (action[:floor][::-1], action[floor:]))
    rise = np.r_[inward[::-1], outward] - action
    # A ripple far up a wall is a small share of its height.
    return rise > np.maximum(_BARRIER, (action - action[floor]) / 10)


def _trial_state(
    theta: Floats, action: Floats, within: Mask, area: Floats, variance: float, slices: int
) -> tuple[float, float, float]:
    """The oscillator of least free energy, after Feynman and Kleinert, Phys. Rev. A 34, 5080.

    `variance` is that of a free path's displacement along one axis, over all its slices.
    """
    nodes, shares = np.polynomial.hermite_e.hermegauss(6)
    offsets, weights = np.add.outer(nodes, 1j * nodes[3:]), np.outer(shares, shares[3:])
    modes = 4 * np.sin(np.pi * np.arange(1, slices) / slices) ** 2
    centroids, best = theta[within], (-math.inf, area[within], 0.0)
    for frequency in np.geomspace(0.5 / slices, 8, 14) if slices > 1 else [1.0]:
        stiffness = 2 * math.cosh(frequency) - 2
        sigma = math.sqrt(variance * np.sum(1 / (modes + stiffness))) / slices
        beads = np.abs(centroids[:, None] + sigma * offsets.ravel())
        smeared = np.interp(beads, theta, action) @ weights.ravel() / weights.sum()
        confinement = np.sum(np.log1p(stiffness / modes) - stiffness / (modes + stiffness))
        density = area[within] * np.exp(smeared.min() - smeared)
        log_weight = math.log(density.sum()) - smeared.min() - confinement
        if log_weight > best[0]:
            best = log_weight, density, frequency
    _, density, frequency = best
    mean = np.average(np.log(centroids), weights=density)
    scatter = math.sqrt(np.average((np.log(centroids) - mean) ** 2, weights=density))
    spacing = np.interp(math.exp(mean), theta, np.gradient(np.log(theta)))
    # A logistic density of width w has the deviation 1.8 w. A little wider is safer.
    return math.exp(mean), 0.7 * max(scatter, spacing / 2), math.exp(-frequency)
