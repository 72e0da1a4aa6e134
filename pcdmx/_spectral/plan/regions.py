"""Which method takes which angles.

The heat-kernel series goes wherever it meets the goal, since its work has no radius in it. Matrix
squaring takes the rest, in the frame of a pole. That frame is singular at the other pole, so two
moving particles whose paths reach both take the sum over eigenstates.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.cutoffs import coupling_on, cut_off_share
from pcdmx._spectral.plan.data import Method, Region
from pcdmx._spectral.plan.poles import softened
from pcdmx._spectral.plan.wkb import REACH, WKB, Paths, domain, felt_noise
from pcdmx._spectral.series import SIGHT, refined_series
from pcdmx._spectral.weak_coupling import Goal
from pcdmx._support.arguments import Floats, Mask

RANGE = 500  # how far above its least value P is promised
_UNVISITED = 30  # so far above it, a simulation draws one link in 1e13
_RANGE_MARGIN = 55  # for the gap between two starts, and the error of the WKB estimate
LONG_SIGMA = 0.47  # from this thermal length on, paths from the equator reach both poles
SHORTEST_SUMMED = 0.25  # the thermal length below which the sum takes minutes, if it can be had
_LONG_WAY, _STRONG_STRETCH = 100.0, 0.6  # the action and coupling from which the sum was faster
_NEAREST = 1e-8  # to a pole where P is infinite, in thermal lengths
# The series is tried at these thermal lengths from the ends of each of the potential's pieces.
_PROBES = np.r_[0:2.5:1, 2.75:6:0.25, 6, 7, 8, 10 * 1.5 ** np.arange(200)]
# A region of squaring is cut past this width in thermal lengths, or this change of P. Its cost is
# the cube of its nodes, and these make its own about as many as those in its margins.
_WIDEST, _STEEPEST = 14.0, 150.0
_WIDEST_COUPLED = 0.8  # radians. All of a region pays for its strongest Coriolis coupling
_DEAR_ANGLE = 2.0  # from its pole. Paths that go farther mix many K
_MOST_SQUARED = 3000.0  # thermal lengths on one side, which take a minute or more


class Planner:
    def __init__(self, pair: Pair, goal: Goal) -> None:
        self.pair, self.goal = pair, goal
        soft = softened(pair)
        self.sides = WKB(soft), WKB(soft.reflected())  # from contact, and from the antipode
        self._whole = pair.sigma >= LONG_SIGMA and not pair.fixed_centre

    def regions(self, wanted: Floats | None = None) -> list[Region]:
        """In order of angle. They cover the `wanted` angles, or else all outside a core."""
        regions: list[Region] = []
        for mirrored, side in zip((False, True), self.sides, strict=True):
            theta = self.probes(mirrored)
            own = math.pi - wanted if mirrored and wanted is not None else wanted
            if own is not None and len(theta):
                theta = _near(theta, own, _WIDEST * self.pair.sigma)
            found = list(self._side(mirrored, theta, self._series_holds(side, theta), own))
            regions += found[::-1] if mirrored else found
        summed = [i for i, each in enumerate(regions) if each.method is Method.EIGENSTATES]
        if not summed:
            return regions
        # One sum serves all the angles between, and those beside them that squaring finds dear.
        first, last = summed[0], summed[-1]
        while first > 0 and self._dear(regions[first - 1]):
            first -= 1
        while last + 1 < len(regions) and self._dear(regions[last + 1]):
            last += 1
        return [*regions[:first], summed_over(regions[first : last + 1]), *regions[last + 1 :]]

    def without_series(self, region: Region, missed: Floats) -> list[Region]:
        """A region of the series anew, in order of angle, with another method round some angles."""
        theta = np.unique(np.clip(self.probes(region.mirrored), region.low, region.high))
        holds = np.ones(len(theta), bool)
        after = np.searchsorted(theta, math.pi - missed if region.mirrored else missed)
        holds[np.clip(np.r_[after - 1, after], 0, len(theta) - 1)] = False
        return list(self._side(region.mirrored, theta, holds, None))[
            :: -1 if region.mirrored else 1
        ]

    def paths(self, region: Region) -> list[Paths]:
        return self.sides[region.mirrored].starts(region.low, region.high)

    def probes(self, mirrored: bool) -> Floats:
        """Angles from a pole to the equator, between which P has nothing new."""
        pair = self.sides[mirrored].pair
        low, high, sigma = pair.walls[0], min(pair.walls[1], math.pi / 2), pair.sigma
        if low >= high:
            return np.empty(0)
        ends = np.array([low, high]) if pair.analytic else pair.panels(np.array([low, high]))
        steps = sigma * _PROBES[sigma * _PROBES < math.pi]
        within = steps < np.diff(ends)[:, None] / (1 if pair.analytic else 2)
        theta = np.r_[(ends[:-1, None] + steps)[within], np.linspace(low, high, 5)]
        if not pair.analytic:
            theta = np.r_[theta, (ends[1:, None] - steps)[within], pair.samples[0]]
        theta = np.sort(theta[(theta > low + sigma / 8) & (theta < high - sigma / 8)])
        distinct = np.diff(np.floor((theta - low) / (sigma / 4) + 0.5), prepend=-1) > 0
        return np.r_[low, theta[distinct], high]

    def _side(
        self, mirrored: bool, theta: Floats, holds: Mask, wanted: Floats | None
    ) -> Iterator[Region]:
        """From a pole outward, given at which of the probes `theta` the series `holds`."""
        first = 0
        for smooth, gaps in itertools.groupby(_lasting(theta, holds, self.pair.sigma)):
            last = first + len(list(gaps))
            low, high, first = float(theta[first]), float(theta[last]), last
            if smooth:
                yield Region(low, high, mirrored, Method.SERIES)
                continue
            for part in self._needed(low, high, wanted):
                yield from self._cut(mirrored, *part)

    def _needed(self, low: float, high: float, wanted: Floats | None) -> list[tuple[float, float]]:
        """The parts of an interval that lie round the `wanted` angles."""
        if wanted is None:
            return [(low, high)]
        margin = 0.01 * min(self.pair.sigma, 1)
        angles = np.unique(wanted[(wanted > low - 1e-15) & (wanted < high + 1e-15)])
        groups = np.split(angles, 1 + np.flatnonzero(np.diff(angles) > _WIDEST * self.pair.sigma))
        return [
            (max(low, each[0] - min(margin, each[0] / 100)), min(high, each[-1] + margin))
            for each in groups
            if len(each)
        ]

    def _series_holds(self, side: WKB, theta: Floats) -> Mask:
        pair, holds = side.pair, np.zeros(len(theta), bool)
        tried = np.flatnonzero((theta > pair.walls[0] + 2.6 * pair.sigma) & (theta < pair.walls[1]))
        if pair.sigma >= LONG_SIGMA or not len(tried):
            return holds
        action, _, error = refined_series(pair, theta[tried], self.goal)
        goals = self.goal.at(action)
        for index, goal in zip(tried[error < goals / 2], goals[error < goals / 2], strict=True):
            holds[index] = _lost_to_lower_ground(side, float(theta[index])) < goal / 100
        return holds

    def _cut(self, mirrored: bool, low: float, high: float) -> Iterator[Region]:
        """Regions for an interval in which the series fails."""
        side = self.sides[mirrored]
        pair, nearest = side.pair, _NEAREST * min(side.pair.sigma, 1)
        first = max(low, nearest * pair.steep)
        if high - first > _MOST_SQUARED * pair.sigma and not self._too_high(side.paths(high)):
            yield Region(low, high, mirrored, Method.NONE)
            return
        starts = side.starts(first, high, self._too_high)
        gaps = [
            (one, other, self._choice(mirrored, one, other))
            for one, other in itertools.pairwise(starts)
        ]
        if first > low:  # under 1 / d^2, P rises only as a logarithm, and may stay in the range
            walled = gaps[0][2][0] is Method.WALL
            yield Region(low, first, mirrored, Method.WALL if walled else Method.NONE)
        for (method, frame), group in itertools.groupby(gaps, lambda gap: gap[2]):
            run = list(group)
            run_starts = [run[0][0], *(other for _, other, _ in run)]
            edges = [run_starts[0].start, run_starts[-1].start]
            if method is Method.SQUARING:
                edges = _subdomains(run_starts, pair)
            for region in (Region(*x, mirrored, method) for x in itertools.pairwise(edges)):
                yield region if frame == mirrored else _reframed(region)

    def _choice(self, mirrored: bool, *ends: Paths) -> tuple[Method, bool]:
        """The method between two starts, and whether its frame is the antipode's."""
        if any(map(self._too_high, ends)):
            # Ground that a deep well puts out of range is no wall.
            high = min(each.action for each in ends) > _UNVISITED
            walled = high and _is_wall(self.sides[mirrored], ends[0].start)
            return Method.WALL if walled else Method.NONE, mirrored
        if self._noisy_wall(self.sides[mirrored], ends):
            return Method.WALL, mirrored
        if not self._whole and not any(map(self._long_and_coupled, ends)):
            if all(map(self._clear, ends)):
                return Method.SQUARING, mirrored
            if all(self._clear(self.sides[not mirrored].paths(math.pi - x.start)) for x in ends):
                return Method.SQUARING, not mirrored
        return Method.EIGENSTATES, mirrored

    def _noisy_wall(self, side: WKB, ends: Sequence[Paths]) -> bool:
        """Whether they lie where no path comes, in a wall that is too noisy for the goal."""
        if min(each.action for each in ends) < max(side.lowest, 0) + _UNVISITED:
            return False
        noise = max(felt_noise(side.pair, each) for each in ends)
        return noise > self.goal.tol / 4 and _is_wall(side, ends[0].start)

    def _clear(self, paths: Paths) -> bool:
        """Whether they keep away from the other pole, to well below the goal."""
        return bool(cut_off_share(self.pair, paths) < self.goal.at(np.array(paths.action)) / 10)

    def _long_and_coupled(self, paths: Paths) -> bool:
        """Squaring pays for a long way out with every K that mixes. The sum pays for it once."""
        pair = self.pair.about_centre_of_mass()
        if paths.action - paths.energy < _LONG_WAY or pair.sigma < SHORTEST_SUMMED:
            return False
        return coupling_on(pair, [paths]).stretch > _STRONG_STRETCH

    def _dear(self, region: Region) -> bool:
        return region.method is Method.SQUARING and domain(self.paths(region), 16)[1] > _DEAR_ANGLE

    def _too_high(self, paths: Paths) -> bool:
        """Squaring goes on past the range, where the paths meet nothing much lower."""
        shallow = paths.action - paths.energy < RANGE / 2 and not self._whole
        return paths.action > self.sides[0].lowest + RANGE + _RANGE_MARGIN and not shallow


