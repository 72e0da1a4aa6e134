"""The action of a whole link: the mean of the diagonal action at its ends, and a correction C.

Three of a link's five invariants carry nearly all of C: the angles d and d' between the particles
at its ends, and d_m between their own midpoints. With q = (d + d') / 2 and sigma the thermal
length as an angle, they enter as

    place   = ln((sin(d/2) + sin(d'/2) + eps) / (cos(d/2) + cos(d'/2) + eps)),  eps = min(sigma, 1)
    sag     = (sin^2(q/2) - sin^2(d_m/2)) / min(25 sigma^2 / 16, 1),   kept within [-1, 1]
    stretch = sin^2((d - d')/2) / min(25 sigma^2 / 4, 1),              kept below 1

C is a cubic B-spline in place, times a polynomial in sag and stretch with no constant term. It is
smooth in these at both poles, and sag and stretch reach 1 at relative steps of 5 sigma.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._support.arguments import Floats, Integers

# The powers (of stretch, of sag) in C. A cubic in stretch fills one cell of the kernel's table.
POWERS = np.array([(j, k) for j in range(4) for k in range(6 - j) if j + k])
# |r + r'| below which a midpoint shrinks to the centre, and so stays continuous: a step of 166 deg.
_SHORTEST_SUM = 0.25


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

    @property
    def softening(self) -> float:
        return min(self.sigma, 1.0)

    @property
    def largest_place(self) -> float:
        return math.log(2 / self.softening + 1)

    @property
    def sag_unit(self) -> float:
        return min(25 * self.sigma**2 / 16, 1.0)

    @property
    def stretch_unit(self) -> float:
        return min(25 * self.sigma**2 / 4, 1.0)

    def variables(self, shapes: LinkShapes) -> tuple[Floats, Floats, Floats]:
        """Place, as a share of its range; sag; and stretch."""
        (a, a_end), (b, b_end) = shapes.sines, shapes.cosines
        sine, cosine = a + a_end, b + b_end  # tan(q / 2) is their ratio
        place = np.log((sine + self.softening) / (cosine + self.softening))
        sag = sine**2 / (sine**2 + cosine**2) - shapes.middle
        return (
            0.5 + 0.5 * place / self.largest_place,
            np.clip(sag / self.sag_unit, -1, 1),
            np.minimum((a * b_end - a_end * b) ** 2 / self.stretch_unit, 1),
        )

    def diagonal_angles(self, share: Floats) -> Floats:
        """The d at which a link that stays put has this share of the range of place."""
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
        """[place, sag, power of stretch], on a grid."""
        terms = np.zeros((len(POWERS), len(sag), 4))
        terms[np.arange(len(POWERS)), :, POWERS[:, 0]] = sag ** POWERS[:, 1:]
        return np.tensordot(self._at(share), terms, 1)

    def _at(self, share: Floats) -> Floats:
        cell, weights = splines(share, self.cells)
        return sum(weights[:, [i]] * self.coefficients[cell + i] for i in range(4))  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class LinkFit:
    """What a table holds of whole links. `error` is the root mean square over thermal ones."""

    scale: LinkScale
    correction: LinkSeries
    rate: LinkSeries
    error: float


def splines(share: Floats, cells: int) -> tuple[Integers, Floats]:
    """The first of the four uniform cubic B-splines that reach each point, and their values."""
    cell = np.clip((share * cells).astype(np.int64), 0, cells - 1)
    x = share * cells - cell
    y = 1 - x
    return cell, np.stack([y**3, 4 - 3 * x * x * (1 + y), 4 - 3 * y * y * (1 + x), x**3], 1) / 6


def monomials(sag: Floats, stretch: Floats) -> Floats:
    """[link, term of POWERS]."""
    stretches, sags = (np.vander(x, POWERS.max() + 1, increasing=True) for x in (stretch, sag))
    return stretches[:, POWERS[:, 0]] * sags[:, POWERS[:, 1]]


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))
