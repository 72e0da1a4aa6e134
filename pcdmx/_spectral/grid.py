"""The default angles at n = inf: enough that a table's spline meets the tolerance."""

import math

import numpy as np

from pcdmx._physics.interpolation import SAME_ANGLE, exact_spline, wall_term
from pcdmx._spectral.continuum import ExactAction
from pcdmx._spectral.profile import ActionAt
from pcdmx._support.arguments import Floats

_WALL_GAP = 1e-4  # from a hard core to the first finite row, on the scale over which P bends
_STEP_OUT = 4 * SAME_ANGLE  # from the last finite row to the first that is too high
_MOST_ROUNDS = 16  # of halving: to 1e-5 of the first gaps
_MOST_ANGLES = 20_000
_DISTINCT = 0.05  # a change of P between rows that no error of theirs explains
_CROWDED = 1e-3  # of the scale over which P bends: rows so close would only fit each other's errors


def adapted_grid(
    action_at: ExactAction, contact_slope: float | None, tol: float
) -> tuple[Floats, Floats, Floats]:
    """Angles, the rows of `action_at` there, and the middles of any gaps that are still too wide.

    P is finite within its span. Rows at the poles and just outside it mark where it is not.
    """
    pair, (low, high) = action_at.pair, action_at.span
    core = pair.walls[0]
    if low >= high:
        return np.array(pair.walls), action_at(np.array(pair.walls)), np.empty(0)
    length = min(pair.sigma, 1.0, high - low)
    half = (high - low) / 2
    outward = np.geomspace(length / 256, half, round(2 * math.log(400 / length)) + 2)[:-1]
    first = low + _WALL_GAP * min(length, core) * (low == core)
    theta = np.r_[first, low + outward, low + half, high - outward[outward > length / 8], high]
    landmarks = action_at.landmarks()
    theta = np.union1d(theta, landmarks[(landmarks > first) & (landmarks < high)])
    scale = np.minimum(np.minimum(theta, math.pi - theta)[1:-1], length)
    apart = np.minimum(np.diff(theta)[:-1], high - theta[1:-1]) > _CROWDED * scale
    change = np.abs(np.diff(action_at(theta)[0]))  # but beside a high step, P bends that fast
    theta = theta[np.r_[True, apart | (np.minimum(change[1:], change[:-1]) > _DISTINCT), True]]

    def smooth_at(theta: Floats) -> Floats:
        return action_at(theta) - np.outer([1, 0, 0], wall_term(theta, core))

    theta, rows, coarse = _refined(
        smooth_at, theta, length, contact_slope, tol, action_at.goal.least / 10
    )
    rows[0] += wall_term(theta, core)
    rows[2] += np.spacing(np.abs(wall_term(theta, core))) * (core > 0)
    below = np.unique([0, core, max(low - _STEP_OUT, core)])[: 3 * (low > 0)]
    above = np.unique([min(high + _STEP_OUT, math.pi), math.pi])[: 2 * (high < math.pi)]
    # At a steep pole, leave out the row that would only say how far the finite ones reach.
    below, above = (
        rows[action_at(rows)[2] == 0] if steep else rows
        for rows, steep in zip((below, above), pair.steep_poles, strict=True)
    )
    return np.r_[below, theta, above], np.c_[action_at(below), rows, action_at(above)], coarse


def _refined(
    action_at: ActionAt,
    theta: Floats,
    length: float,
    contact_slope: float | None,
    tol: float,
    least: float,
) -> tuple[Floats, Floats, Floats]:
    """Halve each gap in whose middle the spline misses. P keeps relative digits down to `least`."""
    middles = (theta[1:] + theta[:-1]) / 2
    rows, probes = np.hsplit(action_at(np.r_[theta, middles]), [len(theta)])

    for remaining in reversed(range(_MOST_ROUNDS)):
        if not np.isfinite(rows[:2]).all():  # out of reach, or of time; its error says so
            return theta, rows, middles[:0]
        # A small action is held to relative digits, and a rough one only to its own error.
        allowed = tol / 4 * np.clip(np.abs(probes[0]), least, 1)
        allowed = np.maximum(allowed, np.minimum(probes[2], np.maximum(tol / 4, probes[2] - tol)))
        miss = np.abs(exact_spline(theta, rows[0], contact_slope)(middles) - probes[0])
        rate_miss = np.abs(exact_spline(theta, rows[1], None)(middles) - probes[1])
        wide = np.maximum(miss, rate_miss / 10) > allowed + 1e-14 * np.abs(probes[0])
        # What misses the tolerance must show in the table, and so must where that ends.
        left, right = rows[2, :-1] <= tol, rows[2, 1:] <= tol
        wide |= left & right & ~(probes[2] <= tol)
        wide |= (left != right) & (np.diff(theta) > length / 4)
        if not wide.any() or not remaining or len(theta) > _MOST_ANGLES:
            break
        places = np.flatnonzero(wide)
        halves = np.r_[theta[places] + middles[places], middles[places] + theta[places + 1]] / 2
        theta = np.insert(theta, places + 1, middles[places])
        rows = np.insert(rows, places + 1, probes[:, places], axis=1)
        middles, probes = np.r_[middles[~wide], halves], np.c_[probes[:, ~wide], action_at(halves)]
        order = np.argsort(middles)
        middles, probes = middles[order], probes[:, order]
    return theta, rows, middles[wide & ((miss > tol / 2) | (probes[2] > tol))]
