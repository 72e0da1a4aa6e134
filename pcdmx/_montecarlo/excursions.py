"""Families of paths that go far out, stay where the potential is lower, and come back.

From the top of a plateau no path may ever reach the edge, though those that do hold most of the
integral. Such a family is a second minimum of the classical action against the length of the
excursion, behind a ridge that free paths and guides may never cross. The named potentials
have none, outside their wells.
"""

import numpy as np

from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats

_RIDGE = 0.5  # in action. A guide can stop short of a ridge of 2, so this leaves a margin
_LENGTHS = 96  # in a geometric series: 4% apart for unit masses, and 8% for protons


def far_family(
    system: System, t: float, links: int, start: Floats, outwards: bool
) -> tuple[Floats, Floats]:
    """The weightiest family behind a ridge: -ln of its chance, and of its part of the integral.

    The second is infinite for a start that has none.
    """
    tau, core = t / links, system.core_angle
    variance = 2 * sum(system.spreads(tau))
    room = np.maximum(np.pi - start if outwards else start - core, 1e-300)
    shortest = np.minimum(np.sqrt(variance) / 2, room / 2)
    length = np.geomspace(shortest, room, _LENGTHS, axis=1)
    place = start[:, None] + (length if outwards else -length)
    there = tau * _without_pits(system, place, np.sqrt(variance))
    on_the_way = np.cumsum(there * np.diff(length, prepend=0), axis=1) / length

    # Axes: links for each way, start, length.
    leg = np.unique(np.geomspace(1, links // 2, 12).round())[:, None, None]
    kinetic = length**2 / (leg * variance)
    actions = kinetic + 2 * (leg - 1) * on_the_way + (links + 1 - 2 * leg) * there
    kinetic = np.take_along_axis(kinetic, actions.argmin(axis=0)[None], axis=0)[0]
    action = actions.min(axis=0)

    climbed = np.maximum.accumulate(action - np.minimum.accumulate(action, axis=1), axis=1)
    behind = (climbed > _RIDGE) & (np.diff(action, prepend=action[:, :1]) < 0)
    # From near a pole any direction serves, and a family fills a ring.
    directions = np.log1p(2 * np.pi * length / np.sqrt(links * variance))
    action = np.where(behind, action - directions, np.inf)
    best = np.arange(len(start)), action.argmin(axis=1)
    return kinetic[best], action[best]


def _without_pits(system: System, theta: Floats, step: float) -> Floats:
    """phi, with pits filled that are too narrow for a path of such steps to stay in."""
    core = system.core_angle

    def phi(angle: Floats) -> Floats:
        reflected = np.pi - np.abs(np.pi - core - np.abs(angle - core))
        return system.potential(np.clip(reflected, core + 1e-3 * min(step, 1), np.pi - 1e-9))

    filled = np.maximum(phi(theta), np.minimum(phi(theta - step), phi(theta + step)))
    return np.clip(filled, -1e200, 1e200)
