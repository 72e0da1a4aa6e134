"""The action between given end points, by open bridges: one run for each entry, in turn."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from pcdmx._montecarlo import estimate
from pcdmx._montecarlo.diagonal import needs_paths, variance_problem
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.job import BridgeJob
from pcdmx._montecarlo.rare_paths import unseen_action
from pcdmx._physics.end_points import EndPoints
from pcdmx._physics.request import Request
from pcdmx._running import Options, State, run, stream_key
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.problems import problem_at_entries

_LARGEST_BLOCK = 512  # paths are not shared between entries, so an easy one should end soon


def solve(
    request: Request, ends: EndPoints, options: Options
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """P, its error and the problems."""
    system, links = request.system, int(request.n)
    action = request.end_point(ends.separations).mean(axis=1)
    error = np.zeros(len(action))
    entries = np.flatnonzero(np.isfinite(action))
    if not (needs_paths(system, links) and len(entries)):
        return action, error, ()

    job = _EntriesJob(request, ends.vectors[entries], options)
    state, timed_out = run(job, request.parameters() | {"ends": ends.digest()}, options)
    whole = replace(job.entry(0), theta=np.zeros(len(entries)))
    action[entries] += estimate.value(state)
    error[entries] = whole.error(state)
    problems = whole.problems(state, timed_out, functools.partial(problem_at_entries, entries))
    return action, error, problems + variance_problem(system, request.t, links)


@dataclass(frozen=True)
class _EntriesJob:
    request: Request
    vectors: Floats
    options: Options

    def entry(self, index: int) -> BridgeJob:
        """Its end points are in the integrand, so its one angle is a turn by zero."""
        request, (start, end) = self.request, self.vectors[index]
        system, links = request.system, int(request.n)
        paths = tuple(start[0]), tuple(end[0]), tuple(start[1]), tuple(end[1])
        nearest, farthest = _range_of_separation(start, end)
        # The well is at contact for unlike charges, and at the antipode for like ones.
        gap = farthest if np.prod(system.charges) > 0 and not system.core else nearest

        def unseen(_: Floats, action: Floats, samples: Integers) -> Floats:
            return unseen_action(system, request.t, links, np.array([gap]), action, samples)

        return BridgeJob(
            Integrand.of(system, request.t, links, "sphere", (paths[:2], paths[2:])),
            np.zeros(1),
            request.tol,
            request.samples,
            stream_key(request.seed or 0, index),
            self.options,
            unseen,
            _LARGEST_BLOCK,
        )

    def start(self) -> State:
        count = len(self.vectors)
        return estimate.empty(count) | {"unseen": np.zeros(count), "done": np.zeros(count, bool)}

    def step(self, state: State) -> State | None:
        if state["done"].all():
            return None
        index = int(np.argmin(state["done"]))
        own = self.entry(index).step({name: row[index : index + 1] for name, row in state.items()})
        following = {name: array.copy() for name, array in state.items()}
        for name, row in (own or {"done": np.ones(1, bool)}).items():
            following[name][index] = row[0]
        return following

    def fraction_done(self, state: State) -> float:
        return float(state["done"].mean())


def _range_of_separation(start: Floats, end: Floats) -> tuple[float, float]:
    """The least and the greatest angle between the particles along straight paths."""
    share = np.linspace(0, 1, 33)[:, None, None]
    beads = (1 - share) * start + share * end
    cross = np.linalg.norm(np.cross(beads[:, 0], beads[:, 1]), axis=-1)
    angles = np.arctan2(cross, np.sum(beads[:, 0] * beads[:, 1], axis=-1))
    return float(angles.min()), float(angles.max())
