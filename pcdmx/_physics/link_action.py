"""The action of whole links, from a diagonal table and its fitted correction."""

import math
from dataclasses import dataclass

import numpy as np

from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.links import LinkFit, LinkShapes
from pcdmx._support.arguments import Floats, Mask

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
        smooth = self._interpolant.spline(self.levelled(theta))
        return smooth + self._interpolant.singular_part(theta)

    def forbidden(self, theta: Floats) -> Mask:
        return self._interpolant.forbidden(theta)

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
        return np.concatenate([self._action(shapes) for shapes in _in_parts(vectors)])

    def rate(self, vectors: Floats) -> Floats:
        """t dP/dt."""
        return np.concatenate([self._rate(shapes) for shapes in _in_parts(vectors)])

    def _action(self, shapes: LinkShapes) -> Floats:
        values = self.fit.at(shapes, self.fit.correction, self.diagonal.action)
        if self.fit.bounds is None:
            return values
        lowest = self.fit.bounds.lowest(shapes, self.diagonal.action(shapes.ends).mean(axis=0))
        forbidden = self.diagonal.forbidden(shapes.ends).any(axis=0)
        return np.where(forbidden, math.inf, np.maximum(values, lowest))

    def _rate(self, shapes: LinkShapes) -> Floats:
        values = self.fit.at(shapes, self.fit.rate, self.diagonal.rate)
        if self.fit.bounds is None:
            return values
        return np.where(self.diagonal.forbidden(shapes.ends).any(axis=0), math.nan, values)


def _in_parts(vectors: Floats) -> "map[LinkShapes]":
    parts = max(math.ceil(len(vectors) / _LINKS_AT_ONCE), 1)
    return map(LinkShapes.of, np.array_split(vectors, parts))
