"""The few angles at which the Coriolis coupling is solved, and its effect at all the others.

The effect bends sharply at a cusp, and where a bound state meets the continuum. But it is nearly a
sum of smooth functions times what bends in the same places: each K's share of the density, and the
mean energy. A pivoted QR picks the angles that determine all such sums.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import qr, solve_triangular

from pcdmx._support.arguments import Floats, Integers

_TERMS_PER_EFOLD = 0.6  # of a smooth function's Chebyshev series across a region, as measured
_SLACK = 4.0  # a pivot sums over many products, of which the effect has few in full
_FEWEST, _MOST = 4, 16  # terms


@dataclass(frozen=True)
class Samples:
    places: Integers  # among the angles
    spreading: Floats  # [sample, angle]

    def spread(self, added: Floats, rate: Floats) -> Floats:
        """What is `added` to P and t dP/dt at the samples, at all angles. `rate` is t dP/dt.

        It is the density that is linear in the shares, and not its logarithm.
        """
        gained = np.expm1(-added[0])
        energy = added[1] + gained * (added[1] + rate[self.places])
        gained, energy = np.array([gained, energy]) @ self.spreading
        return np.array([-np.log1p(gained), (energy - gained * rate) / (1 + gained)])


def samples_for(theta: Floats, shares: Floats, energy: Floats, accuracy: float) -> Samples:
    """For a relative `accuracy` at `theta`, where the density has `shares` [K, angle]."""
    count = int(np.clip(1 - _TERMS_PER_EFOLD * math.log(accuracy), _FEWEST, _MOST))
    terms = chebyshev.chebvander(2 * (theta - theta[0]) / np.ptp(theta) - 1, count - 1).T
    terms = terms * np.exp(-np.arange(count) / _TERMS_PER_EFOLD)[:, None]
    slope = (energy - energy.min()) / (1 + np.ptp(energy))
    bends = np.vstack([np.ones_like(theta), slope, shares[shares.max(axis=1) > accuracy]])
    triangle, order = qr((bends[:, None] * terms).reshape(-1, len(theta)), mode="r", pivoting=True)
    rank = max(int(np.count_nonzero(np.abs(triangle.diagonal()) > _SLACK * accuracy)), count)
    spreading = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return Samples(order[:rank], spreading[:, np.argsort(order)])
