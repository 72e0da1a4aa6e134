"""Where the closed paths from an angle go, judged by their classical action.

A path that visits theta and is back at theta_0 after the time t costs at least

    S = max over E of [E + 2 |integral from theta_0 to theta of sqrt((t phi - E) / b)|],

with E nowhere above t phi on the way. The least S is a rough P. This only sizes the problem:
no digit of the result comes from it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcdmx._spectral.basis.mesh import adapted_edges, bounded_potential, order_for
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.selection import ground_state
from pcdmx._spectral.workers import OutOfReachError
from pcdmx._support.arguments import Floats

# Steps from the start, in thermal lengths. The fastest path within the range travels 16.
_STEPS = np.r_[np.arange(0.4, 6, 0.15), np.geomspace(6, 40, 24)]
# The series sees three thermal lengths, and within the range no path goes to stay past nine.
_LEDGES = np.outer([-1, 1], np.r_[np.arange(3, 12, 0.1), np.geomspace(12, 1e3, 60)]).ravel()
_AT_ONCE = 1000  # angles, to bound the memory
_KINETIC = np.geomspace(0.05, 3000, 50)  # trial values of t phi - E at the start
# What an element of order 13 follows: so many thermal lengths, or e-folds of a state's tail.
_THERMAL_LENGTHS, _DECAY = 1.9, 5.2
NEAREST = 1e-8  # to a pole where P is infinite, in thermal lengths
_RARE = 20.0  # e-folds: paths rarer than this need no resolving
# An element's error goes as this power of its width, and counts less as fewer paths get there.
_ERROR_POWER = 18
_DEEP_PIT = 4 * _RARE  # in t E. Zones are cut where paths cease to fall into such a pit
_LONGEST = 0.6  # past this thermal length, the sphere's own size sets the elements'
_MOST_FUNCTIONS = 1000  # a radial problem then takes half a second


@dataclass(frozen=True)
class Excursions:
    """The cheapest closed paths from `start` that visit each of `theta`."""

    pair: Pair
    start: float
    theta: Floats
    t_phi: Floats
    excess: Floats  # S, less its least value
    detour: Floats  # the same, for the paths that also go where S is least
    energy: float  # E, where S is least
    action: float  # the least S
    tunnelling: Floats  # the excess for a state whose turning point is theta; inf if none is

    def highest_energy(self, efolds: float) -> float:
        """Of the states that give exp(-efolds) of the density at the start."""
        if np.interp(self.start, self.theta, self.t_phi) < self.action + efolds:
            return self.action + efolds
        # With what is left of `efolds` added, no two solutions share one cut-off.
        highest = self.t_phi + np.abs(np.gradient(self.t_phi)) + efolds - self.tunnelling
        return float(highest[self.tunnelling < efolds].max(initial=-math.inf))

    def span(self, efolds: float) -> tuple[float, float]:
        """The angles past which a share of exp(-efolds) of the paths go."""
        within = np.flatnonzero(self.excess < efolds)
        last = len(self.theta) - 1
        return self.theta[max(within[0] - 1, 0)], self.theta[min(within[-1] + 1, last)]

    def wave_number(self, theta: Floats, efolds: float) -> Floats:
        """How fast the states that carry these paths decay or turn, where the paths go."""
        t_phi, b = bounded_potential(self.pair, theta), self.pair.b_relative
        detour = np.interp(theta, self.theta, self.detour)
        own = np.sqrt(np.abs(t_phi - self.energy) / b) * np.exp(-detour / _ERROR_POWER)
        # A few paths may fall into a pit, along the tail of its state.
        pit = np.argmin(np.where(self.excess < max(_RARE, efolds + 2), self.t_phi, np.inf))
        on_the_way = (theta - self.start) * (theta - self.theta[pit]) < 0
        fallen = np.sqrt(np.abs(t_phi - self.t_phi[pit]) / b) * on_the_way
        # A deep one is resolved however few do: on coarse nodes its state would swamp the rest.
        deep = self.energy - self.t_phi[pit] > _DEEP_PIT
        share = 1 if deep else math.exp(-self.excess[pit] / _ERROR_POWER)
        return np.maximum(own, fallen * share)


class Landscape:
    """The potential, with a pit at a pole filled up to its ground state."""

    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self._pits = [_pit(pair), _pit(pair.reflected())]
        self._known: dict[float, Excursions] = {}

    def t_phi(self, theta: Floats) -> Floats:
        values = bounded_potential(self.pair, np.clip(theta, 1e-14, math.pi - 1e-14))
        for angle, (rim, floor) in zip((theta, math.pi - theta), self._pits, strict=True):
            values = np.where(angle < rim, np.maximum(values, floor), values)
        return values

    @property
    def has_pit(self) -> bool:
        """At the first pole."""
        return self._pits[0][0] > 0

    @property
    def lowest(self) -> float:
        """About the least P on the sphere."""
        low, high = self.pair.walls
        near = low + np.geomspace(1e-9, 1, 400) * (high - low)
        return float(self.t_phi(np.r_[near, np.linspace(low, high, 400)]).min())

    def excursions(self, start: float) -> Excursions:
        if start not in self._known:
            self._known[start] = self._find_excursions(start)
        return self._known[start]

    def _find_excursions(self, start: float) -> Excursions:
        pair, (low, high) = self.pair, self.pair.walls
        length = min(pair.sigma, 1.0)
        finest = min(1e-5 * length, *(1e-2 * gap for gap in (start - low, high - start) if gap > 0))
        steps = np.r_[np.geomspace(finest, length * _STEPS[0], 40, endpoint=False), length * _STEPS]
        closing_in = np.geomspace(1e-6, 1, 12)
        poles = np.r_[low, low + (start - low) * closing_in, high - (high - start) * closing_in]
        sights = np.r_[poles, high, pair.landmarks]
        sights = sights[np.abs(sights - start) < steps[-1]]
        theta = np.unique(np.clip(np.r_[start - steps, start, start + steps, sights], low, high))
        first, t_phi = int(np.searchsorted(theta, start)), self.t_phi(theta)
        ceiling = np.r_[
            np.minimum.accumulate(t_phi[first::-1])[:0:-1], np.minimum.accumulate(t_phi[first:])
        ]
        trials = np.r_[np.unique(ceiling), t_phi[first] - _KINETIC, ceiling.min() - _KINETIC]
        between = self.t_phi((theta[1:] + theta[:-1]) / 2)
        decay = np.sqrt(np.maximum(between - trials[:, None], 0) / pair.b_relative)
        integral = np.pad(np.cumsum(decay * np.diff(theta), axis=1), ((0, 0), (1, 0)))
        costs = trials[:, None] + 2 * np.abs(integral - integral[:, [first]])
        costs[trials[:, None] > ceiling] = -np.inf
        action = costs.max(axis=0)
        best, least = int(action.argmin()), float(action.min())

        # The best path passes the angles on its way, and can take in those behind its start.
        side = np.sign(theta - start) * np.sign(theta[best] - start)
        both = (costs + costs[:, [best]] - trials[:, None]).max(axis=0)
        detour = np.where(side < 0, np.minimum(both - least, 1e9), np.minimum(action - least, 1e9))
        detour[min(first, best) : max(first, best) + 1] = 0
        excess = np.minimum(detour, action - least)
        level = costs[np.searchsorted(np.unique(ceiling), ceiling), np.arange(len(theta))]
        tunnelling = np.where(t_phi == ceiling, level - least, np.inf)
        energy = float(trials[costs[:, best].argmax()])
        return Excursions(pair, start, theta, t_phi, excess, detour, energy, least, tunnelling)

    def survey(self, low: float, high: float, count: int) -> list[Excursions]:
        """From `count` even starts, and from both sides of where paths begin to fall into a pit."""
        paths = [self.excursions(start) for start in np.linspace(low, high, count)]
        index = 0
        while index + 1 < len(paths):
            one, other = paths[index : index + 2]
            jump = abs(one.energy - other.energy)
            decay = (other.start - one.start) * math.sqrt(jump / self.pair.b_relative)
            if jump > _RARE + abs(one.action - other.action) and decay > _DECAY / 2:
                paths.insert(index + 1, self.excursions((one.start + other.start) / 2))
            else:
                index += 1
        return paths

    def crossing(self, low: float, high: float) -> list[float]:
        """Angles on both sides of where paths cease to fall into a deep pit, if that is between."""
        ends = [self.excursions(start) for start in (low, high)]
        if abs(ends[0].energy - ends[1].energy) < _DEEP_PIT or ends[0].action > ends[1].action:
            return []
        for one, other in itertools.pairwise(self.survey(low, high, 2)):
            if (jump := other.energy - one.energy) > _RARE + abs(one.action - other.action):
                margin = 0.6 * _RARE * math.sqrt(self.pair.b_relative / jump)
                angles = (one.start - margin, other.start + margin)
                return [angle for angle in angles if low + margin < angle < high - margin]
        return []

    def lured(self, theta: Floats) -> Floats:
        """A generous change in P from paths that go and stay on lower ground, beyond a ledge.

        That may be a caller's well, or the other pole. A slope that does not steepen is no ledge.
        """
        pair = self.pair
        if len(theta) > _AT_ONCE:
            parts = np.array_split(theta, len(theta) // _AT_ONCE + 1)
            return np.concatenate([self.lured(part) for part in parts])
        way = np.clip(theta[:, None] + pair.sigma * _LEDGES, *pair.walls) - theta[:, None]
        way = np.hstack([way, np.clip(pair.landmarks, *pair.walls) - theta[:, None]])
        step = 1e-3 * pair.sigma
        before, here, after = (self.t_phi(theta + x)[:, None] for x in (-step, 0, step))
        binding = here - self.t_phi(theta[:, None] + way)
        journey = way**2 / pair.b_relative
        staying = (binding > journey) & (binding > 1 + way * (before - after) / (2 * step))
        gain = binding - 2 * np.sqrt(np.abs(binding) * journey)
        staying &= np.abs(way) > 2.9 * pair.sigma
        # At contact a bound state's density is about 8 t E times the free one; 10 is for caution.
        share = np.where(staying, gain + np.log(80 * np.abs(binding) + 1), -np.inf)
        return np.logaddexp(0, share.max(axis=1))

    def first_angle_below(self, action: float, low: float, high: float) -> float:
        """Going out from `low`, about where the rough P falls to `action`; at most `high`."""
        wall, length = self.pair.walls[0], min(self.pair.sigma, 1)
        near = wall + np.geomspace(max(low - wall, NEAREST * length), high - wall, 200)
        t_phi = self.t_phi(near)
        if t_phi[0] <= action or self.excursions(near[0]).action <= action:
            return low
        low, high = near[0], near[np.argmax(np.r_[t_phi[:-1] <= action, True])]
        while high - low > 0.01 * min(high - wall, length):
            middle = wall + math.sqrt((low - wall) * (high - wall))
            above = self.excursions(middle).action > action
            low, high = (middle, high) if above else (low, middle)
        return float(high)


def domain(paths: Sequence[Excursions], efolds: float) -> tuple[float, float]:
    """Where to put walls that the paths seldom meet."""
    spans = np.array([each.span(efolds) for each in paths])
    return float(spans.min()), float(spans.max())


def resolving_edges(
    pair: Pair, paths: Sequence[Excursions], low: float, high: float, efolds: float
) -> tuple[Floats, int]:
    """Elements between two angles that follow the paths' states, and their order."""
    theta = np.unique(np.clip(np.concatenate([[low, high], *(p.theta for p in paths)]), low, high))
    middles, order = (theta[1:] + theta[:-1]) / 2, order_for(efolds)
    decay = np.max([each.wave_number(middles, efolds) for each in paths], axis=0)
    length = min(pair.sigma * math.sqrt(1 if pair.offset else pair.softness), _LONGEST)
    # On the way, only the values at the elements' ends count, and those have twice the digits.
    beyond = np.maximum(paths[0].start - middles, middles - paths[-1].start)
    decay /= np.where(beyond * decay > _DECAY, 1.9, 1)
    density = np.hypot(1 / (_THERMAL_LENGTHS * length), decay / (_DECAY * min(order / 13, 1)))
    count = np.r_[0, np.cumsum(density * np.diff(theta))]
    if count[-1] * order < _MOST_FUNCTIONS:
        edges = np.interp(np.linspace(0, count[-1], max(math.ceil(count[-1]), 2) + 1), count, theta)
        edges = adapted_edges(pair, edges, order, math.exp(-efolds), follow_depth=False)
        if len(edges) * order < _MOST_FUNCTIONS:
            return edges, order
    raise OutOfReachError


def _pit(pair: Pair) -> tuple[float, float]:
    """How far a pit at the lower wall may reach, and its floor."""
    low, high = pair.walls
    rim = min(low + 4 * pair.sigma, (low + high) / 2)
    inner, outer = pair.t_phi(low + (rim - low) * np.array([1e-9, 0.25]))
    if inner > outer - 1:
        return 0.0, -math.inf
    floor = ground_state(pair, rim)
    theta = low + (rim - low) * np.geomspace(1e-9, 1, 200)
    return float(theta[np.argmax(np.r_[pair.t_phi(theta[:-1]) > floor, True])]), floor
