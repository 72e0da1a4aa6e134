"""A table's links, or the reason why it has none."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from pcdmx._physics.free import log_kernel
from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkBounds, LinkFit, LinkScale
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._physics.system import System
from pcdmx._running import Options
from pcdmx._spectral import diagonal
from pcdmx._spectral.links.fit import fit_links
from pcdmx._spectral.links.sources import Source
from pcdmx._spectral.workers import OutOfReachError, start_workers
from pcdmx._support.arguments import Floats

_NEVER_SEEN = 30.0  # P above its least value, at which even a far larger area holds no pair
_NEGLIGIBLE = 1e-4  # error of the end points' action, which a series would hardly lessen


def solve(request: Request, options: Options) -> tuple[Solution, LinkFit]:
    system, t, deadline = request.system, request.t, options.deadline()
    solution = _barred_where_unsolved(diagonal.solve(request, options))
    assert solution.action_dt is not None
    scale = LinkScale.of(system, t)
    bounds = _bounds(system, t, solution)
    if system.uncharged and not system.core:
        return solution, LinkFit.end_points(scale, bounds, 0.0)
    with start_workers(options) as workers:
        workers = replace(workers, deadline=deadline)
        try:
            workers.check()
            if not _known_where_likely(solution):
                raise OutOfReachError("the diagonal action is not known wherever a pair may be")
            interpolant = Interpolant(solution.theta, solution.action, request.parameters())
            table = Diagonal(interpolant, solution.action_dt)
            fit = fit_links(Source(system, t, table, workers), table, interpolant.rows, bounds)
        except OutOfReachError as error:
            fit, cause = LinkFit.end_points(scale, bounds, math.inf), str(error)
        else:
            if fit.correction.limit or fit.error < _NEGLIGIBLE:
                return solution, fit
            cause = f"no series fits them better, and link_error is {fit.error:.2g}"
    problems = (*solution.problems, f"links have only their end points' action: {cause}")
    return replace(solution, problems=problems), fit


def _barred_where_unsolved(solution: Solution) -> Solution:
    """Rows with no digits deep in a wall become infinite, or their spline could dig a hole."""
    assert solution.action_dt is not None
    least = np.min(solution.action, where=np.isfinite(solution.error), initial=math.inf)
    barred = ~np.isfinite(solution.error) & (solution.action > least + _NEVER_SEEN)
    return replace(
        solution,
        action=np.where(barred, math.inf, solution.action),
        action_dt=np.where(barred, math.nan, solution.action_dt),
    )


def _known_where_likely(solution: Solution) -> bool:
    known = np.isfinite(solution.action) & np.isfinite(solution.error)
    return bool(known.any() and np.all(known | (solution.action == math.inf)))


def _bounds(system: System, t: float, solution: Solution) -> LinkBounds:
    outside = solution.theta[solution.theta >= system.core_angle]
    outside = np.r_[outside, system.potential.wells(system.core_angle)]
    floor = np.nanmin(np.r_[t * system.potential(outside), solution.action])
    free = [_free_series(spread) for spread in sorted(system.spreads(t), reverse=True)]
    return LinkBounds(float(floor), np.array(free))


def _free_series(spread: float) -> Floats:
    """A step's free action over its haversine, as a cubic in that, lowered so as never to pass it.

    It is within 1e-4 for steps of up to one radian.
    """
    if not spread:
        return np.zeros(4)

    def ratio(haversine: Floats) -> Floats:
        step = 2 * np.arcsin(np.sqrt(haversine))
        return (log_kernel(np.zeros(1), spread) - log_kernel(step, spread)) / haversine

    nodes, probes = (chebyshev.chebpts1(4) + 1) / 8, np.linspace(0.01, 1, 100) ** 2
    series = np.asarray(polynomial.polyfit(nodes, ratio(nodes), 3), float)
    series[0] -= max(np.max(polynomial.polyval(probes, series) - ratio(probes)), 0)
    return series
