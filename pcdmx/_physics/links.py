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
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pcdmx._native.link_table import link_table
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Integers

# The powers (of stretch, of sag) in C. Strong coupling needs the eighth for steps through a pole.
POWERS = np.array([(j, k) for j, top in enumerate((8, 4, 2, 1)) for k in range(top + 1) if j + k])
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

    @property
    def midpoints(self) -> Floats:
        """d_m."""
        return 2 * np.arcsin(np.sqrt(np.minimum(self.middle, 1)))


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
        """The inverse of `share`: q."""
        ratio = np.exp((2 * share - 1) * self.largest_place)
        excess = self.softening * (ratio - 1) / (2 * np.hypot(1, ratio))
        return np.clip(2 * (np.arctan(ratio) + np.arcsin(excess)), 0, math.pi)


@dataclass(frozen=True, eq=False)
class LinkSeries:
    """C, or t dC/dt."""

    coefficients: Floats  # [B-spline, term of POWERS]
    limit: float  # the largest size met in the fit, which no link may pass

    @property
    def cells(self) -> int:
        return len(self.coefficients) - 3

    def __call__(self, share: Floats, sag: Floats, stretch: Floats) -> Floats:
        values = np.sum(self._at(share) * monomials(sag, stretch), axis=1)
        return np.clip(values, -self.limit, self.limit)

    def cubics(self, share: Floats, sag: Floats) -> Floats:
        """[place, sag, power of stretch], for a row of sags at each place."""
        coefficients = np.zeros((len(share), POWERS.max() + 1, 4))
        coefficients[:, POWERS[:, 1], POWERS[:, 0]] = self._at(share)
        sags = np.polynomial.polynomial.polyvander(sag, POWERS.max())
        return np.asarray(sags @ coefficients, float)

    def _at(self, share: Floats) -> Floats:
        cell, weights = splines(share, self.cells)
        return np.einsum("ns,nst->nt", weights, self.coefficients[cell[:, None] + np.arange(4)])


@dataclass(frozen=True, eq=False)
class LinkFit:
    """What a table holds of whole links. `error` is the root mean square over thermal ones."""

    scale: LinkScale
    correction: LinkSeries
    rate: LinkSeries
    on_end_points: bool  # whether C is added to the mean of P at the ends, not to P(q)
    error: float

    @classmethod
    def end_points(cls, scale: LinkScale, error: float) -> Self:
        """With no correction."""
        nothing = LinkSeries(np.zeros((4, len(POWERS))), 0.0)
        return cls(scale, nothing, nothing, True, error)

    def at(self, shapes: LinkShapes, series: LinkSeries, diagonal: Function) -> Floats:
        """The action or its rate, given the same on the diagonal as a function of the angle."""
        ends = shapes.ends
        base = diagonal(ends).mean(axis=0) if self.on_end_points else diagonal(ends.mean(axis=0))
        return base + series(*self.scale.variables(shapes))

    def kernel_tables(
        self, action: Function, rate: Function
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Tables of the whole action and rate; but of C alone if it is `on_end_points`."""
        if self.on_end_points:
            action = rate = np.zeros_like
        return link_table(self.correction, self.scale, action), link_table(
            self.rate, self.scale, rate
        )


def splines(share: Floats, cells: int) -> tuple[Integers, Floats]:
    """The first of the four uniform cubic B-splines that reach each point, and their values."""
    cell = np.clip((share * cells).astype(np.int64), 0, cells - 1)
    x = share * cells - cell
    y = 1 - x
    return cell, np.stack([y**3, 4 - 3 * x * x * (1 + y), 4 - 3 * y * y * (1 + x), x**3], 1) / 6


def monomials(sag: Floats, stretch: Floats) -> Floats:
    """[link, term of POWERS]."""
    stretches, sags = (np.vander(x, POWERS.max() + 1, increasing=True) for x in (stretch, sag))
    return np.asarray(stretches[:, POWERS[:, 0]] * sags[:, POWERS[:, 1]], float)


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))
