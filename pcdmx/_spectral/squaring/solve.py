"""The diagonal action between two angles, however high a barrier or deep a well is there.

    8 pi^2 rho(theta) = sum_K sum_L (2L + 1) |exp(-t H_L / 2) delta(theta, K)|^2

It is found with each K on its own, and then corrected for the tide that mixes them.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.cutoffs import projection_stride, projection_weight, zone_nodes
from pcdmx._spectral.plan.wkb import Excursions, Landscape, domain
from pcdmx._spectral.profile import (
    ActionAt,
    Profile,
    free_density_terms,
    panel_angles,
    panels_between,
)
from pcdmx._spectral.squaring import coriolis as tides
from pcdmx._spectral.squaring import kernels as squaring
from pcdmx._spectral.squaring.channel import KEPT_BYTES, channels_for, summed_densities
from pcdmx._spectral.squaring.kernels import Radial
from pcdmx._spectral.squaring.samples import Samples, samples_for
from pcdmx._spectral.weak_coupling import Variation
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_MARGIN = 1.8  # e-folds past the goal at which the first two solutions nearly always agree
_MOST_PROJECTIONS = 400  # past this, the work is out of reach anyway
_AT_ONCE = 4  # values of K between tests of whether more are needed
_PLAIN_LEVEL = 5  # with no tide, the longest kernel that is sure to be worth squaring for
_TYPICAL_EXCESS = 0.5  # the action of a path that strays as far as most do
_FALLING = 10.0  # the kinetic action of paths that fall into a pit, rather than drift towards it
_MOST_STARTS = 8  # of the classical survey, which looks every two thermal lengths


def zone_profile(
    landscape: Landscape, low: float, high: float, goal: float, workers: Workers
) -> ActionAt:
    """The action from `low` to `high`, to `goal` if that can be had."""
    variation = Variation.of(landscape.pair, low, high)
    count = min(math.ceil((high - low) / (2 * landscape.pair.sigma)) + 1, _MOST_STARTS)
    paths = landscape.survey(low, high, max(count, 3))
    pairs = [pair.about_centre_of_mass() for pair in variation.pairs]
    if len(pairs) > 1:  # a weak zone is far from any core, and has no logarithm to take out
        pairs = [replace(pair, walls=(0, math.pi)) for pair in pairs]

    halvings: dict[float, int] = {}

    def solve(efolds: float) -> Profile:
        # Comparing two solutions must test the splitting too, even where the fewest steps will do.
        least = 1 + max((count for used, count in halvings.items() if used < efolds), default=0)
        zone = _Zone(pairs[0], paths, variation.background, efolds, least, workers)
        halvings[efolds] = zone.splitting.halvings
        interacting, *free = (zone.profile(pair) for pair in pairs)
        return interacting.minus(free[0]) if free else interacting

    profile = variation.converged(solve, goal, _MARGIN, workers) or Profile.unknown(low, high)
    return lambda theta: profile(theta) + np.pad([pairs[0].wall_term(theta)], ((0, 2), (0, 0)))


def tide_on(pair: Pair, paths: Sequence[Excursions]) -> tides.Tide:
    return tides.Tide.out_to(pair, domain(paths, _TYPICAL_EXCESS)[1])


class _Zone:
    """One choice of every cut-off. The first pair solved sets them for a second."""

    def __init__(
        self,
        pair: Pair,
        paths: Sequence[Excursions],
        background: float,
        efolds: float,
        least_halvings: int,
        workers: Workers,
    ) -> None:
        self.efolds, self.workers = efolds, workers
        self.highest = max(each.action for each in paths) - background
        self.lowest = min(each.energy for each in paths) - background
        self.nodes = zone_nodes(pair, paths, efolds)
        self.stride = projection_stride(pair, paths, efolds)
        self.tide = tide_on(pair, paths)
        self.tidal = self.tide.size > math.exp(-efolds) / 4
        bound = paths[0].action < paths[-1].action - 3
        self.splitting = tides.Splitting(1)
        if self.tidal:
            near = paths[0].start < 1.5 * pair.sigma
            flight = paths[0].action - paths[0].energy
            smooth = not near and paths[0].excess[0] > 3  # a twentieth of them come to the pole
            # A hard wall drives paths off as the steepest barrier does.
            walled = np.isinf(pair.wall_term(np.array([paths[0].start, paths[-1].start]))).any()
            falling = bound and not near and flight > _FALLING
            binding = -self.lowest if falling or (bound and near) else None
            flight = math.inf if walled else flight * near
            self.splitting = self.tide.splitting(
                efolds, flight, binding, least_halvings, smooth=bool(smooth or falling)
            )
        self.levels = self.splitting.levels if self.tidal else range(_PLAIN_LEVEL, _PLAIN_LEVEL + 1)
        self.squarings = 0
        self.edges = panels_between(self.nodes.edges, paths[0].start, paths[-1].start)
        # P bends sharply where a bound state's tail meets the continuum.
        nearest = paths[0]
        bends = bound or (
            nearest.excess[0] < efolds and nearest.t_phi[0] < nearest.action - _FALLING
        )
        self.theta = panel_angles(self.edges, self.nodes.order * (1 + bends) + 10)
        free_reach = paths[0].start - pair.sigma * math.sqrt((efolds + 3) / 2)
        self.past_pit = int(np.searchsorted(self.nodes.theta, free_reach))
        self.unbound = math.inf  # the last K that needs the nodes before `past_pit`
        self.shares: dict[int, Floats] = {}  # of each K in rho, at `theta`
        self.samples: Samples | None = None

    def profile(self, pair: Pair) -> Profile:
        """Its `errors` are those of rounding alone."""
        radial = Radial(pair, self.nodes, tides.mean_tide(pair, self.nodes.theta), self.lowest)
        reach = max(self.highest - radial.shift, 0)
        if reach > squaring.FAINTEST:
            raise OutOfReachError
        self.squarings = max(squaring.squarings_for(reach + self.efolds), self.levels[0])
        kernels: dict[int, Floats] = {}
        density = self._untidal(radial, kernels)
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.array([-np.log(density[0]), density[1] / density[0]])
        faint = rows[0] > squaring.FAINTEST + math.log(pair.b_relative * (pair.b_centre or 1))
        rows += radial.shift + (free_density_terms(pair) * [1, -1])[:, None]
        rows[0] = np.where(faint, np.nan, rows[0] - pair.wall_term(self.theta))
        rounding = 1e-15 * (2**self.squarings + abs(radial.shift) + 100 * pair.b_relative)
        found = Profile.through(self.edges, rows, np.full(len(self.edges) - 1, rounding))
        if not self.tidal or not np.isfinite(found.errors).all():
            return replace(found, errors=found.errors + self.tide.size)
        added = self._tide_rows(radial, kernels, rows[1])
        return Profile.through(self.edges, rows + added, found.errors)

    def _untidal(self, radial: Radial, kernels: dict[int, Floats]) -> Floats:
        """The rows rho and t E rho. Ladders that the tide will need are left in `kernels`."""
        starts = radial.loops.in_panels(self.nodes.at(self.theta))

        def term(projection: int, first: int | None = None) -> Floats:
            ladder = self._ladder(radial, projection, first)
            room = projection // self.stride * ladder.nbytes < KEPT_BYTES
            if self.tidal and first is None and room:
                kernels[projection] = ladder
            rows = radial.densities(projection, ladder, self.levels[-1], starts)
            return projection_weight(projection, self.stride) * rows[:, : len(self.theta)]

        if self.shares:
            return np.sum(list(self.workers.map(term, self.shares)), axis=0)
        terms: list[Floats] = []
        total = np.zeros((2, len(self.theta)))
        while not terms or np.any(terms[-1][0] > math.exp(-self.efolds - 1) * total[0]):
            if len(terms) > _MOST_PROJECTIONS:
                raise OutOfReachError
            batch = [self.stride * (len(terms) + i) for i in range(_AT_ONCE)]
            terms += self.workers.map(term, batch)
            total = np.sum(terms, axis=0)
            # Once a K no longer binds, those above it can do without the nodes of the pit.
            if self.unbound == math.inf and self.past_pit > len(self.nodes.theta) / 3:
                change = np.abs(term(batch[-1], self.past_pit) - terms[-1])[0]
                if np.all(change < math.exp(-self.efolds - 3) * total[0]):
                    self.unbound = batch[-1] + self.tide.reach(self.efolds)
        self.shares = {self.stride * i: x[0] / (total[0] + 1e-300) for i, x in enumerate(terms)}
        return total

    def _ladder(self, radial: Radial, projection: int, first: int | None = None) -> Floats:
        if first is None:
            first = self.past_pit if projection > self.unbound else 0
        return radial.ladder(projection, self.squarings, self.levels, first)

    def _tide_rows(self, radial: Radial, kernels: dict[int, Floats], rate: Floats) -> Floats:
        """What the tide adds. It is small, so a few angles and the weightier K are enough."""
        shares = np.array([*self.shares.values()])
        if self.samples is None:
            accuracy = math.exp(-self.efolds) / min(self.tide.size, 1)
            self.samples = samples_for(self.theta, shares, rate, accuracy)
        places = self.samples.places
        starts = self.nodes.at(self.theta[places])
        channels = channels_for(self.tide, self.stride, shares[:, places], starts, self.efolds)
        ladder = functools.partial(self._ladder, radial)
        sums = summed_densities(channels, radial, self.splitting, kernels, ladder, self.workers)
        (density, energy), plain = sums[:-1].swapaxes(0, 1), sums[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.array([np.log(plain[0] / density), energy / density - plain[1] / plain[0]])
            return self.samples.spread(tides.RICHARDSON @ rows, rate)
