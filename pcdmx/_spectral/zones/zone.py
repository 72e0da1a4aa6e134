"""The diagonal action between two angles, however high a barrier or deep a well is there.

    8 pi^2 rho(theta) = sum_K sum_L (2L + 1) |exp(-t H_L / 2) delta(theta, K)|^2

It is found with each K on its own, and then corrected for the tide that mixes them.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcdmx._spectral.basis.mesh import bounded_potential
from pcdmx._spectral.basis.momenta import rotor_sum
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.classical import Excursions, Landscape, domain
from pcdmx._spectral.profile import (
    ActionAt,
    Profile,
    fewest_panels,
    free_density_terms,
    panel_angles,
    panels_between,
)
from pcdmx._spectral.weak_coupling import Variation
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._spectral.zones import squaring, tides
from pcdmx._spectral.zones.layout import projection_stride, zone_nodes
from pcdmx._spectral.zones.nodes import Nodes
from pcdmx._support.arguments import Floats, Integers

_MARGIN = 1.8  # e-folds past the goal at which the first two solutions nearly always agree
_MOST_PROJECTIONS = 400  # past this, the work is out of reach anyway
_AT_ONCE = 4  # values of K between tests of whether more are needed
_MOST_BYTES = 2.5e8  # of kernels, and their squares
_BATCH_BYTES = 1e8  # of the tide's channels, on average: the lowest K have up to twice as many
_MOST_OPERATIONS = 4e11  # in the tide's steps: about ten seconds of one core
_LEAST_SHARE = 1e-3  # a K with this much of the density counts, however weak the tide
_TYPICAL_EXCESS = 0.5  # the action of a path that strays as far as most do
_MOST_STARTS = 8  # of the classical survey, which looks every two thermal lengths

_Channels = dict[int, tuple[tides.Channel, Integers]]  # for each K, with the angles that it serves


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


@dataclass(frozen=True)
class _Radial:
    """The radial Hamiltonians, less `shift`."""

    pair: Pair
    nodes: Nodes
    axial: Floats  # for K = 0
    shift: float
    squarings: int

    def kernel(self, projection: int, halvings: int, first: int = 0) -> Floats:
        """For the time t / 2^halvings, with a wall before the node `first`."""
        turning = self.pair.centrifugal(self.nodes.theta) - self.pair.b_centre
        hamiltonian = (self.axial + np.diag(projection**2 * turning))[first:, first:]
        step = squaring.short_step(hamiltonian, self.squarings)
        return np.pad(squaring.squared(step, self.squarings - halvings), (first, 0))

    def densities(self, projection: int, states: Floats) -> Floats:
        """The rows rho and t E rho without the tide, from the states after half of the time."""
        pair = self.pair
        turning = projection**2 * (pair.centrifugal(self.nodes.theta) - pair.b_centre)
        weight, energy = rotor_sum(pair.b_centre, projection)
        pushed = self.axial @ states + (turning + energy)[:, None] * states
        return weight * np.array([np.einsum("ns,ns->s", states, x) for x in (states, pushed)])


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
        self.tide = tides.Tide.out_to(pair, domain(paths, _TYPICAL_EXCESS)[1])
        self.tidal = self.tide.size > math.exp(-efolds) / 4
        self.splitting = tides.Splitting(1)
        if self.tidal:
            near = paths[0].start < 1.5 * pair.sigma
            flight = paths[0].action - paths[0].energy
            smooth = not near and paths[0].excess[0] > 3  # a twentieth of them come to the pole
            # A hard wall drives paths off as the steepest barrier does.
            walled = np.isinf(pair.wall_term(np.array([paths[0].start, paths[-1].start]))).any()
            self.splitting = self.tide.splitting(
                efolds, math.inf if walled else flight * near, least_halvings, bool(smooth)
            )
        self.halvings = self.splitting.levels[0]  # of the kernels that are kept
        self.edges = panels_between(self.nodes.edges, paths[0].start, paths[-1].start)
        # P bends sharply where a bound state's tail meets the continuum.
        bound = paths[0].action < paths[-1].action - 3
        self.theta = panel_angles(self.edges, self.nodes.order * (1 + bound) + 10)
        free_reach = paths[0].start - pair.sigma * math.sqrt((efolds + 3) / 2)
        self.past_pit = int(np.searchsorted(self.nodes.theta, free_reach))
        self.unbound = math.inf  # the last K that needs the nodes before `past_pit`
        self.shares: dict[int, Floats] = {}  # of each K in rho, at `theta`
        self.coarse: tuple[Floats, int] | None = None  # the tide's panels, and points in each

    def profile(self, pair: Pair) -> Profile:
        """Its `errors` are those of rounding alone."""
        radial = self._radial(pair)
        kernels: dict[int, Floats] = {}
        density = self._untidal(radial, kernels)
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.array([-np.log(density[0]), density[1] / density[0]])
        faint = rows[0] > squaring.FAINTEST + math.log(pair.b_relative * (pair.b_centre or 1))
        rows += radial.shift + (free_density_terms(pair) * [1, -1])[:, None]
        rows[0] = np.where(faint, np.nan, rows[0] - pair.wall_term(self.theta))
        rounding = 1e-15 * (2**radial.squarings + abs(radial.shift) + 100 * pair.b_relative)
        found = Profile.through(self.edges, rows, np.full(len(self.edges) - 1, rounding))
        if not self.tidal or not np.isfinite(found.errors).all():
            return replace(found, errors=found.errors + self.tide.size)
        added = self._tide_profile(radial, kernels, found)
        return Profile.through(self.edges, rows + added(self.theta)[:2], found.errors)

    def _radial(self, pair: Pair) -> _Radial:
        theta = self.nodes.theta
        t_phi = bounded_potential(pair, theta) + tides.mean_tide(pair, theta)
        axial = np.diag(t_phi) - pair.b_relative * self.nodes.laplacian
        shift = squaring.lowest_energy(axial, self.nodes.order, self.lowest)
        reach = max(self.highest - shift, 0)
        if reach > squaring.FAINTEST:
            raise OutOfReachError
        squarings = max(squaring.squarings_for(reach + self.efolds), self.halvings)
        return _Radial(pair, self.nodes, axial - shift * np.eye(len(theta)), shift, squarings)

    def _untidal(self, radial: _Radial, kernels: dict[int, Floats]) -> Floats:
        """The rows rho and t E rho. The kernels that the tide will need are left in `kernels`."""
        starts = self.nodes.at(self.theta)

        def term(projection: int, first: int | None = None) -> Floats:
            kernel = self._kernel(radial, projection, first)
            if self.tidal and first is None:
                kernels[projection] = kernel
            states = squaring.squared(kernel, self.halvings - 1) @ starts
            return self._weight(projection) * radial.densities(projection, states)

        if self.shares:
            return np.sum(list(self.workers.map(term, self.shares)), axis=0)
        terms: list[Floats] = []
        total = np.zeros((2, len(self.theta)))
        while not terms or np.any(terms[-1][0] > math.exp(-self.efolds - 1) * total[0]):
            if len(terms) > _MOST_PROJECTIONS or len(kernels) * radial.axial.nbytes > _MOST_BYTES:
                raise OutOfReachError
            batch = [self.stride * (len(terms) + i) for i in range(_AT_ONCE)]
            terms += self.workers.map(term, batch)
            total = np.sum(terms, axis=0)
            # Once a K no longer binds, those above it can do without the nodes of the pit.
            if self.unbound == math.inf and self.past_pit > len(self.nodes.theta) / 3:
                change = np.abs(term(batch[-1], self.past_pit) - terms[-1])[0]
                if np.all(change < math.exp(-self.efolds - 3) * total[0]):
                    self.unbound = batch[-1] + self.tide.offsets(self.efolds)[-1]
        self.shares = {self.stride * i: x[0] / (total[0] + 1e-300) for i, x in enumerate(terms)}
        return total

    def _kernel(self, radial: _Radial, projection: int, first: int | None = None) -> Floats:
        if first is None:
            first = self.past_pit if projection > self.unbound else 0
        return radial.kernel(projection, self.halvings, first)

    def _weight(self, projection: int) -> int:
        """How many values of K this one stands for."""
        return self.stride * (2 if projection else 1)

    def _tide_profile(self, radial: _Radial, kernels: dict[int, Floats], found: Profile) -> Profile:
        """What the tide adds. It is small, so a few angles and the weightier K are enough."""
        efolds, size = self.efolds, min(self.tide.size, 1)
        if self.coarse is None:
            points = int(np.clip(0.6 * (efolds + math.log(size)) + 3, 4, 16))
            # It bends where P does, but by less than a tenth of `size` as much.
            self.coarse = fewest_panels(found, points, 10 * math.exp(-efolds) / size), points
        theta = panel_angles(*self.coarse)
        starts = self.nodes.at(theta)

        channels = {}
        for k, share in self.shares.items():
            share = np.interp(theta, self.theta, share)
            chosen = np.flatnonzero(share > min(math.exp(-efolds - 2) / size, _LEAST_SHARE))
            if len(chosen):
                own = max(efolds + 1 + math.log(share.max()), 4)
                channel = tides.Channel(self.tide, self.nodes.theta, starts[:, chosen], k, own)
                channels[k] = channel, chosen
        needed = _projections(channels)
        values = sum(channel.size for channel, _ in channels.values())
        steps = sum(sum(self.splitting.counts(level)) for level in self.splitting.levels)
        if (
            len(needed) * radial.axial.nbytes > _MOST_BYTES / 2
            or 2 * len(radial.axial) * values * steps > _MOST_OPERATIONS
        ):
            raise OutOfReachError
        missing = sorted(needed - set(kernels))
        made = self.workers.map(lambda k: self._kernel(radial, k), missing)
        kernels.update(zip(missing, made, strict=True))

        sums = np.zeros((tides.RUNS + 1, 2, len(theta)))
        batches = math.ceil(sum(channel.bytes for channel, _ in channels.values()) / _BATCH_BYTES)
        for some in np.array_split(list(channels), max(min(batches, len(channels)), 1)):
            sums += self._tide_sums(radial, kernels, {k: channels.pop(k) for k in some}, starts)
        (density, energy), plain = sums[:-1].swapaxes(0, 1), sums[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.array([np.log(plain[0] / density), energy / density - plain[1] / plain[0]])
        edges = self.coarse[0]
        return Profile.through(edges, tides.RICHARDSON @ rows, np.zeros(len(edges) - 1))

    def _tide_sums(
        self, radial: _Radial, shortest: dict[int, Floats], channels: _Channels, starts: Floats
    ) -> Floats:
        """[each run and then none with the tide, rho or t E rho, angle]"""
        kernels = {k: shortest[k] for k in _projections(channels)}

        def square(k: int) -> None:
            kernels[k] = squaring.squared(kernels[k])

        def advance(level: int, k: int) -> None:
            channels[k][0].advance(kernels, level, self.splitting.counts(level))

        def term(k: int) -> Floats:
            (channel, chosen), rows = channels[k], np.zeros(shape)
            states = starts[:, chosen]
            for _ in range(2 ** (self.splitting.levels[-1] - 1)):
                states = kernels[k] @ states
            rows[:-1, :, chosen] = channel.densities(radial.axial)
            rows[-1][:, chosen] = radial.densities(k, states)
            return self._weight(k) * rows

        shape = tides.RUNS + 1, 2, starts.shape[1]
        for level in self.splitting.levels:
            if level < self.halvings:
                list(self.workers.map(square, kernels))
            list(self.workers.map(functools.partial(advance, level), channels))
        return sum(self.workers.map(term, channels), np.zeros(shape))


def _projections(channels: _Channels) -> set[int]:
    return {abs(int(k)) for channel, _ in channels.values() for k in channel.projections}
