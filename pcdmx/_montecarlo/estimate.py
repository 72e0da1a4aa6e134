"""The running estimate of -ln(sum a / sum w) over independent blocks, with its error.

For each block, a is the sum of interacting weights and w that of free ones. With both scaled
to sum to 1, the variance is the sum of r^2, where r = a - w. The moments of r are kept as they
are, since differences of those of a and w would lose a weak interaction in rounding.

A block may also have two control variates c, sums whose expectation is zero. What they explain
of r, by least squares over the blocks, is taken out of the estimate and of its variance.
"""

import numpy as np

from pcdmx._running import State
from pcdmx._support.arguments import Floats, Integers, Mask

_NO_WEIGHT = -1e250
_R, _W, _CONTROLS = 0, 1, (2, 3)  # the order of the moments


def empty(angles: int) -> State:
    return {
        "blocks": np.zeros(angles, np.int64),
        "earlier_blocks": np.zeros(angles, np.int64),  # those from before the method last changed
        "paths": np.zeros(angles, np.int64),
        "log_sums": np.full((angles, 2), _NO_WEIGHT),  # of w and of a
        "log_squares": np.full((angles, 2), _NO_WEIGHT),  # path by path
        "moments": np.zeros((angles, 4, 4)),
        "control_sums": np.zeros((angles, 2)),
        "control_means": np.zeros((angles, 2)),  # over free paths; zero while there are no controls
        "control_errors": np.zeros((angles, 2)),  # of those means
    }


def log_weights(sums: Floats) -> tuple[Floats, Floats]:
    """From the kernel's sums, ln of the sums of w and of a, and of their squares."""
    peak, total, squares = (sums[..., k : k + 4 : 3] for k in range(3))
    with np.errstate(divide="ignore"):
        return peak + np.log(total), 2 * peak + np.log(squares)


def add_blocks(state: State, rows: Integers, sums: Floats, paths: int) -> None:
    """Add the kernel's `sums`, an array [block, row, 8]."""
    block_sums, block_squares = log_weights(sums)
    old_sums = state["log_sums"][rows]
    log_sums = np.logaddexp.reduce(np.concatenate([old_sums[None], block_sums]))
    log_squares = np.concatenate([state["log_squares"][rows][None], block_squares])

    # Earlier blocks now have r = kept_a r + (kept_a - kept_w) w; w and c shrink by kept_w.
    kept_w, kept_a = np.exp(old_sums - log_sums).T
    rescale = kept_w[:, None, None] * np.eye(4)
    rescale[:, _R, _R], rescale[:, _R, _W] = kept_a, kept_a - kept_w
    w, a = np.moveaxis(np.exp(block_sums - log_sums), -1, 0)
    c = w[..., None] * (sums[..., 6:] / sums[..., 1:2] - state["control_means"][rows])
    blocks = np.dstack([a - w, w, c])

    state["blocks"][rows] += len(sums)
    state["paths"][rows] += paths
    state["log_sums"][rows] = log_sums
    state["log_squares"][rows] = np.logaddexp.reduce(log_squares)
    state["control_sums"][rows] = kept_w[:, None] * state["control_sums"][rows] + c.sum(axis=0)
    state["moments"][rows] = _mapped(state["moments"][rows], rescale) + np.einsum(
        "bri,brj->rij", blocks, blocks
    )


def discount(state: State, rows: Integers, factor: Floats | float) -> None:
    """Let the blocks so far count for less, because better ones are to come."""
    state["earlier_blocks"][rows] = state["blocks"][rows]
    state["log_sums"][rows] += np.log(factor)
    state["log_squares"][rows] += 2 * np.log(factor)


def forget(state: State, rows: Integers) -> None:
    for name, nothing in empty(1).items():
        state[name][rows] = nothing


def _mapped(moments: Floats, matrix: Floats) -> Floats:
    return np.einsum("rik,rjk->rij", np.einsum("rij,rjk->rik", matrix, moments), matrix)


def value_and_error(state: State) -> tuple[Floats, Floats]:
    """NaN and infinity where no path had any weight."""
    found, log_sums, blocks = _found(state), state["log_sums"], state["blocks"]
    change, variance = _regression(state)
    variance *= blocks / np.maximum(blocks - 1, 1)
    rounding = 1e-14 * np.abs(log_sums).max(axis=1)
    return (
        np.where(found, log_sums[:, 0] - log_sums[:, 1] - np.log1p(change), np.nan),
        np.where(found, np.hypot(np.sqrt(variance), rounding), np.inf),
    )


def _regression(state: State) -> tuple[Floats, Floats]:
    """The controls' relative change to sum a, and the variance that is left."""
    plain = np.abs(state["moments"][:, _R, _R])
    change, variance = np.zeros_like(plain), plain.copy()
    rows = np.flatnonzero(state["control_sums"].any(axis=1))
    if len(rows) == 0:
        return change, variance
    blocks = np.maximum(state["blocks"][rows] - state["earlier_blocks"][rows], 1)
    totals = np.c_[np.zeros((len(rows), 2)), state["control_sums"][rows]]
    centring = np.eye(4) - totals[:, :, None] * np.eye(4)[_W]
    moments = _mapped(state["moments"][rows], centring)
    inflation = blocks / np.maximum(blocks - len(_CONTROLS), 1)
    for j, error in zip(_CONTROLS, state["control_errors"][rows].T, strict=True):
        # A mean's own error is noise in the control. So is the rounding of the moments.
        moments[:, j, j] += error**2 + 1e-12 * state["moments"][rows, j, j]
    for j in _CONTROLS:
        slopes = moments[:, j] / moments[:, j, j, None]
        inflation += totals[:, j] ** 2 / moments[:, j, j] / blocks  # the slope's own error
        totals = totals - slopes * totals[:, j, None]
        moments = moments - slopes[:, :, None] * moments[:, None, j]
    sound = np.abs(totals[:, _R]) < 0.5  # else the blocks are too few to be linear in anything
    left = np.abs(moments[:, _R, _R]) * inflation
    change[rows[sound]] = totals[sound, _R]
    variance[rows[sound]] = left[sound] / (1 + totals[sound, _R]) ** 2
    return change, variance


def _found(state: State) -> Mask:
    return np.all(state["log_sums"] > _NO_WEIGHT / 2, axis=1)


def effective_paths(state: State) -> Floats:
    """(sum of weights)^2 / (sum of their squares), for w and for a: how many paths carry each."""
    logarithm = 2 * state["log_sums"] - state["log_squares"]
    return np.exp(np.where(_found(state)[:, None], logarithm, -np.inf))
