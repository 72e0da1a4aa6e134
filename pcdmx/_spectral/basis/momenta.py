"""The sum over the total angular momentum L, shortened where it is smooth."""

import math

import numpy as np
from numpy.polynomial.laguerre import laggauss

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats, Integers

Sector = tuple[float, float, int, Integers]  # L, its weight, the parity, and the values of K

_MOST_TERMS = 4000


def last_momentum(common: float, depth: float) -> int:
    """A term weighs about (2L + 1) exp(-common L (L + 1)); the rest is below exp(-depth)."""
    return math.ceil(math.sqrt((depth + 2) / common))


def weighted_sectors(pair: Pair, top: int, depth: float) -> list[Sector]:
    return [
        (total, weight, *sector)
        for total, weight in zip(*momenta(pair.common, top, depth), strict=True)
        for sector in pair.sectors(total, top)
    ]


def momenta(common: float, top: int, depth: float) -> tuple[Floats, Floats]:
    """Values of L, and the weights that stand for 2L + 1.

    From the largest K, `top`, onwards a term is smooth in L (L + 1), and Gauss's rule for the
    leading weight takes the rest with a few real L. Before that each term is needed.
    """
    if common == 0:  # an infinite mass: there is no L to sum over
        return np.array([float(top)]), np.ones(1)
    last, count = last_momentum(common, depth), math.ceil(depth / 3)
    totals = np.arange(float(last + 1 if last < top + 2 * count else top))
    if len(totals) > last:
        return totals, 2 * totals + 1
    exponents, weights = _gauss_rule(*_tail_measure(common, top), count)
    tail = np.sqrt(0.25 + top * (top + 1) + exponents / common) - 0.5
    return np.r_[totals, tail], np.r_[2 * totals + 1, weights * np.exp(exponents)]


def _tail_measure(common: float, first: int) -> tuple[Floats, Floats]:
    """Points u = common (L (L + 1) - first (first + 1)), and their weights (2L + 1) exp(-u)."""
    totals = first + np.arange(float(min(last_momentum(common, 100), _MOST_TERMS)))
    exponents = common * (totals - first) * (totals + first + 1)
    weights = (2 * totals + 1) * np.exp(-exponents)
    # Far terms become an integral from half a step on, with Euler and Maclaurin's correction.
    weights[-3:] *= 1 + np.array([1, -3, 2]) / 24
    edge = exponents[-1] + common * (totals[-1] + 0.75)
    nodes, shares = laggauss(40)
    return np.r_[exponents, edge + nodes], np.r_[weights, shares * math.exp(-edge) / common]


def _gauss_rule(points: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Golub and Welsch's rule for a discrete measure, by Lanczos's process."""
    basis = np.sqrt(weights / weights.sum())[:, None]
    for _ in range(count - 1):
        basis = np.linalg.qr(np.c_[basis, points * basis[:, -1]])[0]
    nodes, vectors = np.linalg.eigh(basis.T * points @ basis)
    return np.maximum(nodes, 0), weights.sum() * vectors[0] ** 2
