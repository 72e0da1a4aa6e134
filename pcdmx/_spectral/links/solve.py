"""A table's links, or the reason why it has none."""

import math
from dataclasses import replace

import numpy as np

from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkFit, LinkScale
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._running import Options
from pcdmx._spectral import diagonal
from pcdmx._spectral.links.fit import fit_links
from pcdmx._spectral.workers import OutOfReachError, start_workers

_NEVER_SEEN = 30.0  # P above its least value, at which even a far larger area holds no pair


def solve(request: Request, options: Options) -> tuple[Solution, LinkFit]:
    system, t, deadline = request.system, request.t, options.deadline()
    solution = diagonal.solve(request, options)
    assert solution.action_dt is not None
    scale = LinkScale.of(system, t)
    if system.uncharged:
        return solution, LinkFit.end_points(scale, 0.0)
    with start_workers(options) as workers:
        workers = replace(workers, deadline=deadline)
        try:
            if workers.late or not _known_where_likely(solution):
                raise OutOfReachError
            interpolant = Interpolant(solution.theta, solution.action, request.parameters())
            return solution, fit_links(
                system, t, Diagonal(interpolant, solution.action_dt), workers
            )
        except OutOfReachError:
            cause = "the coupling is too strong or the potential too rough"
            if workers.late:
                cause = f"max_seconds={options.max_seconds} ran out"
    problems = (*solution.problems, f"links have only their end points' action: {cause}")
    return replace(solution, problems=problems), LinkFit.end_points(scale, math.inf)


def _known_where_likely(solution: Solution) -> bool:
    least = np.min(solution.action, where=np.isfinite(solution.action), initial=math.inf)
    unseen = solution.action > least + _NEVER_SEEN
    return bool(np.isfinite(least) and np.all(np.isfinite(solution.error) | unseen))
