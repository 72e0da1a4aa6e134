"""Truncated power series in (x1, y1, x2, y2) that are even under y -> -y.

A series is an array [monomial, point], with the monomials in order of degree, so that cutting
it short truncates it.
"""

import itertools

import numpy as np
from scipy import sparse

from pcdmx._support.arguments import Floats, Integers

_DIGITS = 64 ** np.arange(4)


class Monomials:
    def __init__(self, degree: int) -> None:
        powers = np.array(list(itertools.product(range(degree + 1), repeat=4)))
        powers = powers[(powers.sum(axis=1) <= degree) & ((powers[:, 1] + powers[:, 3]) % 2 == 0)]
        self.powers = powers[np.lexsort((powers @ _DIGITS, powers.sum(axis=1)))]
        self.degrees = self.powers.sum(axis=1)
        self.degree = degree
        left, right = np.nonzero(self.degrees[:, None] + self.degrees <= degree)
        product = self._index(self.powers[left] + self.powers[right])
        order = np.argsort(product, kind="stable")
        self._left, self._right = left[order], right[order]
        self._gather = sparse.csr_array(
            (np.ones(len(order)), (product[order], np.arange(len(order))))
        )

    def _index(self, powers: Integers) -> Integers:
        def key(p: Integers) -> Integers:
            return p @ _DIGITS + p.sum(axis=1) * 64**4

        return np.searchsorted(key(self.powers), key(powers))

    def count(self, degree: int) -> int:
        return int(np.searchsorted(self.degrees, degree, side="right"))

    def multiply(self, a: Floats, b: Floats, degree: int) -> Floats:
        count = self.count(degree)
        pairs = self._gather.indptr[count]
        products = a[self._left[:pairs]] * b[self._right[:pairs]]
        return np.asarray(self._gather[:count, :pairs] @ products)

    def shift(self, by: Integers, factor: Floats | float = 1.0) -> sparse.csr_array:
        """The operator that adds `by` to each monomial's powers, and multiplies it by `factor`."""
        moved = self.powers + by
        kept = np.flatnonzero((moved.min(axis=1) >= 0) & (moved.sum(axis=1) <= self.degree))
        values = np.broadcast_to(factor, len(moved))[kept].astype(float)
        return sparse.csr_array((values, (self._index(moved[kept]), kept)), (len(moved),) * 2)
