"""Polynomials on [-1, 1], many at a time."""

import numpy as np
from numpy.polynomial import chebyshev

from pcdmx._support.arguments import Floats, Integers

DEGREE = 23
_COUNT = 32  # of nodes; those beyond the degree show how well the polynomial fits
_PHASES = np.pi * (np.arange(_COUNT)[::-1] + 0.5) / _COUNT
NODES = np.cos(_PHASES)  # Chebyshev's, of the first kind
_TO_SERIES = np.cos(np.outer(np.arange(DEGREE + 1), _PHASES)) * 2 / _COUNT
_TO_SERIES[0] /= 2
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, DEGREE - k)) for k in range(DEGREE + 1)]
).T
_BATCH = 4096  # points whose coefficients fit in the cache


def fitted(values: Floats) -> Floats:
    """Coefficients as [power, piece], from values at the `NODES` as [piece, node].

    Powers lose no digits, since a Chebyshev series that reaches rounding by this degree falls
    faster than the coefficients of its polynomials grow. A constant comes out exact.
    """
    level = values[:, _COUNT // 2]
    series = np.einsum("kn,pn->kp", _TO_SERIES, values - level[:, None])
    rounding = np.finfo(float).eps * np.abs(values).max(axis=1)
    series *= np.logical_or.accumulate(np.abs(series[::-1]) > rounding)[::-1]
    powers = np.einsum("jk,kp->jp", _TO_POWERS, series)
    powers[0] += level
    return powers


def horner(powers: Floats, piece: Integers, place: Floats) -> Floats:
    """Each `piece`'s polynomial at its `place`; both are flat arrays."""
    values = np.empty(len(place))
    for start in range(0, len(place), _BATCH):
        batch = slice(start, start + _BATCH)
        rows, u = powers.take(piece[batch], axis=1), place[batch]
        total = rows[-1]
        for row in rows[-2::-1]:
            total *= u
            total += row
        values[batch] = total
    return values
