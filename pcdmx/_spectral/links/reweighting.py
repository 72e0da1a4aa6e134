"""Iteratively reweighted least squares for a link series, and the error that is left.

A simulation finds each place where an action is too low. So a link counts, in the fit and in its
error, by the larger of its true and its fitted rho. One that is too faint to be computed is
censored: it counts only where the fit puts it below its lower limit. So may be one that crosses a
barrier, since no polynomial can follow the leap in C from the links that stop short of it.
"""

import math
from dataclasses import dataclass

import numpy as np

from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkScale, LinkSeries
from pcdmx._spectral.links.least_squares import LeastSquares
from pcdmx._spectral.links.sample import Sample
from pcdmx._support.arguments import Floats, Integers, Mask

_ROUNDS = 4
_SETTLED = 0.1  # the share of the sum of squares by which new weights may change it
_STRAY_WEIGHT = 0.02  # times the root of its rho, which keeps the fit right for a rare link
_MOST_FAVOUR = 3.0  # in the action: no few links may take all of a cell's weight
_RARE = 7.0  # e-folds of rho below its diagonal values, past which lie under 1% of thermal links
_RIDGE = 0.5  # by which P between a link's ends passes P at both, if it crosses a barrier


@dataclass(frozen=True)
class Trial:
    on_end_points: bool
    targets: Floats  # the rows for the two series
    weights: Floats  # likewise
    stiffness: float
    miss: float  # over thermal links that it had not seen


class Observations:
    """A sample with the `values` of a `Source`."""

    def __init__(
        self,
        sample: Sample,
        values: Floats,
        diagonal: Diagonal,
        scale: LinkScale,
        knots: Floats,
        powers: Integers,
    ) -> None:
        ends, (share, sag, stretch) = sample.shapes.ends, scale.variables(sample.shapes)
        at_ends = diagonal(ends).mean(axis=1)
        self._sample, self._shift = sample, at_ends - diagonal(ends.mean(axis=0))
        finite = np.isfinite(values)
        self._missing, self._known = ~finite[0], finite.all(axis=0)
        self._values = np.where(finite, values, 0)
        self._squares = LeastSquares(knots, powers, (share, sag, stretch))
        self._clipped = np.maximum(np.abs(sag), stretch) >= 1
        self._thermal = sample.log_step_weight + sample.log_start_weight - at_ends[0]
        on_the_way = diagonal(np.linspace(ends[0], ends[1], 9))[0]
        self._crossing = on_the_way.max(axis=0) > on_the_way[[0, -1]].max(axis=0) + _RIDGE

    @property
    def convexity(self) -> float:
        """The most by which the mean of P at a link's ends differs from P(q)."""
        return float(np.abs(self._shift[0]).max())

    def leaps(self, ceiling: float) -> Mask:
        """The links that cross a barrier, with a C above `ceiling`."""
        return self._crossing & (self._values[0] > ceiling)

    def trial(self, *, on_end_points: bool, ceiling: float = math.inf) -> Trial:
        """The `leaps` are asked only to reach the `ceiling`, but their error is counted in full."""
        shift = 0 * self._shift if on_end_points else self._shift
        true = np.where(self.leaps(ceiling), ceiling, self._values[0])
        counted = known = self._known & ~self.leaps(ceiling)
        lowest = wanted = true
        weights = self._weights(lowest) * counted
        for _ in range(_ROUNDS):
            stiffness, found = self._squares.cross_validated(wanted + shift[0], weights)
            found -= shift[0]
            lowest = np.minimum(lowest, found)
            wanted = np.where(known, true, np.maximum(true, found))
            counted = counted | ((found < true) & ~self._missing)
            weights, before = self._weights(lowest) * counted, weights
            squares = (found - wanted) ** 2
            if np.abs(weights - before) @ squares <= _SETTLED * before @ squares:
                break
        if on_end_points:  # a simulation holds only these to the bound
            found = np.maximum(found, -self._sample.free_action)
        targets = np.array([wanted, self._values[1]]) + shift
        weights = np.array([weights, weights * known])
        return Trial(on_end_points, targets, weights, stiffness, self.error(found))

    def series(self, trial: Trial) -> tuple[LinkSeries, LinkSeries]:
        """For C and its rate, from the whole sample."""
        return (
            self._squares.series(trial.targets[0], trial.weights[0], trial.stiffness),
            self._squares.series(trial.targets[1], trial.weights[1], trial.stiffness),
        )

    def error(self, found: Floats) -> float:
        """The root mean square over thermal links. One with no value may miss by its whole bend."""
        true = self._values[0]
        miss = np.where(self._known, found - true, np.minimum(found - true, 0))
        miss = np.where(self._missing, np.abs(found) + np.abs(self._shift[0]), miss)
        lowest = np.minimum(found, true)
        miss[self._sample.free_action + lowest > _RARE] = 0
        largest = np.max(self._thermal - true)
        total = np.exp(self._thermal - true - largest).sum()
        return math.sqrt(
            np.exp(np.minimum(self._thermal - lowest - largest, 600)) @ miss**2 / total
        )

    def _weights(self, correction: Floats) -> Floats:
        """Each cell is fitted for the links that are likely there, however unlikely the cell is."""
        sample, cell = self._sample, self._squares.cell
        favour = -self._shift[0] - np.maximum(correction, -sample.free_action)
        weights = np.exp(sample.log_step_weight + np.minimum(favour, _MOST_FAVOUR))
        stray = np.exp(np.minimum(favour - sample.free_action, 0) / 2)
        weights += _STRAY_WEIGHT * np.where(self._clipped, 1e-6, 1) * stray
        return np.asarray(weights / (np.bincount(cell, weights)[cell] + 1e-300))
