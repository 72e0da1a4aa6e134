"""The sum over the total angular momentum L, shortened where it is smooth."""

import functools
import math

import numpy as np
from numpy.polynomial.laguerre import laggauss
from scipy.special import ive

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats, Integers

Sector = tuple[float, float, int, Integers]  # L, its weight, the parity, and the values of K

_MOST_TERMS = 1000  # an integral then stands for the rest to 1e-12
_LAGUERRE = laggauss(40)


def last_momentum(b_centre: float, efolds: float) -> int:
    """A term weighs about (2L + 1) exp(-b_centre L (L + 1)); the rest is below exp(-efolds)."""
    return math.ceil(math.sqrt((efolds + 2) / b_centre))


def swung_projections(pair: Pair, angle: float, efolds: float) -> int:
    """How many K a pair reaches from K = 0 as it parts by `angle`.

    The heavier particle recoils, and turns the axis of K against L. Over the thermal L, the share
    of each K is then exp(-z) I_K(z), where z is the variance of K.
    """
    if pair.fixed_centre:
        return 0
    recoil = angle * pair.b_heavy / pair.b_relative
    variance = math.sin(recoil) ** 2 / (2 * pair.b_centre)
    projections = np.arange(min(math.sqrt(efolds / pair.b_centre), _MOST_TERMS))
    return int(np.count_nonzero(ive(projections, variance) > math.exp(-efolds)))


def weighted_sectors(pair: Pair, k_max: int, efolds: float) -> list[Sector]:
    return [
        (momentum, weight, *sector)
        for momentum, weight in zip(*momenta(pair.b_centre, k_max, efolds), strict=True)
        for sector in pair.sectors(momentum, k_max)
    ]


def momenta(b_centre: float, k_max: int, efolds: float) -> tuple[Floats, Floats]:
    """Values of L, and the weights that stand for 2L + 1.

    From the largest K, `k_max`, onwards a term is smooth in L (L + 1), and Gauss's rule for the
    leading weight takes the rest with a few real L. Before that each term is needed.
    """
    if b_centre == 0:  # an infinite mass: there is no L to sum over
        return np.array([float(k_max)]), np.ones(1)
    last, count = last_momentum(b_centre, efolds), math.ceil(efolds / 3)
    values = np.arange(float(last + 1 if last < k_max + 2 * count else k_max))
    if len(values) > last:
        return values, 2 * values + 1
    squares, weights = momenta_from(b_centre, k_max, count)
    return np.r_[values, np.sqrt(0.25 + squares) - 0.5], np.r_[2 * values + 1, weights]


def momenta_from(b_centre: float, first: int, count: int) -> tuple[Floats, Floats]:
    """Gauss's rule for a sum from L = `first` on: L (L + 1), and what stands for 2L + 1."""
    exponents, weights = _gauss_rule(*_tail_measure(b_centre, first), count)
    return first * (first + 1.0) + exponents / b_centre, weights * np.exp(exponents)


@functools.lru_cache(maxsize=1024)
def rotor_sum(b_centre: float, first: int) -> tuple[float, float]:
    """The sum of (2L + 1) exp(-b_centre L (L + 1)) from L = `first` on, and its mean exponent."""
    if b_centre == 0:
        return 1.0, 0.0
    exponents, weights = _tail_measure(b_centre, first)
    least = b_centre * first * (first + 1.0)
    return math.exp(-least) * weights.sum(), least + exponents @ weights / weights.sum()


def _tail_measure(b_centre: float, first: int) -> tuple[Floats, Floats]:
    """Points u = b_centre (L (L + 1) - first (first + 1)), and their weights (2L + 1) exp(-u)."""
    values = first + np.arange(float(min(last_momentum(b_centre, 100), _MOST_TERMS)))
    exponents = b_centre * (values - first) * (values + first + 1)
    weights = (2 * values + 1) * np.exp(-exponents)
    # Far terms become an integral from half a step on, with Euler and Maclaurin's correction.
    weights[-3:] *= 1 + np.array([1, -3, 2]) / 24
    edge = exponents[-1] + b_centre * (values[-1] + 0.75)
    nodes, shares = _LAGUERRE
    return np.r_[exponents, edge + nodes], np.r_[weights, shares * math.exp(-edge) / b_centre]


def _gauss_rule(points: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Golub and Welsch's rule for a discrete measure, by Lanczos's process."""
    basis = np.empty((count, len(points)))
    basis[0] = np.sqrt(weights / weights.sum())
    for done in range(1, count):
        new = points * basis[done - 1]
        for _ in range(2):  # twice is enough
            new -= basis[:done] @ new @ basis[:done]
        basis[done] = new / math.sqrt(new @ new)
    nodes, vectors = np.linalg.eigh(basis * points @ basis.T)
    return np.maximum(nodes, 0), weights.sum() * vectors[0] ** 2
