"""The pair action on the sphere without Monte Carlo, with a bound on its error."""

import math

import numpy as np

from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._running import Options
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.continuum import ExactAction
from pcdmx._spectral.finite_n import finite_action
from pcdmx._spectral.grid import adapted_grid, landmarks_of
from pcdmx._spectral.profile import ActionAt
from pcdmx._spectral.workers import Workers, start_workers
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at


def solve(request: Request, options: Options) -> Solution:
    with start_workers(options) as team:
        if math.isinf(request.n):
            theta, (action, rate, error), coarse = _continuum(request, team)
            action_dt = rate / request.t
        else:
            theta, action_dt, coarse = request.angles(), None, np.empty(0)
            action, error = finite_action(request, theta, team)
    problems = (
        *problem_at(theta, ~(error <= request.tol), team.shortfall(request.tol)),
        *problem_at(coarse, np.ones(len(coarse), bool), "the grid is too coarse for tol"),
    )
    return Solution(theta, action, error, problems, action_dt=action_dt)


def _continuum(request: Request, team: Workers) -> tuple[Floats, Floats, Floats]:
    system, tol = request.system, request.tol
    pair = Pair.of(system, request.t)
    theta = None if request.theta is None and request.delta is None else request.angles()
    action_at: ActionAt = _no_action
    span = pair.walls
    if system.core or not system.uncharged:
        action_at = exact = ExactAction(system, request.t, tol, team, theta)
        span = exact.span
    if theta is not None:
        return theta, action_at(theta), np.empty(0)
    if isinstance(system.potential, NamedPotential):
        return adapted_grid(action_at, pair, span, system.cusp * system.radius, tol, np.empty(0))
    return adapted_grid(action_at, pair, span, None, tol, landmarks_of(pair, tol))


def _no_action(theta: Floats) -> Floats:
    return np.zeros((3, len(theta)))