def summed_over(regions: Sequence[Region]) -> Region:
    return Region(regions[0].angles[0], regions[-1].angles[1], False, Method.EIGENSTATES)


def _near(probes: Floats, wanted: Floats, reach: float) -> Floats:
    """The probes within reach of a wanted angle, their neighbours, and the two ends."""
    first, last = np.searchsorted(probes, [wanted - reach, wanted + reach])
    marks = np.zeros(len(probes) + 2, int)
    np.add.at(marks, np.maximum(first - 1, 0), 1)
    np.add.at(marks, last + 1, -1)
    return np.union1d(probes[np.cumsum(marks)[:-2] > 0], probes[[0, -1]])


def _lasting(theta: Floats, holds: Mask, sigma: float) -> list[bool]:
    """For each gap between probes, whether it lies in a run of the series that is worth having."""
    gaps = holds[1:] & holds[:-1]
    ends = np.flatnonzero(np.diff(np.r_[False, gaps, False])).reshape(-1, 2)
    for first, last in ends:
        gaps[first:last] = last == len(gaps) or theta[last] - theta[first] > 3 * sigma
    return gaps.tolist()


def _lost_to_lower_ground(side: WKB, start: float) -> float:
    """The share of the paths that a well or a slope draws to where the series does not look."""
    pair = side.pair
    theta = np.r_[pair.walls, side.landmarks[0]]
    unseen = np.abs(theta - start) > np.r_[0, 0, np.full(len(theta) - 2, SIGHT * pair.sigma)]
    theta = theta[unseen & (np.abs(theta - start) < REACH * pair.sigma)]
    gain = side.t_phi(np.array([start])) - side.t_phi(theta)
    if not np.any((gain > 1) & (gain > (theta - start) ** 2 / pair.b_relative - 40)):
        return 0.0
    return math.exp(-side.paths(start).excess_at(theta[gain > 1]).min())


