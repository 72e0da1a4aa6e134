"""A run's groups of chains on an executor's workers.

Each round sends every group its own arrays, and takes them back. A task changes nothing that it was
given, so one that is lost with its worker can be run again. The tables go out with the first round
and stay with the workers; one that lacks them says so, and gets them.
"""

import contextlib
import itertools
import math
import secrets
import threading
import time
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from pcdmx._running import State
from pcdmx._running.blas import serial_blas
from pcdmx._running.executors import abandonment
from pcdmx._simulation.batches import Sweeper
from pcdmx._simulation.starts import lanes
from pcdmx._support.errstate import default_errstate

_COMMON = ("done", "warmup", "tunings")
_BY_GROUP = ("rings", "following", "outcomes", "tallies", "rough", "trace")
_MOST_TASKS = 64  # in a round
_ROUNDS = 16  # for the sweeps that count, however many those are
_LONGEST_ROUND = 300.0  # seconds, and so the most that a checkpoint lags
_RUNS_KEPT = 2  # by a worker

_kept: dict[str, Sweeper] = {}


@dataclass(frozen=True)
class _Task:
    """An object, since some engines look into mappings and lists for tasks of their own."""

    run: str
    groups: slice
    state: State
    end: int
    abandoned: threading.Event | None
    sweeper: Sweeper | None


class Workers:
    def __init__(self, executor: Executor, sweeper: Sweeper, sweeps: int) -> None:
        self._executor, self._deadline = executor, sweeper.deadline
        model = sweeper.model.without_functions()
        self._sweeper = replace(sweeper, model=model, threads=1, deadline=math.inf)
        self._run, self._sent = secrets.token_hex(16), False
        self._longest = math.ceil(sweeps / _ROUNDS)
        self._sweep_seconds = sweeper.sweep_seconds  # until a round has shown it
        groups = len(sweeper.keys)
        count = min(groups, _MOST_TASKS)
        edges = [index * groups // count for index in range(count + 1)]
        self._shares = [slice(*ends) for ends in itertools.pairwise(edges)]

    def step(self, state: State, goal: int) -> None:
        """As `Sweeper.step`, but a long way."""
        began, done = time.monotonic(), int(state["done"])
        if (left := self._deadline - began) <= 0:
            return
        affordable = max(int(min(left / 2, _LONGEST_ROUND) / self._sweep_seconds), 1)
        end = min(goal, done + affordable, goal if done < state["warmup"] else done + self._longest)
        abandoned = abandonment(self._executor)
        sweeper = None if self._sent else self._sweeper
        tasks = [
            _Task(self._run, groups, self._part(state, groups), end, abandoned, sweeper)
            for groups in self._shares
        ]
        with contextlib.ExitStack() as unfinished:
            if abandoned is not None:
                unfinished.callback(abandoned.set)
            parts = self._results(tasks, unfinished)
            if parts is None:
                return
            unfinished.pop_all()
        for groups, part in zip(self._shares, parts, strict=True):
            for name, view in self._part(state, groups).items():
                view[...] = part[name]
        self._sent, self._sweep_seconds = True, (time.monotonic() - began) / (end - done) + 1e-9

    def _results(self, tasks: list[_Task], unfinished: contextlib.ExitStack) -> list[State] | None:
        """None if time runs out."""

        def started(task: _Task) -> Future[State | None]:
            future = self._executor.submit(_advanced, task)
            unfinished.callback(future.cancel)
            return future

        waiting, parts = dict(enumerate(map(started, tasks))), {}
        while waiting:
            index = next(iter(waiting))
            future, left = waiting.pop(index), self._deadline - time.monotonic()
            try:
                part = future.result(None if math.isinf(left) else max(left, 1e-3))
            except TimeoutError:
                if time.monotonic() < self._deadline:  # the engine's own, or an observer's
                    raise
                return None
            if part is None:
                waiting[index] = started(replace(tasks[index], sweeper=self._sweeper))
            else:
                parts[index] = part
        return [parts[index] for index in range(len(tasks))]

    def _part(self, state: State, groups: slice) -> State:
        """Views."""
        chains = slice(lanes() * groups.start, lanes() * groups.stop)
        return {
            **{name: state[name] for name in _COMMON},
            **{name: state[name][groups] for name in _BY_GROUP},
            **{each.key: state[each.key][:, chains] for each in self._sweeper.observers},
        }


@default_errstate
def _advanced(task: _Task) -> State | None:
    """None if this worker has not got the run's tables."""
    if (whole := _kept.get(task.run)) is None:
        if task.sweeper is None:
            return None
        # A pickle does not keep the tables' alignment, which this copy restores.
        whole = replace(task.sweeper, model=task.sweeper.model.without_functions())
        _kept[task.run] = whole
        for run in list(_kept)[:-_RUNS_KEPT]:
            _kept.pop(run, None)
    sweeper = whole.of_groups(task.groups)
    state = {name: np.array(array, order="C") for name, array in task.state.items()}
    with serial_blas() if sweeper.observers else contextlib.nullcontext():
        while state["done"] < task.end and not (task.abandoned and task.abandoned.is_set()):
            sweeper.step(state, task.end)
    return state
