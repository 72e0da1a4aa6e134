"""Which paths to draw next, at which angles, and when to stop.

Every angle starts with a few free paths. One that then has most of its work ahead is given a
guide if its weights are very uneven, and otherwise control variates, if they repay their cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pcdmx import _native
from pcdmx._montecarlo import controls, estimate, sobol, training
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.rare_paths import RarePaths
from pcdmx._montecarlo.schedule import (
    LEAST_BLOCKS,
    LONGEST_STEP_SECONDS,
    MOST_ANGLES,
    PILOT_BLOCKS,
    Schedule,
)
from pcdmx._montecarlo.sobol import TILE
from pcdmx._montecarlo.training import FREE, WAITING, Trainer
from pcdmx._running import Options, State
from pcdmx._support.arguments import Floats, Integers, Mask
from pcdmx._support.caching import cached_property

_LEAST_EFFECTIVE_PATHS = 400  # with fewer, the weights' tail has hardly been seen
_UNEVEN = 0.3  # guides beat controls once the potential leaves this share of the paths effective
_TOO_UNEVEN = 0.05  # below it the work ahead is not known, so a guide is taken at any price
_GUIDE_SECONDS = 0.2  # to train one, and to draw its least blocks twice over
_DISCOUNT = 1 / 32  # a block without controls has about 32 times the variance of one with them
# Seconds of one core: a run with no limit is tried for the first, and given up past the second.
_TRIAL_SECONDS = 3.0
_REASONABLE_SECONDS = 600.0

# Makes the problems of a result from the rows affected and the cause.
ProblemWriter = Callable[[Mask, str], tuple[str, ...]]


def fresh_rows(count: int) -> State:
    """The part of a job's state that has a row for each angle."""
    return estimate.empty(count) | {
        "group": np.full(count, FREE),
        "guided": np.zeros(count, bool),  # whether its blocks so far had a guide
        "controls_sought": np.zeros(count, bool),
        "unseen": np.zeros(count),  # the error from paths too rare to draw
        "past_controls": np.zeros(count),  # from those that the controls do not explain
        "table_error": np.zeros(count),  # and from a tabulated potential
    }