def _is_wall(side: WKB, angle: float) -> bool:
    """Whether, from the pole to past an angle, t phi is beyond the range and ends as a wall does.

    That is, more steeply than 1 / d^2. Under a gentler barrier, P is wanted however high it is.
    """
    theta, t_phi = side.pair.samples
    height = t_phi - side.lowest
    under = np.argmax(np.r_[height < RANGE, True])
    strength = theta[: under + 1] ** 2 * height[: under + 1]
    ends = under < len(theta) and angle <= theta[under]
    return bool(ends and (side.pair.steep or strength[-1] < strength.max() / 2))


def _subdomains(starts: Sequence[Paths], pair: Pair) -> list[float]:
    """Edges at some of the starts, into parts of like cost."""
    theta, action = np.array([(each.start, each.action) for each in starts]).T
    widest = min(_WIDEST * pair.sigma, math.inf if pair.fixed_centre else _WIDEST_COUPLED)
    cost = np.r_[
        0, np.cumsum(np.maximum(np.diff(theta) / widest, np.abs(np.diff(action)) / _STEEPEST))
    ]
    marks = np.linspace(0, cost[-1], math.ceil(cost[-1]) + 1)[1:-1]
    return np.unique(theta[[0, *np.abs(cost - marks[:, None]).argmin(axis=1), -1]]).tolist()


def _reframed(region: Region) -> Region:
    low, high = math.pi - region.high, math.pi - region.low
    return replace(region, low=low, high=high, mirrored=not region.mirrored)
