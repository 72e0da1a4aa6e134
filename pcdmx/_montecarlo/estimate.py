"""The running estimate of -ln(sum a / sum w) over independent blocks, with its error.

For each block, a is the sum of interacting weights and w that of free ones. With both scaled
to sum to 1, the variance is the sum of r^2, where r = a - w. The moments of r are kept as they
are, since differences of those of a and w would lose a weak interaction in rounding.
"""

import numpy as np

from pcdmx._running import State
from pcdmx._support.arguments import Floats, Integers, Mask

_NO_WEIGHT = -1e250


def empty(angles: int) -> State:
    return {
        "blocks": np.zeros(angles, np.int64),
        "paths": np.zeros(angles, np.int64),
        "log_sums": np.full((angles, 2), _NO_WEIGHT),  # of w and of a
        "log_squares": np.full((angles, 2), _NO_WEIGHT),  # path by path
        "moments": np.zeros((angles, 3)),  # of r r, r w and w w
    }


def merged(state: State, chosen: Integers, tallies: Floats, paths: int) -> State:
    """`state` with the kernel's `tallies` added at the `chosen` angles."""
    peak, total, squares = np.moveaxis(tallies, -1, 0)
    with np.errstate(divide="ignore"):
        block_sums, block_squares = peak + np.log(total), 2 * peak + np.log(squares)
    old_sums = state["log_sums"][chosen]
    log_sums = np.logaddexp.reduce(np.concatenate([old_sums[None], block_sums]))
    log_squares = np.concatenate([state["log_squares"][chosen][None], block_squares])

    kept_w, kept_a = np.exp(old_sums - log_sums).T
    drift = kept_a - kept_w  # earlier blocks now have r = kept_a r + drift w, and w = kept_w w
    rr, rw, ww = state["moments"][chosen].T
    w, a = np.moveaxis(np.exp(block_sums - log_sums), -1, 0)
    moments = [
        kept_a**2 * rr + 2 * kept_a * drift * rw + drift**2 * ww + np.sum((a - w) ** 2, axis=0),
        kept_w * (kept_a * rw + drift * ww) + np.sum((a - w) * w, axis=0),
        kept_w**2 * ww + np.sum(w**2, axis=0),
    ]

    result = {name: array.copy() for name, array in state.items()}
    result["blocks"][chosen] += len(tallies)
    result["paths"][chosen] += paths
    result["log_sums"][chosen] = log_sums
    result["log_squares"][chosen] = np.logaddexp.reduce(log_squares)
    result["moments"][chosen] = np.transpose(moments)
    return result


def _found(state: State) -> Mask:
    return np.all(state["log_sums"] > _NO_WEIGHT / 2, axis=1)


def value(state: State) -> Floats:
    """NaN where no path had any weight."""
    return np.where(_found(state), state["log_sums"][:, 0] - state["log_sums"][:, 1], np.nan)


def error(state: State) -> Floats:
    blocks = state["blocks"]
    variance = np.abs(state["moments"][:, 0]) * blocks / np.maximum(blocks - 1, 1)
    rounding = 1e-14 * np.abs(state["log_sums"]).max(axis=1)
    return np.where(_found(state), np.hypot(np.sqrt(variance), rounding), np.inf)


def effective_paths(state: State) -> Floats:
    """(sum of weights)^2 / (sum of their squares): how many paths carry the estimate."""
    logarithm = (2 * state["log_sums"] - state["log_squares"]).min(axis=1)
    return np.exp(np.where(_found(state), logarithm, -np.inf))
