"""The exact diagonal action at every angle: each region is planned, solved and checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcdmx._spectral import eigenstates
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.convergence import EFOLDS_STEP, converge, first_efolds
from pcdmx._spectral.plan.cutoffs import cut_off_share, eigenstate_plan, squaring_plan
from pcdmx._spectral.plan.data import Method, Plan, Region
from pcdmx._spectral.plan.poles import unresolved
from pcdmx._spectral.plan.regions import RANGE, SHORTEST_SUMMED, Planner, summed_over
from pcdmx._spectral.plan.wkb import Paths, domain, felt_noise
from pcdmx._spectral.profile import Profile
from pcdmx._spectral.series import refined_series
from pcdmx._spectral.squaring import solve as squaring
from pcdmx._spectral.weak_coupling import Goal, Variation
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats, Integers

_SHARE = 0.7  # of the tolerance; the rest is left to a table's spline
_MARGIN = 1.8  # e-folds past the goal at which the first two solutions nearly always agree
_STRICTEST = 0.05  # of the goal: beside a strong feature, a tail's relative digits cost too much
_FELT = 40.0  # the excess past which no path feels the potential, even to rounding
_CAUSES = {
    Method.SERIES: "the heat-kernel series does not converge there",
    Method.NONE: f"P is out of range, over {RANGE} above its least value or too near a steep pole",
}


@dataclass(frozen=True)
class _Solved:
    profile: Profile
    pair: Pair  # whose walls' logarithm the profile leaves out
    cause: str  # of any miss


class ExactAction:
    """Angles to the rows P, t dP/dt and error.

    Outside `span`, P is in a hard core, under a wall or past the range. It is then given as
    infinite, and in the last case so is its error.
    """

    def __init__(self, pair: Pair, tol: float, workers: Workers, wanted: Floats | None) -> None:
        """`wanted` are the angles that it will be asked for, if they are known."""
        self.pair, self._workers = pair, workers
        self.goal = Goal.of(pair, _SHARE * tol)
        self._planner = Planner(pair, self.goal)
        self._solved: dict[Region, _Solved] = {}
        self._summed = pair.fixed_centre  # whether the sum over eigenstates has had its turn
        self._adopt(self._planner.regions(wanted))

    def _adopt(self, regions: list[Region]) -> None:
        self.regions = regions
        finite = [x.angles for x in regions if x.method not in (Method.WALL, Method.NONE)]
        self.span = (finite[0][0], finite[-1][1]) if finite else (math.pi, math.pi)
        meshed = (Method.SQUARING, Method.EIGENSTATES)
        new = [x for x in regions if x.method in meshed and x not in self._solved]
        self._solved.update(zip(new, self._workers.map_all(self._solve, new), strict=True))

    def replan(self, missed: Floats) -> bool:
        """Give the angles that `missed` to the next method, and say whether there was one."""
        places, before = self.region_of(missed), self.regions
        failed = {before[place]: missed[places == place] for place in np.unique(places).tolist()}
        if self._workers.late:
            return False
        if any(region.method is Method.SERIES for region in failed):
            self._adopt([part for region in before for part in self._parts(region, failed)])
        elif not self._summed:
            self._sum_instead([x for x in failed if x.method is Method.SQUARING])
        return self.regions != before

    def _parts(self, region: Region, failed: Mapping[Region, Floats]) -> list[Region]:
        if region.method is Method.SERIES and region in failed:
            return self._planner.without_series(region, failed[region])
        return [region]

    def _sum_instead(self, failed: list[Region]) -> None:
        """One sum over eigenstates replaces those regions in which it does better."""
        self._summed = True
        if not failed or self.pair.sigma < 0.8 * SHORTEST_SUMMED:
            return
        (solved,) = self._workers.map_all(self._solve, [summed_over(failed)])
        better = {
            region: summed_over([region])
            for region in failed
            if solved.profile.errors.max() < self._solved[region].profile.errors.max()
        }
        self._solved.update(dict.fromkeys(better.values(), solved))
        self._adopt([better.get(region, region) for region in self.regions])

    def __call__(self, theta: Floats) -> Floats:
        rows = np.tile([[np.inf], [0.0], [0.0]], len(theta))
        places = self.region_of(theta)
        for index in np.unique(places[places >= 0]):
            region, own = self.regions[index], places == index
            angles = math.pi - theta[own] if region.mirrored else theta[own]
            rows[:, own] = self._rows(region, angles)
        for pole, steep in zip((0, math.pi), self.pair.steep_poles, strict=True):
            rows[:, (theta == pole) & steep] = np.c_[[np.inf, np.nan, 0]]
        return rows

    def region_of(self, theta: Floats) -> Integers:
        """-1 in a hard core. Of two regions that meet, one that gives a value has the angle."""
        if not self.regions:
            return np.full(len(theta), -1)
        low, high = np.array([region.angles for region in self.regions]).T
        places = np.searchsorted((high[:-1] + low[1:]) / 2, theta)
        blank = np.array([x.method in (Method.WALL, Method.NONE) for x in self.regions])
        places += blank[places] & (theta == np.r_[low[1:], np.nan][places])
        return np.where((theta <= self.pair.walls[0]) & (self.pair.walls[0] > 0), -1, places)

    def cause(self, region: Region) -> str:
        """Why a region misses its goal, if it does."""
        return self._solved[region].cause if region in self._solved else _CAUSES[region.method]

    def landmarks(self) -> Floats:
        """Angles between which P has no feature of its own."""
        found = [self._planner.probes(False)[::4], math.pi - self._planner.probes(True)[::4]]
        for region in filter(self._solved.__contains__, self.regions):
            edges = np.clip(self._solved[region].profile.edges, region.low, region.high)
            found.append(math.pi - edges if region.mirrored else edges)
        return np.unique(np.concatenate(found))

    def _rows(self, region: Region, theta: Floats) -> Floats:
        if region.method is Method.SERIES:
            pair = self._planner.sides[region.mirrored].pair
            rows = refined_series(pair, theta, self.goal)
            rows[2] += pair.t_phi_error(theta)
            return rows
        if region.method is Method.WALL:
            return np.c_[[np.inf, np.nan, 0]]
        if region.method is Method.NONE:
            between = self.span[0] < np.mean(region.angles) < self.span[1]
            return np.c_[[np.nan if between else np.inf, np.nan, np.inf]]
        solved = self._solved[region]
        rows = solved.profile(theta)
        rows[0] += solved.pair.wall_term(theta)
        return rows

    def _solve(self, region: Region) -> _Solved:
        pair, paths = self._planner.sides[region.mirrored].pair, self._planner.paths(region)
        variation = Variation.of(pair, *domain(paths, _FELT))
        pairs = variation.pairs
        if len(pairs) > 1:  # a weak region is far from any core, and has no logarithm to take out
            pairs = [replace(each, walls=(0, math.pi)) for each in pairs]
        goal = float(self.goal.at(_scale(pair, region)))
        if len(pairs) == 1 and not pair.analytic:
            goal = max(goal, _STRICTEST * self.goal.tol)
        first = first_efolds(variation.efolds(goal) + _MARGIN)

        def solution(efolds: float) -> Profile:
            accuracy = variation.accuracy(efolds)
            plan: Plan
            if region.method is Method.SQUARING:
                refinement = round((efolds - first) / EFOLDS_STEP)
                plan = squaring_plan(pair, paths, efolds, accuracy, refinement)
                plan = replace(plan, lowest=plan.lowest - variation.background)
                found = squaring.solve(pairs, plan, self._workers)
            else:
                plan = eigenstate_plan(pair, paths, efolds, accuracy)
                precision = plan.precision * variation.gain
                plan = replace(plan, lowest=plan.lowest - variation.background, precision=precision)
                found = eigenstates.solve(pairs, plan, self._workers)
            # Two solutions can agree by chance, so none claims more than it was built for.
            unseen = 2 * accuracy + unresolved(pair, plan)
            return replace(found, errors=found.errors + unseen * variation.gain)

        found, cause = converge(solution, first, variation.goal(goal), self._workers)
        if found is None:
            return _Solved(Profile.unknown(region.low, region.high), pairs[0], cause)
        series = found.series / variation.gain
        series[0] += variation.background
        errors = variation.restored_errors(found.errors)
        if region.method is Method.SQUARING:
            errors += variation.error_scale * max(cut_off_share(pair, each) for each in paths)
        noise = _noise(pair, paths, found.edges)
        if noise.max() > max(goal / 4, errors.max()):
            cause = "the potential's own values are too noisy"
        return _Solved(Profile(found.edges, series, errors + noise), pairs[0], cause)


def _noise(pair: Pair, paths: Sequence[Paths], edges: Floats) -> Floats:
    """What the survey's error may add in each panel."""
    felt = [felt_noise(pair, each) for each in paths]
    first, last = np.searchsorted([each.start for each in paths], [edges[:-1], edges[1:]])
    return np.array([max(felt[max(a - 1, 0) : b + 1]) for a, b in zip(first, last, strict=True)])


def _scale(pair: Pair, region: Region) -> Floats:
    """The size of P that a region's goal is relative to."""
    theta, t_phi = pair.samples
    features = t_phi[(theta > region.low) & (theta < region.high) & (not pair.analytic)]
    outer = np.array([(region.low + region.high) / 2, region.high])
    return np.asarray(np.abs(np.r_[features, pair.bounded(np.minimum(outer, 3))]).max())
