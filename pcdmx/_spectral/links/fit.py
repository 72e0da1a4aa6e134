"""From a diagonal table to the correction of whole links, with its error.

A simulation finds each place where an action is too low. So a link counts, in the fit and in its
error, by the larger of its true and its fitted rho: this is iteratively reweighted least squares.
"""

import math
from dataclasses import dataclass

import numpy as np

from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkBounds, LinkFit, LinkScale
from pcdmx._physics.system import System
from pcdmx._spectral.links.knots import cell_edges, knots_of
from pcdmx._spectral.links.least_squares import POWERS, LeastSquares
from pcdmx._spectral.links.sample import Sample
from pcdmx._spectral.links.sources import Source
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

# The thermal length past which the few exact links that can be afforded beat the relative motion.
_LONGEST_SIGMA = 0.58
# The relative motion's error is about this times sigma^2 times C: `make benchmark ONLY=links`.
_MODEL_ERROR = 0.1
_LINKS_A_CELL, _LEAST_LINKS = 100, 3000  # a cell adds 18 unknowns, and each half must fix them
_LINKS_A_ROUGH_CELL = 1000
_MOST_LINKS = 100_000
_EXACT_CELLS, _EXACT_LINKS = 6, 1000  # exact links are dear, and C is smooth where they serve
_STRAY_WEIGHT = 0.02  # in the fit, of a link that is far from thermal
_MOST_FAVOUR = 3.0  # in the action: no few links may take all of a cell's weight
_ROUNDS = 3
_RARE = 7.0
_GOOD_FIT = 0.03  # of the end points' error
# A source's noise is about 1e-5, whatever the coupling. So if P varies by less than the first of
# these, C is taken in first order, from potentials of both signs that make it vary by the second.
_WEAK, _AMPLIFIED = 0.01, 0.1
_NOISE = 3e-5  # in the same units; a C that never passes it is left out
_POWER = 0.5


def fit_links(
    system: System, t: float, diagonal: Diagonal, rows: Floats, bounds: LinkBounds, workers: Workers
) -> LinkFit:
    spreads, scale = system.spreads(t), LinkScale.of(system, t)
    source = Source(system, t, diagonal, workers)
    if scale.sigma > _LONGEST_SIGMA and not source.almost_fixed:
        route, model_error = Source.whole_sphere, 0.0
        edges = np.linspace(*scale.share_at(rows[[0, -1]]), _EXACT_CELLS + 1)
        counts = np.full(_EXACT_CELLS, _EXACT_LINKS / _EXACT_CELLS)
    else:
        route, model_error = Source.relative_motion, _MODEL_ERROR * scale.sigma**2
        if source.almost_fixed:
            spreads, model_error = (0.0, sum(spreads)), 3 * source.recoil * min(scale.sigma, 1) ** 2
        edges, crowding = cell_edges(scale, diagonal, rows)
        counts = np.interp(crowding, (1.1, 1.5), (_LINKS_A_CELL, _LINKS_A_ROUGH_CELL))
        counts *= np.clip(counts.sum(), _LEAST_LINKS, _MOST_LINKS) / counts.sum()
    sample = Sample.drawn(spreads, scale, edges, counts)
    sample = sample[~diagonal.forbidden(sample.shapes.ends).any(axis=0)]

    action = diagonal.action(sample.shapes.ends)
    if (variation := float(np.ptp(action))) < 1e-12 * np.abs(action).max() + 1e-100:
        return LinkFit.end_points(scale, bounds, variation)  # a constant, to rounding
    if variation < _WEAK:
        gain = _AMPLIFIED / variation
        up, down = (route(source.amplified(sign * gain), sample) for sign in (1, -1))
        values = np.where(np.isnan(up[1] + down[1]), np.nan, (up - down) / (2 * gain))
    else:
        gain, values = 1.0, route(source, sample)
    if np.isfinite(values[1]).mean() < 0.1:
        raise OutOfReachError

    data = _Data.of(sample, values, diagonal, scale, knots_of(edges))
    size = data.error(np.zeros(len(data.known)))
    # A kernel is quicker without the end points, so they are kept only if they are needed.
    trials = [] if system.core else [data.fitted(on_end_points=False)]
    if not trials or trials[0].miss > _GOOD_FIT * size:
        trials.append(data.fitted(on_end_points=True))
    best = min(trials, key=lambda trial: trial.miss)
    if best.miss > size or np.nanmax(np.abs(values[0])) < _NOISE / gain:
        return LinkFit.end_points(scale, bounds, size)
    correction = data.squares.series(best.targets[0], best.weights, best.stiffness)
    rate = data.squares.series(best.targets[1], best.weights * data.known, best.stiffness)
    error = math.hypot(best.miss, model_error * size)
    return LinkFit(
        scale, knots_of(edges), POWERS, correction, rate, best.on_end_points, error, bounds
    )


