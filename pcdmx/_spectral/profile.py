"""The diagonal action over an interval of angles, as Chebyshev series on panels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from pcdmx._physics.free import kinetic_action, log_kernel
from pcdmx._spectral.basis.mesh import locate
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.convergence import UNRELATED
from pcdmx._support.arguments import Floats

ActionAt = Callable[[Floats], Floats]  # angles to the rows P, t dP/dt and error

_COMPARED_PLACES = np.linspace(0, 1, 41)  # in a panel; about two for each term of its series


@dataclass(frozen=True)
class Profile:
    """P less its logarithm at a hard wall, and t dP/dt, with a bound on P's error in each panel."""

    edges: Floats
    series: Floats  # [degree, P or t dP/dt, panel]
    errors: Floats

    @classmethod
    def through(cls, edges: Floats, rows: Floats, errors: Floats) -> Self:
        """From the rows P and t dP/dt at `panel_angles`."""
        count = rows.shape[1] // (len(edges) - 1)
        to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        series = np.einsum("dp,rnp->drn", to_series, rows.reshape(2, -1, count))
        known = np.isfinite(series).all(axis=(0, 1))
        return cls(edges, np.where(known, series, np.nan), np.where(known, errors, np.inf))

    @classmethod
    def unknown(cls, low: float, high: float) -> Self:
        return cls(np.array([low, high]), np.full((1, 2, 1), np.nan), np.array([np.inf]))

    def __call__(self, theta: Floats) -> Floats:
        """The rows P, t dP/dt and error."""
        panel, place = locate(self.edges, theta)
        values = chebyshev.chebval(place, self.series[:, :, panel], tensor=False)
        return np.vstack([values, self.errors[panel]])

    def minus(self, other: Self) -> Self:
        """For one on the same panels."""
        return replace(self, series=self.series - other.series, errors=self.errors + other.errors)

    def against(self, coarser: Self | None) -> Self:
        """Add twice the largest distance from `coarser` in each panel and its neighbours."""
        if coarser is None:
            return replace(self, errors=np.full_like(self.errors, np.inf))
        theta = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * _COMPARED_PLACES).ravel()
        change = np.abs(self(theta)[0] - coarser(theta)[0]).reshape(len(self.errors), -1)
        change = np.pad(np.where(change < UNRELATED, change, np.inf).max(axis=1), 1)
        nearby = np.maximum(np.maximum(change[:-2], change[2:]), change[1:-1])
        return replace(self, errors=2 * nearby + self.errors)

    def errors_where(self, other: Self) -> Floats:
        return self((other.edges[1:] + other.edges[:-1]) / 2)[2]


def panel_angles(edges: Floats, order: int) -> Floats:
    """Chebyshev points in each panel, as many as fix a density of finite elements, and one more."""
    count = 2 * order + 2
    return (
        edges[:-1, None] + np.diff(edges)[:, None] * (chebyshev.chebpts1(count) + 1) / 2
    ).ravel()


def free_density_terms(pair: Pair) -> Floats:
    """ln(8 pi^2 rho_0) and t <E> of the free pair; 2 pi for 8 pi^2 about a fixed centre."""
    spreads = [spread for spread in (pair.b_heavy, pair.b_light) if spread]
    terms = [[log_kernel(np.zeros(1), s)[0], kinetic_action(np.zeros(1), s)[0]] for s in spreads]
    measure = 2 * math.pi if pair.fixed_centre else 8 * math.pi**2
    return np.sum(terms, axis=0) + np.array([math.log(measure), 0])
