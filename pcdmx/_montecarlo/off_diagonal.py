"""The action between given end points, by open bridges: one run for each entry, in turn."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from pcdmx._montecarlo import training
from pcdmx._montecarlo.diagonal import NOISY_ENDS, end_noise, needs_paths, variance_problem
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.job import BridgeJob, fresh_rows
from pcdmx._montecarlo.proposals import POLE, Point
from pcdmx._montecarlo.rare_paths import RarePaths
from pcdmx._montecarlo.sequel import sequel
from pcdmx._physics.end_points import EndPoints
from pcdmx._physics.request import Request
from pcdmx._running import Options, State, Stored, run, stream_key
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at_entries

_LARGEST_FIRST_BLOCK = 512  # paths are not shared between entries, so an easy one should end soon
_STEP_SECONDS_AN_ENTRY = 2e-6  # twenty times what it takes to copy an entry's state


def solve(
    request: Request, ends: EndPoints, options: Options
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """P, its error and the problems."""
    action, error, problems = _sampled(request, ends, options)
    noise = end_noise(request, ends.separations).mean(axis=1)
    problems += problem_at_entries(np.arange(len(noise)), noise > 0, NOISY_ENDS)
    return action, np.maximum(error, noise), problems


def _sampled(
    request: Request, ends: EndPoints, options: Options
) -> tuple[Floats, Floats, tuple[str, ...]]:
    system, links = request.system, int(request.n)
    action = request.end_point(ends.separations).mean(axis=1)
    error = np.zeros(len(action))
    entries = np.flatnonzero(np.isfinite(action))
    if not (needs_paths(system, links) and len(entries)):
        return action, error, ()

    closed = Integrand.of(system, request.t, links, "sphere")
    job = _EntriesJob(request, closed, ends.vectors[entries], ends.separations[entries, 0], options)
    identity = request.identity() | {"ends": ends.digest()}
    state, timed_out = run(job, identity, options, replace(sequel(job.start), adopt=job.adopt))
    whole = replace(job.entry(0), theta=job.theta)
    inner_action, error[entries] = whole.result(state)
    action[entries] += inner_action
    problems = whole.problems(state, timed_out, functools.partial(problem_at_entries, entries))
    return (
        action,
        error,
        problems + variance_problem(system, request.t, links, ends.separations[entries]),
    )


@dataclass(frozen=True)
class _EntriesJob:
    """Its state has a row for each entry, but a guide only for the one in hand."""

    request: Request
    closed: Integrand
    vectors: Floats
    theta: Floats
    options: Options
    _in_hand: dict[int, BridgeJob] = field(default_factory=dict)

    def entry(self, index: int) -> BridgeJob:
        if index not in self._in_hand:
            request, (start, end) = self.request, self.vectors[index]
            reach = np.array(_range_of_separation(start, end))[:, None]
            self._in_hand.clear()
            self._in_hand[index] = BridgeJob(
                self.closed.opened(*_ends_from_pole(start, end)),
                self.theta[index : index + 1],
                request.tol,
                request.samples,
                stream_key(request.seed or 0, index),
                self.options,
                RarePaths(request.system, request.t, self.closed.links, *reach),
                _LARGEST_FIRST_BLOCK,
            )
        return self._in_hand[index]

    def start(self) -> State:
        count = len(self.vectors)
        return fresh_rows(count) | self._untrained | {"done": np.zeros(count, bool)}

    def adopt(self, stored: Stored) -> State:
        """Under other goals, every entry is looked at again."""
        state = sequel(self.start).adopt(stored)
        goals = stored.parameters.get("tol"), stored.parameters.get("samples")
        if goals == (self.request.tol, self.request.samples) or "done" not in state:
            return state
        group = np.where(state["group"] >= 0, training.WAITING, state["group"])
        return state | self._untrained | {"done": np.zeros_like(state["done"]), "group": group}

    def step(self, state: State) -> State | None:
        if state["done"].all():
            return None
        state, spent = {name: array.copy() for name, array in state.items()}, 0.0
        while spent < _STEP_SECONDS_AN_ENTRY * len(self.theta) and not state["done"].all():
            spent += self._advance(state, int(np.argmin(state["done"])))
        return state

    def _advance(self, state: State, index: int) -> float:
        """Take one step of an entry's own job, and return a fixed estimate of its seconds."""
        rows = {name: state[name][index : index + 1] for name in fresh_rows(0)}
        own = self.entry(index).step(rows | {name: state[name] for name in self._untrained})
        if own is None:
            state["done"][index] = True
            state |= self._untrained
            return 1e-3
        drawn = own["paths"][0] - rows["paths"][0]
        state |= {name: own[name] for name in self._untrained}
        for name, row in rows.items():
            row[:] = own[name]
        return 1e-3 + float(drawn * self.closed.seconds_a_path(1)) if drawn > 0 else 0.1

    def fraction_done(self, state: State) -> float:
        return float(state["done"].mean())

    @property
    def _untrained(self) -> State:
        return training.untrained(1, self.closed.links)


def _ends_from_pole(start: Floats, end: Floats) -> tuple[Point, Point]:
    """Each particle's end, in a frame that has its start at the pole.

    Both frames have their y axis normal to the two starts, so they differ by a turn about it.
    """
    normal = np.cross(start[0], start[1] - np.sign(start[0] @ start[1]) * start[0])
    if np.linalg.norm(normal) < 1e-15:
        normal = np.cross(start[0], np.eye(3)[np.argmin(np.abs(start[0]))])
    normal -= (normal @ start[0]) * start[0]
    normal /= np.linalg.norm(normal)

    def seen(pole: Floats, point: Floats) -> Point:
        if np.linalg.norm(point - pole) < 1e-15:
            return POLE
        return float(np.cross(normal, pole) @ point), float(normal @ point), float(pole @ point)

    return seen(start[0], end[0]), seen(start[1], end[1])


def _range_of_separation(start: Floats, end: Floats) -> tuple[float, float]:
    """The least and the greatest angle between the particles along straight paths."""
    share = np.linspace(0, 1, 33)[:, None, None]
    beads = (1 - share) * start + share * end
    cross = np.linalg.norm(np.cross(beads[:, 0], beads[:, 1]), axis=-1)
    angles = np.arctan2(cross, np.sum(beads[:, 0] * beads[:, 1], axis=-1))
    return float(angles.min()), float(angles.max())