@dataclass(frozen=True)
class _Trial:
    on_end_points: bool
    targets: Floats  # the rows for the two series
    weights: Floats
    stiffness: float
    miss: float  # over thermal links that it had not seen


@dataclass(frozen=True)
class _Data:
    sample: Sample
    values: Floats
    known: np.ndarray
    inside: np.ndarray
    at_ends: Floats
    at_mean: Floats
    squares: LeastSquares

    @classmethod
    def of(cls, sample, values, diagonal, scale, knots):
        sample, values = sample[np.isfinite(values[0])], values[:, np.isfinite(values[0])]
        ends, (share, sag, stretch) = sample.shapes.ends, scale.variables(sample.shapes)
        return cls(
            sample,
            np.nan_to_num(values),
            np.isfinite(values[1]),
            np.maximum(np.abs(sag), stretch) < 1,
            diagonal(ends).mean(axis=1),
            diagonal(ends.mean(axis=0)),
            LeastSquares(knots, share, sag, stretch),
        )

    def fitted(self, on_end_points: bool) -> _Trial:
        shift = self.at_ends - (self.at_ends if on_end_points else self.at_mean)
        true, lower = self.values[0], self.values[0]
        wanted = true
        active = self.known
        for _ in range(_ROUNDS):
            weights = self._weights(lower) * active
            stiffness, found = self.squares.cross_validated(wanted + shift[0], weights)
            found = found - shift[0]
            lower = np.minimum(lower, found)
            wanted = np.where(self.known, true, np.maximum(true, found))
            active = active | (found < true)
        targets = np.array([wanted, self.values[1]]) + shift
        return _Trial(on_end_points, targets, self._weights(lower) * active, stiffness, self.error(found))

    def _weights(self, correction: Floats) -> Floats:
        """Each cell is fitted for the links that are likely there, however unlikely the cell is."""
        correction = np.maximum(correction, -self.sample.free_action)
        favour = np.minimum(self.at_mean[0] - self.at_ends[0] - correction, _MOST_FAVOUR)
        weights = np.exp(self.sample.log_step_weight + favour)
        weights += _STRAY_WEIGHT * np.where(self.inside, 1, 1e-6) * np.exp(np.minimum(favour, 0)+ _POWER*np.minimum(0, np.maximum(favour,0)-self.sample.free_action))
        return weights / (np.bincount(self.squares.cell, weights)[self.squares.cell] + 1e-300)

    def error(self, found: Floats) -> float:
        sample, true = self.sample, self.values[0]
        found = np.maximum(found, -sample.free_action)
        miss = np.where(self.known, found - true, np.minimum(found - true, 0))
        lower = np.minimum(found, true)
        thermal = sample.log_step_weight + sample.log_start_weight - self.at_ends[0]
        most = np.max(thermal - true)
        counted = sample.free_action + lower < _RARE
        return math.sqrt(np.exp(thermal - lower - most) @ (miss**2 * counted) / np.exp(thermal - true - most).sum())
