"""The action of whole links, from a diagonal table and its fitted correction."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.links import LinkFit, LinkShapes
from pcdmx._support.arguments import Floats

_LINKS_AT_ONCE = 20_000  # bounds the temporaries, which take 1 kB a link


class Diagonal:
    """P and t dP/dt at any angle. Both level off where a barrier leaves the table no rows."""

    def __init__(self, interpolant: Interpolant, action_dt: Floats) -> None:
        self._interpolant = interpolant
        # The cusp does not depend on t, so the rate is flat where P has one.
        rate = interpolant.t * action_dt[interpolant.used]
        self._rate = interpolant.fit(rate, None if interpolant.cusp is None else 0.0)

    def __call__(self, theta: Floats) -> Floats:
        return np.array([self.action(theta), self.rate(theta)])

    def action(self, theta: Floats) -> Floats:
        theta = self.levelled(theta)
        return self._interpolant.spline(theta) + self._interpolant.singular_part(theta)

    def rate(self, theta: Floats) -> Floats:
        return self._rate(self.levelled(theta))

    def levelled(self, theta: Floats) -> Floats:
        return np.clip(theta, self._interpolant.rows[0], self._interpolant.rows[-1])


@dataclass(frozen=True)
class LinkAction:
    fit: LinkFit
    diagonal: Diagonal

    def action(self, vectors: Floats) -> Floats:
        """P, from unit vectors [link, start or end, particle, xyz]."""
        fit, parts = self.fit, _in_parts(vectors)
        return np.concatenate([fit.at(s, fit.correction, self.diagonal.action) for s in parts])

    def rate(self, vectors: Floats) -> Floats:
        """t dP/dt."""
        fit, parts = self.fit, _in_parts(vectors)
        return np.concatenate([fit.at(s, fit.rate, self.diagonal.rate) for s in parts])

    def kernel_tables(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        return self.fit.kernel_tables(self.diagonal.action, self.diagonal.rate)


def _in_parts(vectors: Floats) -> "map[LinkShapes]":
    parts = max(math.ceil(len(vectors) / _LINKS_AT_ONCE), 1)
    return map(LinkShapes.of, np.array_split(vectors, parts))
