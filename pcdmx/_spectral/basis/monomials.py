"""Truncated power series in (x1, y1, x2, y2) that are even under y -> -y.

A series is an array [monomial, point], with the monomials in order of degree, so that cutting
it short truncates it.
"""

import numpy as np
from scipy import sparse

from pcdmx._native import kernel
from pcdmx._support.arguments import Floats, Integers


class Monomials:
    def __init__(self, degree: int) -> None:
        powers = np.indices([degree + 1] * 4).reshape(4, -1).T
        degrees = powers.sum(axis=1)
        keys = np.flatnonzero((degrees <= degree) & ((powers[:, 1] + powers[:, 3]) % 2 == 0))
        self._keys = keys[np.argsort(degrees[keys], kind="stable")]  # the powers, as digits
        self._places = np.zeros(len(powers), np.int64)
        self._places[self._keys] = np.arange(len(keys))
        self.powers, self.degrees = powers[self._keys], degrees[self._keys]
        self.degree = degree
        # For a product up to each degree: how many monomials each one may be multiplied by.
        self._partners = [
            np.searchsorted(self.degrees, top - self.degrees[: self.count(top)], side="right")
            for top in range(degree + 1)
        ]

    def count(self, degree: int) -> int:
        return int(np.searchsorted(self.degrees, degree, side="right"))

    def multiply(self, a: Floats, b: Floats, degree: int) -> Floats:
        """Up to `degree`, which is at most this space's own."""
        layout = self._keys, self._places, self._partners[degree]
        return np.asarray(kernel("power_series").multiply(a, b, *layout))

    def shift(self, by: Integers, factor: Integers | Floats | float = 1.0) -> sparse.csr_array:
        """The operator that adds `by` to each monomial's powers, and multiplies it by `factor`."""
        moved = self.powers + by
        kept = np.flatnonzero((moved.min(axis=1) >= 0) & (moved.sum(axis=1) <= self.degree))
        values = np.broadcast_to(factor, len(moved))[kept].astype(float)
        places = self._places[moved[kept] @ (self.degree + 1) ** np.arange(3, -1, -1)]
        return sparse.csr_array((values, (places, kept)), (len(moved),) * 2)
