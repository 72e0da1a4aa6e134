"""From a diagonal table to the correction of whole links, with its error."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkFit, LinkScale
from pcdmx._physics.survey import Survey
from pcdmx._physics.system import System
from pcdmx._spectral.links.least_squares import LeastSquares
from pcdmx._spectral.links.sample import Sample
from pcdmx._spectral.links.sources import Source
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

# Thermal lengths past which the whole sphere is solved, not its caps. Below the first, the model
# beats the few exact links that can be afforded; below the second, two caps are cheaper.
_MODEL_SIGMA, _MODEL_SIGMA_FIXED = 0.58, 0.3
# The model's error is about this times sigma^2 times C: `make benchmark ONLY=links`.
_MODEL_ERROR = 0.1
_CELL_WIDTH = 0.125  # in place: C is then good to 1e-4 of P on a large sphere, and at 0.25 to 1e-3
_MOST_CELLS = 512
_LINKS_A_CELL, _LEAST_LINKS = 100, 3000  # a cell adds 18 unknowns, and each half must fix them
_EXACT_CELLS, _EXACT_LINKS = 6, 1000  # exact links are dear, and C is smooth where they serve
_STRAY_WEIGHT = 0.02  # in the fit, of a link that is far from thermal
_MOST_FAVOUR = 3.0  # in the action: no few links may take all of a cell's weight
_RARE_STEP = 7.0  # the free action past which a link, under 1% of them, is not counted as thermal
_GOOD_FIT = 0.03  # of the end points' error
# A source's noise is about 1e-5, whatever the coupling. So if P varies by less than the first of
# these, C is taken in first order, from potentials of both signs that make it vary by the second.
_WEAK, _AMPLIFIED = 0.01, 0.1
_NOISE = 3e-5  # in the same units; a C that never passes it is left out


def fit_links(system: System, t: float, diagonal: Diagonal, workers: Workers) -> LinkFit:
    spreads, scale = system.spreads(t), LinkScale.of(system, t)
    source, cells = Source(system, t, diagonal, workers), _cell_count(system, scale, diagonal)
    count = max(_LINKS_A_CELL * cells, _LEAST_LINKS)
    if source.almost_fixed:
        route = Source.fixed_centre if scale.sigma > _MODEL_SIGMA_FIXED else Source.caps
        model_error = 3 * source.recoil * min(scale.sigma, 1) ** 2
        sample = Sample.drawn((0.0, sum(spreads)), scale, count).with_crossings(scale)
    elif scale.sigma > _MODEL_SIGMA:
        route, model_error, cells = Source.whole_sphere, 0.0, _EXACT_CELLS
        sample = Sample.drawn(spreads, scale, _EXACT_LINKS)
    else:
        route, model_error = Source.caps, _MODEL_ERROR * scale.sigma**2
        sample = Sample.drawn(spreads, scale, count).with_crossings(scale)

    action = diagonal.action(sample.shapes.ends)
    if (variation := float(np.ptp(action))) < 1e-12 * np.abs(action).max() + 1e-100:
        return LinkFit.end_points(scale, variation)  # a constant, to rounding
    if variation < _WEAK:
        gain = _AMPLIFIED / variation
        up, down = (route(source.amplified(sign * gain), sample) for sign in (1, -1))
        values = (up - down) / (2 * gain)
    else:
        gain, values = 1.0, route(source, sample)
    fit, end_point_error = _fitted(sample, values, diagonal, scale, cells, model_error)
    if fit.error > end_point_error or np.nanmax(np.abs(values[0])) < _NOISE / gain:
        return LinkFit.end_points(scale, end_point_error)
    return fit


def _fitted(
    sample: Sample,
    values: Floats,
    diagonal: Diagonal,
    scale: LinkScale,
    cells: int,
    model_error: float,
) -> tuple[LinkFit, float]:
    """The fit to the rows C and t dC/dt, and the error that the end points alone would have."""
    known = np.flatnonzero(np.isfinite(values).all(axis=0))
    if len(known) < values.shape[1] // 10:
        raise OutOfReachError
    values, ends = values[:, known], sample.shapes.ends[:, known]
    at_ends, at_mean = diagonal(ends).mean(axis=1), diagonal(ends.mean(axis=0))
    action, log_step_weight = at_ends[0] + values[0], sample.log_step_weight[known]
    # Each cell is fitted for the links that are likely there, however unlikely the cell is.
    local = np.exp(log_step_weight + np.minimum(at_mean[0] - action, _MOST_FAVOUR))
    share, sag, stretch = (variable[known] for variable in scale.variables(sample.shapes))
    inside = np.where(np.maximum(np.abs(sag), stretch) < 1, 1, 1e-6)  # clipped links fit nothing
    squares = LeastSquares((share, sag, stretch), local + _STRAY_WEIGHT * inside, cells)

    def trial(target: Floats) -> tuple[float, float, Floats, Floats]:
        stiffness, residuals = squares.best_stiffness(target[0])
        return math.sqrt(squares.weights @ residuals**2), stiffness, residuals, target

    # A kernel is quicker without the end points, so they are kept only if they are needed.
    best = trial(values + at_ends - at_mean)
    on_end_points = False
    if best[0] > _GOOD_FIT * math.sqrt(squares.weights @ values[0] ** 2):
        other = trial(values)
        if on_end_points := other[0] < best[0]:
            best = other
    _, stiffness, residuals, target = best
    correction, rate = (squares.series(row, stiffness) for row in target)

    thermal = log_step_weight + sample.log_start_weight[known] - action
    thermal[sample.free_action[known] > _RARE_STEP] = -np.inf
    squared = np.square([residuals, values[0]])
    miss, size = np.sqrt(np.average(squared, axis=1, weights=np.exp(thermal - thermal.max())))
    error = math.hypot(miss, model_error * size)
    return LinkFit(scale, correction, rate, on_end_points, error), float(size)


def _cell_count(system: System, scale: LinkScale, diagonal: Diagonal) -> int:
    """Enough cells to follow the bend of P, which a caller's potential may put anywhere."""

    def bend(share: Floats) -> Floats:
        theta = np.add.outer([-scale.sigma, 0, scale.sigma], scale.angles(share))
        return np.array([1, -2, 1]) @ diagonal(np.arccos(np.cos(theta)))[0]

    cells = math.ceil(2 * scale.largest_place / _CELL_WIDTH)
    if not isinstance(system.potential, Survey):
        return cells
    probes = np.linspace(0, 1, 4 * _MOST_CELLS + 1)
    theta = scale.angles(probes)
    away = np.minimum(theta, math.pi - theta) > 2 * scale.sigma  # the caps have cells enough
    action, wanted = diagonal(theta)[0], bend(probes)
    weights = np.sin(theta) * np.gradient(theta) * np.exp(action.min() - action)
    while 2 * cells <= _MOST_CELLS:
        nodes = np.linspace(0, 1, cells + 1)
        miss = away * (CubicSpline(nodes, bend(nodes))(probes) - wanted)
        if weights @ miss**2 <= 0.02**2 * (weights @ wanted**2):
            break
        cells *= 2
    return cells
