"""The pair action on the sphere without Monte Carlo, with a bound on its error."""

import math

import numpy as np

from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._running import Options
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.continuum import ExactAction
from pcdmx._spectral.finite_n import finite_action
from pcdmx._spectral.grid import adapted_grid
from pcdmx._spectral.workers import Workers, start_workers
from pcdmx._support.problems import problem_at

_MOST_PLANS = 4  # the series may miss again on a new grid, and then squaring may


def solve(request: Request, options: Options) -> Solution:
    with start_workers(options) as workers:
        return (_continuum if math.isinf(request.n) else _finite)(request, workers)


def _finite(request: Request, workers: Workers) -> Solution:
    theta = request.angles()
    action, error, cause = finite_action(request, theta, workers)
    missed = ~(error <= np.maximum(request.tol, 1e-11 * np.abs(action)))  # a wall has few digits
    problems = problem_at(theta, missed, f"tol={request.tol:g} was not met: {cause}")
    return Solution(theta, action, error, problems, methods=((0, math.pi, "spherical harmonics"),))


def _continuum(request: Request, workers: Workers) -> Solution:
    system, tol = request.system, request.tol
    wanted = None if request.theta is None and request.delta is None else request.angles()
    if system.uncharged and not system.core:
        theta = np.linspace(0, math.pi, 9) if wanted is None else wanted
        zeros = np.zeros(len(theta))
        return Solution(theta, zeros, zeros, action_dt=zeros, methods=((0, math.pi, "free"),))
    exact = ExactAction(Pair.of(system, request.t), tol, workers, wanted)
    cusp = system.cusp * system.radius if exact.pair.analytic else None
    for remaining in reversed(range(_MOST_PLANS)):
        if wanted is None:
            theta, (action, rate, error), coarse = adapted_grid(exact, cusp, tol)
        else:
            theta, (action, rate, error), coarse = wanted, exact(wanted), np.empty(0)
        missed = ~(error <= tol)
        if not (missed.any() and remaining and exact.replan(theta[missed])):
            break

    places = exact.region_of(theta)
    causes = np.array([exact.cause(exact.regions[place]) for place in places[missed]])
    problems = [
        problem
        for cause in dict.fromkeys(causes)
        for problem in problem_at(
            theta[missed], causes == cause, f"tol={tol:g} was not met: {cause}"
        )
    ]
    problems += problem_at(coarse, np.ones(len(coarse), bool), "the grid is too coarse for tol")
    methods = [(0.0, system.core_angle, "hard core")] * bool(system.core)
    for region in exact.regions:
        low, high = region.angles
        if methods and methods[-1][2] == region.method and low - methods[-1][1] < 1e-15:
            low = methods.pop()[0]
        methods.append((low, high, str(region.method)))
    return Solution(theta, action, error, tuple(problems), None, rate / request.t, tuple(methods))
