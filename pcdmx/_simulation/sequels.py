"""Going on from a checkpoint that had another goal, or the format of version 0.1."""

import numpy as np

from pcdmx._running import Sequel, State, Stored
from pcdmx._simulation.job import ChainJob, may_double

MAY_DIFFER = ("sweeps", "warmup")


def sequel(job: ChainJob) -> Sequel:
    def adopt(found: Stored) -> State:
        if not found.state["done"].any():  # time may have run out before it had all its tables
            return job.start()
        if found.format == 1:
            return _with_new_goal(job, _from_format_1(job, found))
        state = found.state | job.tables
        if _may_settle_now(job, found):  # the few sweeps that it measured become warm-up
            state |= {"warmup": np.array(2 * state["warmup"]), "tallies": 0 * state["tallies"]}
        return _with_new_goal(job, state)

    return Sequel(MAY_DIFFER, adopt)


def check_goals(found: Stored, warmup: int | None, sweeps: int) -> None:
    """Refuse goals that would undo work."""
    try:
        theirs = int(found.parameters["warmup"] if found.format == 1 else found.state["warmup"])
        measured = int(found.state["done"].max()) - theirs
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            "the checkpoint does not hold a simulation's arrays; name another"
        ) from None
    if warmup not in (None, theirs):
        raise ValueError(
            f"the checkpoint belongs to a run with warmup={theirs}, not {warmup}; "
            "leave warmup out, or name another checkpoint"
        )
    if measured > sweeps:
        raise ValueError(
            f"the checkpoint belongs to a run that has done {measured} sweeps, more than "
            f"sweeps={sweeps}; ask for at least those, or name another checkpoint"
        )


def _may_settle_now(job: ChainJob, found: Stored) -> bool:
    """Whether the warm-up gave up for want of sweeps, which this goal has."""
    state, warmup = found.state, int(found.state["warmup"])
    automatic = job.warmup is None and found.parameters["warmup"] is None
    gave_up = state["done"] >= warmup and not state["settled"]
    was_capped = not may_double(warmup, found.parameters["sweeps"])
    return bool(automatic and gave_up and was_capped and may_double(warmup, job.sweeps))


def _with_new_goal(job: ChainJob, state: State) -> State:
    """Cut the run in two as evenly as the sweeps already tallied allow."""
    measured, middle = int(state["done"] - state["warmup"]), int(state["middle"])
    wanted = max(job.sweeps // 2, measured)
    if measured > middle:
        if abs(middle - job.sweeps // 2) <= wanted - job.sweeps // 2:
            return state
        first, second = state["tallies"]
        state["tallies"] = np.array([first + second, 0 * second])
    state["middle"] = np.array(wanted, np.int64)
    return state


def _from_format_1(job: ChainJob, found: Stored) -> State:
    """Its paths, steps and tallies carry over. The newer estimators start from nothing."""
    old, state = found.state, job.start()
    warmup, middle = found.parameters["warmup"], found.parameters["sweeps"] // 2
    # Its groups took turns, so some may be a batch ahead; each keeps its own count.
    measured = np.maximum(old["done"] - warmup, 0)
    state["done"][()] = warmup + measured.min() if measured.any() else old["done"].min()
    state["warmup"][()], state["middle"][()], state["rings"] = warmup, middle, old["rings"]

    kinds, moves = len(job.model.kinds), list(job.plans)
    scales = np.exp(np.log(old["scales"]).mean(axis=0))
    state["scales"][moves.index("regrow")] = job.model.slices / scales[:kinds]
    state["scales"][moves.index("shift")] = scales[kinds:-1]
    state["scales"][moves.index("twist")] = scales[-1]
    state["scales"] = np.clip(state["scales"], job.planned("least"), job.planned("most"))

    first = np.minimum(measured, middle)
    counts = np.array([first, measured - first])[:, :, None]
    rows = old["tallies"].swapaxes(0, 1)
    inherited = {
        "energy": rows[:, :, :1],
        "virial": rows[:, :, 1:2] * (found.parameters["action"] == "table"),
        "overlaps": rows[:, :, 2:3],
        "distances": rows[:, :, 3:] / job.model.slices,
        "sign": counts[..., None],
    }
    for name, sums in inherited.items():
        tally = job.layout.tally(state["tallies"], name)
        tally.count[:], tally.weight[:], tally.sums[:] = counts, counts, sums
    return state