@dataclass(frozen=True)
class BridgeJob:
    """Samples until each angle meets `tol`, or has had `samples` paths."""

    integrand: Integrand
    theta: Floats
    tol: float
    samples: int | None
    key: int
    options: Options
    rare: RarePaths
    largest_first_block: int = 1024  # the least blocks then about meet the default tol

    def start(self) -> State:
        count = len(self.theta)
        return fresh_rows(count) | training.untrained(count, self.integrand.links)

    def step(self, state: State) -> State | None:
        wanted = self._paths_wanted(state)
        active = (wanted > 0) & ~self._abandoned(state, wanted)
        if not active.any():
            return None
        state = {name: array.copy() for name, array in state.items()}
        if state["blocks"].all():
            # A new method starts nearly afresh, so it needs most of the work still to do.
            early = active & (wanted > 3 * state["paths"])
            self._ask_for_guides(state, early)
            if np.any(state["group"] == WAITING):
                self._train(state)
                if not state["blocks"].all():  # a run may stop after any step, so leave no blank
                    blank = np.flatnonzero(state["blocks"] == 0)
                    self._sample(state, blank, self._paths_wanted(state))
                return state
            if self._add_controls(state, early & ~state["guided"]):
                return state
        self._sample(state, np.flatnonzero(active), wanted)
        return state

    def fraction_done(self, state: State) -> float:
        total = state["paths"] + self._paths_wanted(state)
        return self._seconds(state, state["paths"]) / self._seconds(state, total)

    def result(self, state: State) -> tuple[Floats, Floats]:
        """The action of the beads between the ends, and its whole error."""
        action = estimate.value_and_error(state)[0]
        return action, np.hypot(_sampling_error(state), state["table_error"])

    def problems(self, state: State, timed_out: bool, write: ProblemWriter) -> tuple[str, ...]:
        """What fell short."""
        wanted = self._paths_wanted(state)
        action, scatter = estimate.value_and_error(state)
        blank = np.isnan(action)
        few = estimate.effective_paths(state).min(axis=1) < _LEAST_EFFECTIVE_PATHS
        hidden = state["unseen"] > np.maximum(scatter, min(self.tol, 1e-4))
        rough = state["table_error"] > np.maximum(scatter, self.tol)
        if self.samples is None:
            hidden &= wanted > 0
            rough = (wanted <= 0) & (self.result(state)[1] > self.tol)
        goal = f"samples={self.samples}" if self.samples else f"tol={self.tol:g}"
        if timed_out:
            shortfall = f"max_seconds={self.options.max_seconds:g} ran out before {goal} was met"
        else:
            minutes = self._seconds(state, wanted) / 60
            shortfall = (
                f"{goal} is out of reach, at {minutes:.2g} core-minutes or more: loosen tol, "
                "give max_seconds or samples to go on, or try method='spectral'"
            )
        return (
            *write(wanted > 0, shortfall),
            *write(blank, "no path with any weight was drawn, so P is NaN"),
            *write(few & ~blank, "a few paths carry the weight, so the error cannot be trusted"),
            *write(
                hidden & ~blank,
                "paths too rare to draw, where the potential is far lower, may outweigh the rest: "
                "the error cannot be trusted; use a larger core or n, or method='spectral'",
            ),
            *write(
                rough,
                "the potential changes too abruptly for its look-up table to meet "
                f"tol={self.tol:g}: smooth it, give a hard wall as core, or loosen tol",
            ),
        )

    def _ask_for_guides(self, state: State, early: Mask) -> None:
        free, interacting = estimate.effective_paths(state).T
        uneven = interacting < _UNEVEN * free
        if self.samples is None:
            long = self._paths_needed(state) * self.integrand.seconds_a_path(1) > _GUIDE_SECONDS
            uneven &= long | (interacting < _TOO_UNEVEN * free)
        rows = np.flatnonzero(early & uneven & (state["group"] == FREE))[:MOST_ANGLES]
        if self.integrand.on_sphere and len(rows):
            # A guide follows one family of paths, and could lose those that fall into a well.
            action = estimate.value_and_error(state)[0][rows]
            safe = self.rare.in_wells(rows, action, np.ones(len(rows))) < 1e-3 * self.tol
            state["group"][rows] = np.where(safe, WAITING, training.UNGUIDABLE)

    def _train(self, state: State) -> None:
        effective = estimate.effective_paths(state)[:, 1]
        share = np.where(state["guided"], 0, effective / state["paths"])
        trainer = Trainer(self.integrand, self.theta, self.key, self.options.threads)
        rows = trainer.trial(state, share)
        rows = rows[~state["guided"][rows]]
        state["guided"][rows] = True
        state["control_means"][rows] = state["control_errors"][rows] = 0
        # Free paths count for what they are worth, unless they are too few to tell that.
        known = effective[rows] > PILOT_BLOCKS * TILE
        estimate.discount(state, rows[known], share[rows[known], None])
        estimate.forget(state, rows[~known])

    def _add_controls(self, state: State, early: Mask) -> bool:
        """Whether they were sought for any angle."""
        needed = self._paths_needed(state)
        wanting = early & ~state["controls_sought"]
        if self.samples is None:
            wanting &= needed > self._schedule.least_paths
        rows = np.flatnonzero(wanting)
        if len(rows) == 0:
            return False
        cost = controls.seconds_needed(self.integrand, len(rows))
        if cost > min(LONGEST_STEP_SECONDS, self._seconds(state, needed * wanting) / 2):
            return False
        state["controls_sought"][rows] = True
        if (found := controls.means(self.integrand, self.theta[rows])) is not None:
            state["control_means"][rows], state["control_errors"][rows] = found
            estimate.discount(state, rows, _DISCOUNT)
        return True

    def _sample(self, state: State, active: Integers, wanted: Floats) -> None:
        """Add blocks for the angles that are farthest behind and can share their paths."""
        blocks, groups = state["blocks"][active], np.maximum(state["group"][active], FREE)
        first, group = int(blocks.min()), int(groups[blocks.argmin()])
        rows = active[(blocks == first) & (groups == group)][: self._schedule.most_angles(first)]
        ahead = blocks[(blocks > first) & (groups == group)]  # stop level with these, and join them
        room = int(ahead.min(initial=2 * max(first, LEAST_BLOCKS))) - first
        sizes = self._schedule.step(first, room, wanted[rows])
        guide = training.guide_of(state, group, self.integrand.links)
        controlled = state["control_errors"][rows].any(axis=1)

        def sums_of(integrand: Integrand) -> Floats:
            return _native.kernel("bridge").sample_blocks(
                integrand,
                guide,
                self.key,
                sobol.net(integrand.links),
                self.theta[rows],
                controlled.view(np.uint8),
                first,
                sizes,
                self.options.threads,
            )

        sums = sums_of(self.integrand)
        if self.integrand.bead.misfit is not None and first <= PILOT_BLOCKS:
            worst = sums_of(replace(self.integrand, bead=self.integrand.bead.overstated()))
            logs = (np.logaddexp.reduce(estimate.log_weights(s)[0][..., 1]) for s in (sums, worst))
            state["table_error"][rows] = np.maximum(state["table_error"][rows], np.subtract(*logs))
        if guide is not None:  # its paths cannot measure the free integral, which is known
            sums[..., 0] = sum(particle.log_mean_weight for particle in self.integrand.particles)
            sums[..., 1:3] = sizes[:, None, None]
        estimate.add_blocks(state, rows, sums, int(sizes.sum()))
        action = np.nan_to_num(estimate.value_and_error(_part(state, rows))[0])
        state["unseen"][rows] = self.rare.unseen(rows, action, state["paths"][rows])
        past_controls = self.rare.past_controls(rows, state["paths"][rows])
        state["past_controls"][rows] = np.where(controlled, past_controls, 0)

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.integrand, self.samples, self.largest_first_block)

    def _paths_needed(self, state: State) -> Floats:
        """How many paths in all each angle seems to need, for its error alone."""
        if self.samples is not None:
            return np.full(len(self.theta), float(self.samples))
        error = _sampling_error(state)
        # No number of paths lowers the table's error, so sample only until it dominates.
        floor = np.minimum(state["table_error"] / self.tol, 1e15)
        goal = np.maximum(1 - floor**2, floor**2 / 9)
        effective = np.maximum(estimate.effective_paths(state).min(axis=1), 1)
        return state["paths"] * np.maximum(
            np.minimum(error / self.tol, 1e15) ** 2 / goal, _LEAST_EFFECTIVE_PATHS / effective
        )

    def _paths_wanted(self, state: State) -> Floats:
        """How many more paths each angle is to have."""
        wanted = self._paths_needed(state) - state["paths"]
        if self.samples is None:
            blocks = np.maximum(state["blocks"], PILOT_BLOCKS)
            lacking = np.maximum(state["earlier_blocks"], PILOT_BLOCKS) + LEAST_BLOCKS - blocks
            wanted = np.maximum(wanted, lacking * self._schedule.sizes(blocks))
        return np.maximum(wanted, 0)

    def _abandoned(self, state: State, wanted: Floats) -> Mask:
        """With no limit given, a run that would take too long keeps only its cheap angles."""
        tried = (state["blocks"] >= PILOT_BLOCKS + LEAST_BLOCKS) & (state["group"] != WAITING)
        if (
            self.samples is not None
            or self.options.max_seconds is not None
            or self._seconds(state, state["paths"]) < _TRIAL_SECONDS
            or self._seconds(state, wanted * tried) < _REASONABLE_SECONDS
        ):
            return np.zeros_like(tried)
        return tried & (wanted * self.integrand.seconds_a_path(len(wanted)) > _TRIAL_SECONDS)

    def _seconds(self, state: State, paths: Floats) -> float:
        drawn = np.zeros(len(state["guides"]) + 1)  # by each guide, and last by none
        np.maximum.at(drawn, np.maximum(state["group"], FREE), paths)
        using = self.integrand.seconds_a_path(1, drawing=False)
        return float(drawn.sum() * self.integrand.seconds_a_path(0) + paths.sum() * using)


def _sampling_error(state: State) -> Floats:
    scatter = estimate.value_and_error(state)[1]
    return np.hypot(scatter, np.hypot(state["unseen"], state["past_controls"]))


def _part(state: State, rows: Integers) -> State:
    return {name: state[name][rows] for name in estimate.empty(0)}
