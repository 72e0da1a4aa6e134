"""Seeds, stopping, progress, Ctrl-C and checkpoints, once for every kernel."""

import math
import os
import secrets
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from pcdmx._running import checkpoints
from pcdmx._running.checkpoints import SAME_RUN, Sequel, State
from pcdmx._running.claims import claimed, refuse_if_claimed
from pcdmx._running.progress import progress_bar
from pcdmx._running.threads import thread_count
from pcdmx._support import arguments as check
from pcdmx._support.files import PathLike, as_path, check_writable, is_stream, real_path
from pcdmx._support.signals import unwinding_on_sigterm

_SECONDS_BETWEEN_SAVES = 1.0


@dataclass(frozen=True)
class Options:
    """How to run. None of these changes the numbers of a run that finishes."""

    threads: int
    max_seconds: float | None
    progress: bool
    checkpoint: Path | None
    label: str = ""  # of the progress bar
    abandoned: threading.Event | None = None  # set by a caller that no longer waits

    @classmethod
    def checked(
        cls,
        threads: int | None,
        max_seconds: float | None = None,
        progress: bool = False,
        checkpoint: PathLike | None = None,
        label: str = "",
    ) -> Self:
        if max_seconds is not None:
            max_seconds = check.positive("max_seconds", max_seconds, infinite=True)
        path = None if checkpoint is None else _checked_checkpoint(checkpoint)
        return cls(thread_count(threads), max_seconds, bool(progress), path, label)

    def deadline(self) -> float:
        """When a run that starts now must stop, on the clock of `time.monotonic`."""
        return time.monotonic() + (self.max_seconds or math.inf)

    def check_checkpoint(
        self, parameters: Mapping[str, Any], may_differ: Collection[str] = ()
    ) -> None:
        """Refuse now what `run` would refuse later."""
        if self.checkpoint is not None:
            refuse_if_claimed(self.checkpoint)
            checkpoints.stored(self.checkpoint, parameters, may_differ)

    def settle_seed(self, seed: int | None) -> int:
        """The given seed, else that of the run being resumed, else a fresh one."""
        if seed is None and self.checkpoint is not None:
            seed = checkpoints.stored_seed(self.checkpoint)
        return secrets.randbits(63) if seed is None else seed


def _checked_checkpoint(checkpoint: PathLike) -> Path:
    """Absolute, since a worker has another current folder, and the host may change its own."""
    path = as_path("checkpoint", checkpoint)
    if is_stream(path):
        raise OSError(f"cannot write {path}: a checkpoint must be an ordinary file")
    check_writable(path)
    if not os.access(real_path(path).parent, os.W_OK):
        raise PermissionError(f"cannot write beside {path}: a checkpoint needs a writable folder")
    return path.absolute()


class Job(Protocol):
    """Work done in short steps, each a pure function of the state before it."""

    def start(self) -> State: ...

    def step(self, state: State) -> State | None:
        """The next state, or None if the work is over. `state` is left as it is."""

    def fraction_done(self, state: State) -> float: ...


def run(
    job: Job, parameters: Mapping[str, Any], options: Options, sequel: Sequel = SAME_RUN
) -> tuple[State, bool]:
    """Step `job` to its end or the time limit; return its state, and whether time ran out.

    `parameters` identify the run in its checkpoint.
    """
    path, deadline = options.checkpoint, options.deadline()
    if path is None:
        return _stepped(job, job.start(), options, deadline, lambda state: None)
    owner = os.getpid()
    with unwinding_on_sigterm(), claimed(path) as renew_claim:

        def save(state: State) -> None:
            if os.getpid() == owner:  # and not a forked child on its way out
                renew_claim()
                checkpoints.save(path, parameters, state)

        state = checkpoints.resume(path, parameters, job.start(), sequel)
        return _stepped(job, state, options, deadline, save)


def _stepped(
    job: Job, state: State, options: Options, deadline: float, save: Callable[[State], None]
) -> tuple[State, bool]:
    next_save = 0.0
    try:
        with progress_bar(options.progress, options.label) as bar:
            while (following := job.step(state)) is not None:
                state = following
                if options.progress:
                    bar.update(max(job.fraction_done(state) - bar.n, 0))
                if time.monotonic() > deadline or (
                    options.abandoned and options.abandoned.is_set()
                ):
                    return state, True
                if time.monotonic() > next_save:
                    save(state)
                    next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
    finally:
        save(state)
    return state, False


def stream_key(seed: int, *stream: int) -> int:
    """The key of one of a seed's independent streams in random_bits.pxd."""
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])
