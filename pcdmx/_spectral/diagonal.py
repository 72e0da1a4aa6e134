"""The pair action on the sphere without Monte Carlo, with a bound on its error."""

import math

import numpy as np

from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._running import Options
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.continuum import exact_action
from pcdmx._spectral.finite_n import finite_action
from pcdmx._spectral.grid import adapted_grid, landmarks_of
from pcdmx._spectral.profile import ActionAt
from pcdmx._spectral.workers import Workers, start_workers
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at


def solve(request: Request, options: Options) -> Solution:
    check_no_core(request)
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


def check_no_core(request: Request) -> None:
    if math.isinf(request.n) and request.system.core:
        raise ValueError(f"core={request.system.core} needs a finite n; n=inf needs no core")


def _continuum(request: Request, team: Workers) -> tuple[Floats, Floats, Floats]:
    system = request.system
    theta = None if request.theta is None and request.delta is None else request.angles()
    action_at: ActionAt = _no_action
    if not system.uncharged:
        action_at = exact_action(system, request.t, request.tol, team, theta)
    if theta is not None:
        return theta, action_at(theta), np.empty(0)
    pair = Pair.of(system, request.t)
    if isinstance(system.potential, NamedPotential):
        return adapted_grid(
            action_at, pair.sigma, system.cusp * system.radius, request.tol, np.empty(0)
        )
    return adapted_grid(action_at, pair.sigma, None, request.tol, landmarks_of(pair, request.tol))


def _no_action(theta: Floats) -> Floats:
    return np.zeros((3, len(theta)))
