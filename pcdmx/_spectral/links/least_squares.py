"""The weighted fit of a link series: a smoothing spline, whose stiffness is cross-validated."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from pcdmx._physics.links import LinkSeries, monomials
from pcdmx._support.arguments import Floats, Integers

_STIFFNESSES = 10.0 ** np.arange(-12, -1, 2.5)  # against a cell's weight
_EXACT = 1e-5  # the values' own noise, below which a cell has no preference
_ROUGHNESS = np.array([1, -2, 1, 0])  # a term's second difference along the splines
# A term's size is held down less than its roughness, so that empty cells follow their neighbours.
_RIDGE = 1e-2


class LeastSquares:
    """The design matrix of a sample, cell by cell and for each half of it."""

    def __init__(
        self, knots: Floats, powers: Integers, variables: tuple[Floats, Floats, Floats]
    ) -> None:
        share, sag, stretch = variables
        splines = BSpline.design_matrix(np.clip(share, knots[3], knots[-4]), knots, 3)
        self.cell, cells = splines.indices[::4], len(knots) - 7
        terms = splines.data.reshape(-1, 4, 1) * monomials(powers, sag, stretch)[:, None]
        self._rows, self._half = terms.reshape(len(sag), -1), np.arange(len(sag)) % 2
        part = self._half * cells + self.cell
        ends = np.cumsum(np.bincount(part, minlength=2 * cells))
        self._parts = np.split(np.argsort(part, kind="stable"), ends[:-1])

    def series(self, values: Floats, weights: Floats, stiffness: float) -> LinkSeries:
        coefficients = _solved(self._normal_equations(values, weights).sum(axis=0), stiffness)
        return LinkSeries(coefficients, float(np.abs(values[weights > 0]).max()))

    def cross_validated(self, values: Floats, weights: Floats) -> tuple[float, Floats]:
        """The stiffness at which each half predicts the other best, and those predictions.

        Cells count by their geometric mean, or one deep in a wall would choose for all.
        """
        halves, limit = self._normal_equations(values, weights), np.abs(values[weights > 0]).max()

        def held_out(stiffness: float) -> Floats:
            other = np.array([_solved(half, stiffness) for half in halves[::-1]])
            local = other[self._half[:, None], self.cell[:, None] + np.arange(4)]
            predicted = np.einsum("nc,nc->n", self._rows, local.reshape(self._rows.shape))
            return np.asarray(np.clip(predicted, -limit, limit))

        def score(predicted: Floats) -> float:
            squares = np.bincount(self.cell, weights * (predicted - values) ** 2)
            return float(np.sum(np.log(squares + (_EXACT * min(limit, 1)) ** 2)))

        trials = [(stiffness, held_out(stiffness)) for stiffness in _STIFFNESSES]
        return min(trials, key=lambda trial: score(trial[1]))

    def _normal_equations(self, values: Floats, weights: Floats) -> Floats:
        """[half, cell, unknown, unknown], with the right-hand side as one more column."""
        blocks = [(self._rows[p], weights[p], values[p]) for p in self._parts]
        sums = np.array([rows.T * w @ np.column_stack([rows, v]) for rows, w, v in blocks])
        return sums.reshape(2, -1, *sums.shape[1:])


def _solved(equations: Floats, stiffness: float) -> Floats:
    """Coefficients [spline, term], from each cell's normal equations."""
    cells, width = equations.shape[:2]
    terms = width // 4
    roughness = np.outer(_ROUGHNESS, _ROUGHNESS) + np.outer(_ROUGHNESS[::-1], _ROUGHNESS[::-1])
    penalty = stiffness * np.kron(roughness + _RIDGE * np.eye(4), np.eye(terms))
    row, column = np.tril_indices(width)
    bands = np.zeros((cells, width, width))
    bands[:, row - column, column] = equations[:, row, column] + penalty[row, column]
    matrix = np.zeros((width, (cells + 3) * terms))
    right = np.zeros((cells + 3) * terms)
    for cell in range(cells):
        matrix[:, cell * terms : cell * terms + width] += bands[cell]
        right[cell * terms : cell * terms + width] += equations[cell, :, -1]
    return solveh_banded(matrix, right, lower=True).reshape(-1, terms)
