"""Going on from a checkpoint that had another goal, or an earlier release's format."""

import numpy as np

from pcdmx._running import Sequel, State, Stored
from pcdmx._simulation.job import ChainJob, double_warmup, may_double
from pcdmx._simulation.starts import lanes

MAY_DIFFER = ("sweeps", "warmup")

_SHORTEST_TRIAL = 200  # sweeps of warm-up that an earlier release's chains make, at least
# The estimators of format 2, in the order of its rows; the observers follow.
_FORMAT_2 = "energy virial potential distances legendre superfluid sign cycles overlaps".split()


def sequel(job: ChainJob) -> Sequel:
    def adopt(found: Stored) -> State:
        if _is_blank(found):  # time may have run out before it had all its tables
            return job.start()
        if found.format < 3:
            return _from_earlier_release(job, found)
        state = found.state | job.tables
        if _may_settle_now(job, found):  # the few sweeps that it measured become warm-up
            state = _with_longer_warmup(state)
        _restart_changed_observers(job, state)
        return state

    return Sequel(MAY_DIFFER, adopt)


def allows_cutoff(found: Stored | None) -> bool:
    """Sweeps with and without one cannot be added up."""
    return found is None or _is_blank(found) or bool(found.state.get("cut", False))


def check_goals(found: Stored, warmup: int | None, sweeps: int) -> None:
    """Refuse goals that would undo work."""
    try:
        theirs, measured = _progress(found)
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


def _is_blank(found: Stored) -> bool:
    return not (found.state["done"].any() or (found.format > 2 and not found.state["cut"]))


def _progress(found: Stored) -> tuple[int, int]:
    """The length of its warm-up, and the most sweeps that any chain has measured."""
    state = found.state
    warmup = int(found.parameters["warmup"] if found.format == 1 else state["warmup"])
    measured = max(int(state["done"].max()) - warmup, 0)
    return warmup + int(state.get("spared", 0)), measured + int(state.get("credit", 0))


def _may_settle_now(job: ChainJob, found: Stored) -> bool:
    """Whether the warm-up gave up for want of sweeps, which this goal has."""
    state, warmup = found.state, int(found.state["warmup"])
    automatic = job.warmup is None and found.parameters["warmup"] is None
    gave_up = state["done"] >= warmup and not state["settled"]
    was_capped = not may_double(warmup, found.parameters["sweeps"])
    return bool(automatic and gave_up and was_capped and may_double(warmup, job.sweeps))


def _with_longer_warmup(state: State) -> State:
    """Its trace starts here, in the middle."""
    state = state | {name: np.zeros_like(state[name]) for name in ("tallies", "credit")}
    state["warmup"] = state["done"]
    double_warmup(state)
    return state


def _restart_changed_observers(job: ChainJob, state: State) -> None:
    """A function is known by its values: on the trial's paths, and on the last that it saw."""
    for observer in job.observers:
        tally, known = job.layout.tally(state["tallies"], observer.key), state[observer.key]
        now = np.array([observer.trial.reshape(known[0].shape), known[1]])
        if tally.count.any() and state["done"] > state["warmup"]:
            now[1] = observer(job.configurations(state))
        if not np.allclose(now, known, rtol=1e-9, atol=1e-12, equal_nan=True):
            tally.count[:] = tally.weight[:] = tally.sums[:] = 0
        state[observer.key] = now


def _from_earlier_release(job: ChainJob, found: Stored) -> State:
    """Its paths and tallies carry over, and it makes the end of its warm-up again.

    inheritance.py then judges the tallies. The newer estimators start from nothing.
    """
    old, state = found.state, job.start()
    warmup, _ = _progress(found)
    done = int(old["done"].min())  # in format 1 groups took turns, so some may be a batch ahead
    state["warmup"][()] = max(warmup - done, warmup // 4, _SHORTEST_TRIAL)
    state["spared"][()], state["credit"][()] = warmup - state["warmup"], max(done - warmup, 0)
    state["cut"][()], state["tunings"] = False, job.tuner.first(parting=True)
    state["rings"] = old["rings"]
    state["following"] = old.get("following", state["following"])
    if state["credit"]:
        (_inherit_format_1 if found.format == 1 else _inherit_format_2)(job, found, state)
        if not job.model.virial:  # 0.2.0 could miss a step, and so take a biased one
            job.layout.tally(state["tallies"], "virial").sums[:] = 0
    return state


def _inherit_format_1(job: ChainJob, found: Stored, state: State) -> None:
    measured = found.state["done"] - found.parameters["warmup"]
    counts, rows = np.repeat(measured[:, None], lanes(), axis=1), found.state["tallies"].sum(axis=1)
    inherited = {
        "energy": rows[:, :1],
        "virial": rows[:, 1:2] * (found.parameters["action"] == "table"),
        "overlaps": rows[:, 2:3],
        "distances": rows[:, 3:] / job.model.slices,
        "sign": counts[:, None],
    }
    for name, sums in inherited.items():
        tally = job.layout.tally(state["tallies"], name)
        tally.count[:], tally.weight[:], tally.sums[:] = counts, counts, sums


def _inherit_format_2(job: ChainJob, found: Stored, state: State) -> None:
    spans = map(job.layout.value_rows, _FORMAT_2 + [each.key for each in job.observers])
    rows = np.concatenate([np.arange(span.start - 2, span.stop) for span in spans])
    state["tallies"][:, rows] = found.state["tallies"].sum(axis=0)
