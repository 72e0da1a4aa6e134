"""Where the closed paths from an angle go, by the WKB estimate of their weight.

A path that visits theta and is back at theta_0 after the time t has at least the action

    S = max over E of [E + 2 |integral from theta_0 to theta of sqrt((t phi - E) / b)|],

with E nowhere above t phi on the way. The least S is a rough P. This only sizes the problem:
no digit of the result comes from it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.wells import floors
from pcdmx._support.arguments import Floats

# Steps from the start, in thermal lengths. The fastest path within the range travels 16.
_STEPS = np.r_[np.arange(0.4, 6, 0.2), np.geomspace(6, 40, 24)]
REACH = float(_STEPS[-1])
_KINETIC = np.geomspace(0.05, 3000, 40)  # trial values of t phi - E at the start
_DECAY_LENGTHS = np.r_[0, np.geomspace(0.25, 512, 34)]  # into a step, to past the range
_APART = 40.0  # the most by which S or E differs between neighbouring starts


@dataclass(frozen=True)
class Paths:
    """The cheapest closed paths from `start` that visit each of `theta`."""

    start: float
    theta: Floats
    t_phi: Floats
    excess: Floats  # -ln of their share of all paths
    detour: Floats  # the same, for the paths that also go where S is least
    energy: float  # E, where S is least
    action: float  # the least S
    tunnelling: Floats  # the excess for a state whose turning point is theta; inf if none is

    def highest_energy(self, efolds: float) -> float:
        """Of the states that give exp(-efolds) of the density at the start."""
        if np.interp(self.start, self.theta, self.t_phi) < self.action + efolds:
            return self.action + efolds
        turns = np.flatnonzero(np.isfinite(self.tunnelling))
        turns = turns[np.argsort(self.t_phi[turns])]
        cheapest = np.minimum.accumulate(self.tunnelling[turns][::-1])[::-1]
        return max(float(np.interp(efolds, cheapest, self.t_phi[turns])), self.energy + efolds)

    def span(self, efolds: float) -> tuple[float, float]:
        """The angles past which a share of exp(-efolds) of the paths go."""
        within = np.flatnonzero(self.excess < efolds)
        last = len(self.theta) - 1
        return self.theta[max(within[0] - 1, 0)], self.theta[min(within[-1] + 1, last)]

    @property
    def usual(self) -> Floats:
        """The angles to which most paths stray: a detour costs 1 there."""
        first, root = int(np.searchsorted(self.theta, self.start)), np.sqrt(self.detour)
        sides = (slice(first, None, step) for step in (-1, 1))
        return np.array(
            [np.interp(1, np.maximum.accumulate(root[x]), self.theta[x]) for x in sides]
        )

    def excess_at(self, theta: Floats | float) -> Floats:
        return np.asarray(np.interp(theta, self.theta, self.excess, math.inf, math.inf))


class WKB:
    """Estimates for one pair, whose narrow wells are filled up to their floors."""

    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self._floors, self._bottom = floors(pair), pair.samples[1].min() - 1
        self._known: dict[float, Paths] = {}
        theta = pair.samples[0]
        t_phi = self.t_phi(theta)
        self.lowest = float(t_phi.min())  # about the least P on the sphere
        # The samples between which t phi changes by 1, or by a tenth where it is high.
        climb = np.cumsum(np.abs(np.diff(10 * np.arcsinh((t_phi - self.lowest) / 10))))
        changes = np.flatnonzero(np.diff(np.floor(climb), prepend=0))
        kept = np.union1d(changes, changes + 1)[: 0 if pair.analytic else None]
        theta = np.union1d(theta[kept], beside_steps(pair, _DECAY_LENGTHS))
        self.landmarks = np.array([theta, self.t_phi(theta)])

    def t_phi(self, theta: Floats) -> Floats:
        # A well too faint to have a floor may still be bottomless at the pole itself.
        values = np.maximum(self.pair.bounded(theta), self._bottom)
        low, high, floor = self._floors
        if not len(floor):
            return values
        well = np.maximum(np.searchsorted(low, theta, "right") - 1, 0)
        filled = (theta >= low[well]) & (theta <= high[well])
        return np.where(filled, np.maximum(values, floor[well]), values)

    def paths(self, start: float) -> Paths:
        if start not in self._known:
            self._known[start] = self._find_paths(start)
        return self._known[start]

    def starts(
        self, low: float, high: float, ignored: Callable[[Paths], bool] = lambda _: False
    ) -> list[Paths]:
        """From `low` to `high`, so close that the paths from any angle are like a neighbour's.

        A gap between two `ignored` starts is left as it is, unless it holds a landmark that is not.
        """
        theta, t_phi = self.landmarks
        rises = np.sign(np.diff(t_phi))
        turns = theta[1:-1][rises[:-1] != rises[1:]]
        found, waiting = [self.paths(low)], [self.paths(high)]
        while waiting:
            one, other = found[-1], waiting[-1]
            middle = self._between(one, other, turns, ignored(one) and ignored(other))
            if one.start < middle < other.start:
                waiting.append(self.paths(middle))
            else:
                found.append(waiting.pop())
        return found

    def _between(self, one: Paths, other: Paths, turns: Floats, ignored: bool) -> float:
        """Where another start is needed; NaN if none is."""
        low, high, b = one.start, other.start, self.pair.b_relative
        turns = turns[(turns > low) & (turns < high)]
        ends, heights = self.t_phi(np.array([low, high])), self.t_phi(turns)
        beyond = np.maximum(heights - ends.max(), ends.min() - heights)
        if beyond.max(initial=0) > _APART:
            return float(turns[beyond.argmax()])
        # Where paths cease to fall into a well, E jumps. That is closed in on to a decay length.
        jump = abs(one.energy - other.energy)
        falls = jump > _APART and (high - low) ** 2 * jump > 4 * b
        apart = abs(one.action - other.action) > _APART or falls
        if ignored or not (apart or high - low > 2 * self.pair.sigma):
            return math.nan
        return math.sqrt(low * high) if high > 16 * low > 0 and apart else (low + high) / 2

    def _grid(self, start: float) -> Floats:
        low, high = self.pair.walls
        length = min(self.pair.sigma, 1.0)
        finest = min(1e-4 * length, *(1e-3 * gap for gap in (start - low, high - start) if gap > 0))
        steps = np.r_[np.geomspace(finest, length * _STEPS[0], 30, endpoint=False), length * _STEPS]
        closing_in = np.r_[0, np.geomspace(1e-6, 1, 12)]
        sights = np.r_[
            low + (start - low) * closing_in,
            high - (high - start) * closing_in,
            self.landmarks[0],
            self._floors[:2].ravel(),
        ]
        sights = sights[np.abs(sights - start) < steps[-1]]
        return np.unique(np.clip(np.r_[start - steps, start, start + steps, sights], low, high))

    def _find_paths(self, start: float) -> Paths:
        theta = self._grid(start)
        first = int(np.searchsorted(theta, start))
        t_phi, between = np.split(
            self.t_phi(np.r_[theta, (theta[1:] + theta[:-1]) / 2]), [len(theta)]
        )
        ceiling = np.r_[
            np.minimum.accumulate(t_phi[first::-1])[:0:-1], np.minimum.accumulate(t_phi[first:])
        ]
        levels = np.unique(ceiling)
        trials = np.r_[levels, t_phi[first] - _KINETIC, levels[0] - _KINETIC]
        steps = np.sqrt(np.maximum(between - trials[:, None], 0) / self.pair.b_relative)
        steps *= np.diff(theta)
        costs = np.zeros(
            (len(trials), len(theta))
        )  # summed outward, so that a wall adds no rounding
        costs[:, first + 1 :] = np.cumsum(steps[:, first:], axis=1)
        costs[:, :first] = np.cumsum(steps[:, :first][:, ::-1], axis=1)[:, ::-1]
        costs = np.where(trials[:, None] > ceiling, -np.inf, trials[:, None] + 2 * costs)
        action = costs.max(axis=0)
        best, least = int(action.argmin()), float(action.min())
        energy = float(trials[costs[:, best].argmax()])

        # The best path passes the angles on its way, and can take in those behind its start.
        behind = np.sign(theta - start) * np.sign(theta[best] - start) < 0
        both = (costs + costs[:, [best]] - trials[:, None]).max(axis=0)
        detour = np.clip(np.where(behind, both, action) - least, 0, 1e9)
        detour[min(first, best) : max(first, best) + 1] = 0
        # A state that is bound by E has up to 8 E times the density of free paths.
        gathered = np.log1p(8 * np.maximum(energy - t_phi, 0))
        excess = np.maximum(np.minimum(detour, action - least) - gathered, 0)
        # A path passes all that lies between its start and its farthest angle.
        excess[first:] = np.minimum.accumulate(excess[first:][::-1])[::-1]
        excess[: first + 1] = np.minimum.accumulate(excess[: first + 1])
        level = costs[np.searchsorted(levels, ceiling), np.arange(len(theta))]
        tunnelling = np.where(t_phi == ceiling, level - least, np.inf)
        return Paths(start, theta, t_phi, excess, detour, energy, least, tunnelling)


def beside_steps(pair: Pair, multiples: Floats) -> Floats:
    """Angles at `multiples` of the decay length from each high step, counted into its high side."""
    edges, widths = pair.pieces[1:-1], np.diff(pair.pieces)
    nudge = 1e-9 * np.minimum(widths[1:], widths[:-1]) + 2 * np.spacing(edges)
    rise = pair.bounded(edges + nudge) - pair.bounded(edges - nudge)
    high = np.abs(rise) > _APART + 1e-3 * np.abs(pair.bounded(edges))
    lengths = np.sign(rise[high]) * np.sqrt(pair.b_relative / np.abs(rise[high]))
    theta = (edges[high, None] + lengths[:, None] * multiples).ravel()
    return theta[(theta > pair.walls[0]) & (theta < pair.walls[1])]


def domain(paths: Sequence[Paths], efolds: float) -> tuple[float, float]:
    """Where to put walls that the paths seldom meet."""
    spans = np.array([each.span(efolds) for each in paths])
    return float(spans.min()), float(spans.max())


def felt_noise(pair: Pair, paths: Paths) -> float:
    """What the survey's error may add to P, by the time that the paths spend at each angle.

    That is 1 / (t phi - E) in a wall, and A ln(1 / A) within x of a pole, for A = x^2 / b.
    """
    theta, kinetic = paths.theta, 1 + abs(paths.action - paths.energy)
    in_wall = kinetic / (1 + np.abs(pair.bounded(theta) - paths.energy))
    area = np.minimum(theta, math.pi - theta) ** 2 / pair.b_relative + 1e-300
    at_pole = area * (1 + np.abs(np.log(area))) * (kinetic + max(-paths.energy, 0))
    error = np.nan_to_num(pair.t_phi_error(theta), posinf=0)
    return float(np.max(error * np.minimum(in_wall, at_pole).clip(max=1) * np.exp(-paths.excess)))
