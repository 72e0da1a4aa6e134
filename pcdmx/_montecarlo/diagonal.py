"""The pair action at finite n by importance-sampled Brownian bridges.

P = tau phi(d) - ln <exp(-tau sum phi)>, the average being over free paths and the sum over the
beads between the ends.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.job import BridgeJob
from pcdmx._montecarlo.rare_paths import RarePaths
from pcdmx._montecarlo.sequel import sequel
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._physics.system import System
from pcdmx._running import Options, run, stream_key
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at

_REACH = 6.0  # widths of the middle bead: one path in 10^8 goes farther
NOISY_ENDS = "the potential's own values are too noisy for tol"


def solve(request: Request, options: Options) -> Solution:
    found = _sampled(request, options)
    noise = end_noise(request, found.theta)
    problems = found.problems + problem_at(found.theta, noise > 0, NOISY_ENDS)
    return replace(found, error=np.maximum(found.error, noise), problems=problems)


def end_noise(request: Request, theta: Floats) -> Floats:
    """The survey's error in the end-point term, where it passes `tol` and is more than rounding."""
    noise = request.t / request.n * request.system.potential.error_at(theta)
    return np.where(noise > np.fmax(request.tol, 1e-9 * np.abs(request.end_point(theta))), noise, 0)


def _sampled(request: Request, options: Options) -> Solution:
    system, t, links, theta = request.system, request.t, int(request.n), request.angles()
    action = request.end_point(theta)
    error, samples = np.zeros(len(theta)), np.zeros(len(theta), np.int64)
    sampled = np.isfinite(action)
    if not (needs_paths(system, links) and sampled.any()):
        return Solution(theta, action, error, samples=samples)

    job = BridgeJob(
        Integrand.of(system, t, links, request.model),
        theta[sampled],
        request.tol,
        request.samples,
        stream_key(request.seed or 0, 0),
        options,
        RarePaths(system, t, links, theta[sampled], theta[sampled]),
    )
    state, timed_out = run(job, request.identity(), options, sequel(job.start))
    inner_action, error[sampled] = job.result(state)
    action[sampled] += inner_action
    samples[sampled] = state["paths"]
    problems = job.problems(state, timed_out, functools.partial(problem_at, job.theta))
    problems += variance_problem(system, t, links, job.theta)
    return Solution(theta, action, error, problems, samples)


def needs_paths(system: System, links: int) -> bool:
    return links > 1 and (not system.uncharged or bool(system.core))


def variance_problem(system: System, t: float, links: int, angles: Floats) -> tuple[str, ...]:
    """For paths that start at `angles`. In a well, weights have moments only up to 2 / power.

    Without the fourth, their scatter is itself unsure: P came out one or two errors too high.
    """
    power, width = system.singular_power(t / links), math.sqrt(sum(system.spreads(t)) / 2)
    if power < 0.5:
        return ()
    wells = np.array(system.potential.wells(system.core_angle))
    gaps = np.abs(np.clip(wells, angles.min(), angles.max()) - wells)
    if power < 1 and not np.any(gaps < _REACH * width):
        return ()
    fault = "an infinite variance" if power >= 1 else "a long tail"
    return (
        f"the logarithmic singularity gives the weights {fault}, so no error can be "
        f"trusted; take n above {2 * links * power:.6g}, or method='spectral'",
    )
