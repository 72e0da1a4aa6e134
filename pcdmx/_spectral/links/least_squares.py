"""The weighted fit of a link series, as stiff as links that it has not seen prefer."""

import numpy as np
from scipy.linalg import solveh_banded

from pcdmx._physics.links import POWERS, LinkSeries, monomials, splines
from pcdmx._support.arguments import Floats

_TERMS = len(POWERS)
_STIFFNESSES = 10.0 ** np.arange(-11, -1, 3)  # against a cell's weight
_ROUGHNESS = np.array([1, -2, 1, 0])  # a term's second difference along the splines
# A term's size is held down less than its roughness, so that empty cells follow their neighbours.
_RIDGE = 1e-2


class LeastSquares:
    """The normal equations of a sample, kept apart for its two halves."""

    def __init__(
        self, variables: tuple[Floats, Floats, Floats], weights: Floats, cells: int
    ) -> None:
        share, sag, stretch = variables
        self._cell, spline = splines(share, cells)
        self._rows = (spline[:, :, None] * monomials(sag, stretch)[:, None]).reshape(len(sag), -1)
        self.weights = weights / np.bincount(self._cell, weights, cells)[self._cell]
        self._half = np.arange(len(sag)) % 2
        part = self._half * cells + self._cell
        ends = np.cumsum(np.bincount(part, minlength=2 * cells))
        self._parts = np.split(np.argsort(part, kind="stable"), ends[:-1])
        self._gram = self._projected(self._rows)

    def series(self, values: Floats, stiffness: float) -> LinkSeries:
        moments = self._projected(values[:, None]).sum(axis=0)
        coefficients = _solved(self._gram.sum(axis=0), moments, stiffness)
        return LinkSeries(coefficients, float(np.abs(values).max()))

    def best_stiffness(self, values: Floats) -> tuple[float, Floats]:
        """That which lets each half predict the other best, and the residuals that it leaves."""
        moments, limit = self._projected(values[:, None]), np.abs(values).max()

        def held_out(stiffness: float) -> Floats:
            other = np.array([_solved(self._gram[i], moments[i], stiffness) for i in (1, 0)])
            local = other[self._half[:, None], self._cell[:, None] + np.arange(4)]
            predicted = np.einsum("nc,nc->n", self._rows, local.reshape(self._rows.shape))
            return np.clip(predicted, -limit, limit) - values

        trials = [(stiffness, held_out(stiffness)) for stiffness in _STIFFNESSES]
        return min(trials, key=lambda trial: self.weights @ trial[1] ** 2)

    def _projected(self, columns: Floats) -> Floats:
        """[half, cell, unknown, column]."""
        sums = np.array([self._rows[p].T * self.weights[p] @ columns[p] for p in self._parts])
        return sums.reshape(2, -1, *sums.shape[1:])


def _solved(gram: Floats, moments: Floats, stiffness: float) -> Floats:
    """Coefficients [spline, term], from each cell's normal equations."""
    cells, width = gram.shape[:2]
    roughness = np.outer(_ROUGHNESS, _ROUGHNESS) + np.outer(_ROUGHNESS[::-1], _ROUGHNESS[::-1])
    gram = gram + stiffness * np.kron(roughness + _RIDGE * np.eye(4), np.eye(_TERMS))
    row, column = np.tril_indices(width)
    bands = np.zeros((cells, width, width))
    bands[:, row - column, column] = gram[:, row, column]
    matrix = np.zeros((width, (cells + 3) * _TERMS))
    right = np.zeros((cells + 3) * _TERMS)
    for cell in range(cells):
        matrix[:, cell * _TERMS : cell * _TERMS + width] += bands[cell]
        right[cell * _TERMS : cell * _TERMS + width] += moments[cell, :, 0]
    return solveh_banded(matrix, right, lower=True).reshape(-1, _TERMS)
