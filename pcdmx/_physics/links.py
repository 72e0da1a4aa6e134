"""The action of a whole link: the diagonal action P, and a correction C.

Three of a link's five invariants carry nearly all of it: the angles d and d' between the particles
at its ends, and d_m between their own midpoints. With q = (d + d') / 2, the action is P(q) + C; or
(P(d) + P(d')) / 2 + C where that fits better, as it does for a hard core. With sigma the thermal
length as an angle, and hav x = sin^2(x / 2), the variables of C are

    place   = ln((2 sin(q/2) + eps) / (2 cos(q/2) + eps)),   eps = min(sigma, 1)
    sag     = ((hav d + hav d') / 2 - hav d_m) / unit,       kept within [-1, 1]
    stretch = hav(d - d') / (4 unit),                        kept below 1

In the plane, 16 unit sag is the square of the relative step. The unit is a smooth minimum of two
sizes: that of a step of 5 sigma, and that of the longest step there is, straight through a pole.
C is a cubic B-spline in place, times a polynomial in sag and stretch with no constant term.
This is the expansion of Ceperley, Rev. Mod. Phys. 67, 279, section IV, whose s^2 and z^2 are sag
and stretch. Last, the action is raised to its `LinkBounds`.

This module has what the fit needs. The library in pcdmx/include evaluates links.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Integers

# |r + r'| below which a midpoint shrinks to the centre, and so stays continuous: a step of 166 deg.
_SHORTEST_SUM = 0.25

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class LinkShapes:
    """The invariants of some links, as the sines and cosines of half of each angle."""

    sines: Floats  # [start or end, link]
    cosines: Floats
    middle: Floats  # sin^2(d_m / 2)

    @classmethod
    def of(cls, vectors: Floats) -> Self:
        """From unit vectors [link, start or end, particle, xyz]."""
        first, second = vectors[:, :, 0], vectors[:, :, 1]
        sums = vectors[:, 0] + vectors[:, 1]
        midpoints = sums / np.maximum(_length(sums), _SHORTEST_SUM)[..., None]
        middle = _length(midpoints[:, 0] - midpoints[:, 1]) ** 2 / 4
        return cls(_length(first - second).T / 2, _length(first + second).T / 2, middle)

    @property
    def ends(self) -> Floats:
        """d and d'."""
        return 2 * np.arctan2(self.sines, self.cosines)


@dataclass(frozen=True)
class LinkScale:
    """Turns shapes into the variables of C."""

    sigma: float

    @classmethod
    def of(cls, system: System, t: float) -> Self:
        return cls(math.sqrt(2 * sum(system.spreads(t))))

    @property
    def softening(self) -> float:
        return min(self.sigma, 1.0)

    @property
    def largest_place(self) -> float:
        return math.log(2 / self.softening + 1)

    @property
    def widest_unit(self) -> float:
        return min(25 * self.sigma**2 / 16, 1.0)

    def units(self, sine: Floats, cosine: Floats) -> tuple[Floats, Floats]:
        """The unit, and the plain minimum that a kernel uses, from the sine and cosine of q / 2."""
        square = (sine * cosine) ** 2
        # The last term keeps C continuous at the poles.
        share = square * (1 + 8 * square) / self.widest_unit + 1e-3
        return self.widest_unit * share / (1 + share**4) ** 0.25, self.widest_unit * np.minimum(
            share, 1
        )

    def share(self, sine: Floats, cosine: Floats) -> Floats:
        """Place as a share of its range, from the sine and cosine of q / 2."""
        place = np.log((2 * sine + self.softening) / (2 * cosine + self.softening))
        return 0.5 + 0.5 * place / self.largest_place

    def share_at(self, theta: Floats) -> Floats:
        return self.share(np.sin(theta / 2), np.cos(theta / 2))

    def variables(self, shapes: LinkShapes) -> tuple[Floats, Floats, Floats]:
        """The share of place, sag and stretch."""
        (a, a_end), (b, b_end) = shapes.sines, shapes.cosines
        sine, cosine = np.array([a + a_end, b + b_end]) / np.hypot(a + a_end, b + b_end)  # of q / 2
        unit, _ = self.units(sine, cosine)
        return (
            self.share(sine, cosine),
            np.clip(((a**2 + a_end**2) / 2 - shapes.middle) / unit, -1, 1),
            np.minimum((a * b_end - a_end * b) ** 2 / (4 * unit), 1),
        )

    def angles(self, share: Floats) -> Floats:
        """The inverse of `share_at`."""
        ratio = np.exp((2 * share - 1) * self.largest_place)
        excess = self.softening * (ratio - 1) / (2 * np.hypot(1, ratio))
        return np.clip(2 * (np.arctan(ratio) + np.arcsin(excess)), 0, math.pi)


@dataclass(frozen=True, eq=False)
class LinkSeries:
    """C, or t dC/dt."""

    coefficients: Floats  # [B-spline, term]
    limit: float  # the largest size met in the fit, which no link may pass


@dataclass(frozen=True, eq=False)
class LinkBounds:
    """No action is below t min(phi), nor below the mean of P at its ends less the free action."""

    floor: float
    # [lighter or heavier particle, power - 1]: a series in the haversine of a particle's step, that
    # never passes its free action.
    free: Floats


@dataclass(frozen=True, eq=False)
class LinkFit:
    """What a table holds of whole links. `error` is the root mean square over thermal ones."""

    scale: LinkScale
    knots: Floats  # of the B-splines, as shares of place
    powers: Integers  # [term, of stretch or of sag]
    correction: LinkSeries
    rate: LinkSeries
    on_end_points: bool  # whether C is added to the mean of P at the ends, not to P(q)
    error: float
    bounds: LinkBounds | None  # format 2 has none

    @classmethod
    def end_points(cls, scale: LinkScale, bounds: LinkBounds, error: float) -> Self:
        """With no correction."""
        nothing = LinkSeries(np.zeros((4, 1)), 0.0)
        return cls(scale, even_knots(1), np.array([[0, 1]]), nothing, nothing, True, error, bounds)

    def terms(self, series: LinkSeries, share: Floats) -> Floats:
        """The polynomial's coefficients at each place, as [place, term]."""
        from scipy.interpolate import BSpline  # slow to import

        share = np.clip(share, self.knots[3], self.knots[-4])
        return np.asarray(BSpline(self.knots, series.coefficients, 3)(share))


def even_knots(cells: int) -> Floats:
    return np.arange(-3, cells + 4) / cells


def monomials(powers: Integers, sag: Floats, stretch: Floats) -> Floats:
    """[link, term]."""
    stretches, sags = (np.vander(x, powers.max() + 1, increasing=True) for x in (stretch, sag))
    return np.asarray(stretches[:, powers[:, 0]] * sags[:, powers[:, 1]], float)


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))
