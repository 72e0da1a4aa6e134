"""The published program's sampler, random stream and stopping rule, digit for digit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx import _native
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._physics.system import System
from pcdmx._running import Options, Sequel, State, Stored, run
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at

_MULTIPLIER, _MODULUS = 16807, 2**31 - 1
_PERIOD = _MODULUS - 1
_BATCH = 2**17  # slices in a step: enough to share among threads, and a few milliseconds
_PATIENCE = 4 * 10**8  # draws at one angle that may pass without any weight
_LEAST_EFFECTIVE_POINTS = 5  # the listing's own rule leaves at least 1 / 0.3^2

RowHandler = Callable[[float, float], None]


@dataclass(frozen=True)
class Listing:
    """The listing's inputs, for legacy.pyx."""

    links: int
    potential: str
    tau: float
    radius: float
    masses: tuple[float, float]
    charge_product: float
    strength: float
    core: float

    @classmethod
    def of(cls, system: System, t: float, links: int) -> Self:
        potential = system.named_potential("method='legacy'")
        return cls(
            links,
            potential.name,
            t / links,
            system.radius,
            system.masses,
            potential.charge_product,
            potential.strength,
            system.core or 0.0,
        )


def first_state(seed: int | None) -> int:
    """The generator's state after gfortran's srand(seed), or without a call to it."""
    if seed is None:
        return 1
    # Zero stands for a fixed seed, and a negative one wraps round in 64 bits.
    first = (seed or 123459876) * _MULTIPLIER % 2**64
    if first % _MODULUS == 0:
        raise ValueError(f"rng={seed} makes the listing's generator give only zeros; use another")
    return first * pow(_MULTIPLIER, -1, _MODULUS) % _MODULUS


@dataclass(frozen=True)
class _LegacyJob:
    listing: Listing
    theta: Floats
    least: int
    goal: float
    stream: int
    threads: int
    on_row: RowHandler | None

    @property
    def draws(self) -> int:
        """Of each attempt, kept or not."""
        return 4 * (self.listing.links - 1)

    def start(self) -> State:
        return {
            "finished": np.zeros((), np.int64),
            "attempts": np.zeros(len(self.theta), np.int64),
            "kept": np.zeros(len(self.theta), np.int64),
            "sums": np.zeros((len(self.theta), 5)),
        }

    def adopt(self, stored: Stored) -> State:
        """Go on under other goals, if the digits will be those of an unbroken run."""
        state = stored.state
        samples, tol = (stored.parameters.get(name, math.nan) for name in ("samples", "tol"))
        if (samples, tol) == (self.least, self.goal) or state.keys() != self.start().keys():
            return state
        if not (self.least >= samples and self.goal <= tol) or state["attempts"][1:].any():
            raise ValueError(
                f"the checkpoint belongs to a run with samples={samples} and tol={tol}, not "
                f"{self.least} and {self.goal}. With method='legacy' each angle's random numbers "
                "start where the last one stopped, so only a run still at its first angle can be "
                "made longer; it is left as it is; name another checkpoint"
            )
        finished = state["finished"] > 0 and self._rule_is_met(state["sums"][0], state["kept"][0])
        return state | {"finished": np.array(finished, np.int64)}

    def _rule_is_met(self, sums: Floats, kept: int) -> bool:
        """The listing's own test, in its order of operations."""
        with np.errstate(all="ignore"):
            mean = sums[:2] / kept
            error = np.sqrt((sums[2:4] / kept - mean * mean) / kept) / mean
        return bool(kept > self.least and np.all(error < self.goal))

    def step(self, state: State) -> State | None:
        row = int(state["finished"])
        if row == len(self.theta):
            return None
        state = {name: array.copy() for name, array in state.items()}
        tried, kept, sums = int(state["attempts"][row]), int(state["kept"][row]), state["sums"][row]
        # Attempts past the stopping point are wasted, so aim at it, and then grow slowly.
        wanted = max((self.least + 1 - kept) * (tried + 1) // (kept + 1), tried // 16) + 512
        skipped = pow(_MULTIPLIER, self.draws * int(state["attempts"].sum()), _MODULUS)
        used, state["kept"][row], finished = _native.kernel("legacy").attempt(
            self.listing,
            self.theta[row],
            self.stream * skipped % _MODULUS,
            min(wanted, _BATCH // (self.listing.links - 1)),
            sums,
            kept,
            self.least,
            self.goal,
            self.threads,
        )
        state["attempts"][row] += used
        self._check_can_end(self.theta[row], sums, tried + used)
        if finished:
            state["finished"] += 1
            if self.on_row:
                self.on_row(self.theta[row], float(_action(state)[row]))
        return state

    def fraction_done(self, state: State) -> float:
        return float(state["finished"]) / len(self.theta)

    def _check_can_end(self, theta: float, sums: Floats, tried: int) -> None:
        if not np.isfinite(sums).all():
            raise ValueError(
                f"at theta={theta:.4g} the listing's sums overflow, and it would loop for ever; "
                f"for attraction raise core={self.listing.core:g} to about 0.1, or shorten the "
                "timestep"
            )
        if sums[:2].min() == 0 and tried * self.draws > _PATIENCE:
            raise ValueError(
                f"at theta={theta:.4g} all of {tried} attempts underflowed or met the core, so the "
                "listing would loop for ever or nearly; use a longer timestep or lighter masses, "
                "or model='listing' with method='bridge'"
            )


def _action(state: State) -> Floats:
    """From the means, not the sums: that is how the listing rounds denormal ones."""
    with np.errstate(all="ignore"):
        interacting, free = state["sums"][:, :2].T / state["kept"]
        return -np.log(interacting / free)


def solve(request: Request, options: Options, on_row: RowHandler | None = None) -> Solution:
    """`on_row(theta, action)` hears of each angle as it is finished."""
    theta = request.angles()
    singular = ~np.isfinite(request.end_point(np.arccos(np.cos(theta))))
    if singular.any():
        raise ValueError(
            f"the potential is infinite at theta={theta[singular][0]}, where the listing would "
            "loop for ever; leave that angle out"
        )
    assert request.samples is not None
    job = _LegacyJob(
        Listing.of(request.system, request.t, int(request.n)),
        theta,
        request.samples,
        request.tol,
        first_state(request.seed),
        options.threads,
        on_row,
    )
    state, _ = run(job, request.identity(), options, Sequel(("tol", "samples"), job.adopt))

    a, w, aa, ww, aw = state["sums"].T
    with np.errstate(all="ignore"):
        variance = np.maximum(aa / a / a - 2 * aw / a / w + ww / w / w, 0)
        effective = np.minimum(a / aa * a, w / ww * w)
    underflowed = np.minimum(aa, ww) < 1e-290
    finished = np.arange(len(theta)) < state["finished"]
    problems = (
        *problem_at(theta, ~finished, f"max_seconds={options.max_seconds} ran out"),
        *problem_at(
            theta,
            finished & underflowed,
            "the listing's squared weights underflow, so its stopping rule means nothing",
        ),
        *problem_at(
            theta,
            finished & ~underflowed & (effective < _LEAST_EFFECTIVE_POINTS),
            "a few points carry the weight, so the error cannot be trusted",
        ),
        *problem_at(
            theta,
            np.cumsum(state["attempts"]) * job.draws > _PERIOD,
            "the generator's period of 2^31 - 2 is used up: points repeat, so errors may be too "
            "small; use model='listing' with method='bridge'",
        ),
    )
    error = np.where(underflowed, np.inf, np.sqrt(variance))
    return Solution(theta, _action(state), error, problems, state["kept"])
