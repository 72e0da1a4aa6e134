"""From a diagonal table to the correction of whole links, with its error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkBounds, LinkFit, LinkScale
from pcdmx._physics.potentials import NamedPotential
from pcdmx._spectral.links.knots import cell_edges, knots_of
from pcdmx._spectral.links.reweighting import Observations
from pcdmx._spectral.links.sample import Sample
from pcdmx._spectral.links.sources import Source
from pcdmx._spectral.workers import OutOfReachError
from pcdmx._support.arguments import Floats, Integers

# The thermal length past which the few exact links that can be afforded beat the relative motion.
_LONGEST_SIGMA = 0.58
# The relative motion's error is about this times sigma^2 times C: `make benchmark ONLY=links`.
_MODEL_ERROR = 0.1
# A cell adds 23 unknowns, which each half of its links must fix. By a wall, so must the rare ones.
_LINKS_A_CELL, _LINKS_A_NARROW_CELL = 100, 400
_LEAST_LINKS, _MOST_LINKS = 4000, 100_000
# The highest power of sag with each power of stretch. Steps through a pole need the eighth.
_DEGREES = 8, 6, 4, 2
# Exact links are dear. Where they serve, more terms would only follow the two missing invariants.
_EXACT_CELLS, _EXACT_LINKS, _EXACT_DEGREES = 9, 2400, (5, 3, 1)
_GOOD_FIT = 0.03  # of the end points' error
_WALL = 2.0  # by which the mean of P at a link's ends may pass P(q), if the series is to make it up
_CEILINGS = 0.0, 1.0, 2.0  # of C across a barrier. With higher ones the links beside it suffer
# A source's noise is about 1e-5, whatever the coupling. So if P varies by less than the first of
# these, C is taken in first order, from potentials of both signs that make it vary by the second.
_WEAK, _AMPLIFIED = 0.01, 0.1
_NOISE = 3e-5  # in the same units; a C that never passes it is left out


@dataclass(frozen=True)
class _Plan:
    route: Callable[[Source, Sample], Floats]
    model_error: float  # of the route's values, as a share of C
    sample: Sample
    knots: Floats
    powers: Integers

    @classmethod
    def of(cls, source: Source, scale: LinkScale, diagonal: Diagonal, rows: Floats) -> Self:
        spreads = source.system.spreads(source.t)
        degrees: tuple[int, ...]
        if scale.sigma > _LONGEST_SIGMA and not source.almost_fixed:
            route, error, degrees = Source.whole_sphere, 0.0, _EXACT_DEGREES
            edges = np.linspace(scale.share_at(rows[0]), scale.share_at(rows[-1]), _EXACT_CELLS + 1)
            counts = np.full(_EXACT_CELLS, _EXACT_LINKS / _EXACT_CELLS)
        else:
            route, error, degrees = Source.relative_motion, _MODEL_ERROR * scale.sigma**2, _DEGREES
            if source.almost_fixed:
                spreads, error = (0.0, sum(spreads)), 3 * source.recoil * min(scale.sigma, 1) ** 2
            edges, crowding = cell_edges(scale, diagonal, rows)
            counts = np.interp(crowding, (1.1, 1.5), (_LINKS_A_CELL, _LINKS_A_NARROW_CELL))
            counts *= np.clip(counts.sum(), _LEAST_LINKS, _MOST_LINKS) / counts.sum()
        sample = Sample.drawn(spreads, scale, edges, counts)
        allowed = np.logical_not(diagonal.forbidden(sample.shapes.ends).any(axis=0))
        powers = [(j, k) for j, top in enumerate(degrees) for k in range(top + 1) if j + k]
        return cls(route, error, sample[allowed], knots_of(edges), np.array(powers))


def fit_links(source: Source, diagonal: Diagonal, rows: Floats, bounds: LinkBounds) -> LinkFit:
    """`rows` are the angles at which the table is finite."""
    system, scale = source.system, LinkScale.of(source.system, source.t)
    plan = _Plan.of(source, scale, diagonal, rows)
    route, sample = plan.route, plan.sample
    action = diagonal.action(sample.shapes.ends)
    if (variation := float(np.ptp(action))) < 1e-12 * np.abs(action).max() + 1e-100:
        return LinkFit.end_points(scale, bounds, variation)  # a constant, to rounding
    if variation < _WEAK:
        gain = _AMPLIFIED / variation
        up, down = (route(source.amplified(sign * gain), sample) for sign in (1, -1))
        values = np.where(np.isnan(up[1] + down[1]), np.nan, (up - down) / (2 * gain))
    else:
        gain, values = 1.0, route(source, sample)
    if not np.isfinite(values[1]).any():
        raise OutOfReachError("no link of the sample could be computed")

    observed = Observations(sample, values, diagonal, scale, plan.knots, plan.powers)
    size = observed.error(np.zeros(1))
    # P(q) is quicker in a simulation, and has no cusp to undo where an end is at contact.
    walled = bool(system.core) or (
        not isinstance(system.potential, NamedPotential) and observed.convexity > _WALL
    )
    trials = [] if walled else [observed.trial(on_end_points=False)]
    if walled or trials[0].miss > _GOOD_FIT * size:
        trials.append(observed.trial(on_end_points=True))
        trials += [
            observed.trial(on_end_points=True, ceiling=ceiling)
            for ceiling in _CEILINGS
            if observed.leaps(ceiling).any()
        ]
    best = min(trials, key=lambda trial: trial.miss)
    if best.miss > size or np.abs(values[0, np.isfinite(values[1])]).max() < _NOISE / gain:
        return LinkFit.end_points(scale, bounds, size)
    error = math.hypot(best.miss, plan.model_error * size)
    series = observed.series(best)
    return LinkFit(scale, plan.knots, plan.powers, *series, best.on_end_points, error, bounds)
