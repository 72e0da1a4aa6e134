"""The exact action on one side of the sphere: zones round its pole, and the series beyond."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from pcdmx._spectral.convergence import UNRELATED
from pcdmx._spectral.plan.cutoffs import FARTHEST_WALL
from pcdmx._spectral.plan.wkb import Landscape, domain
from pcdmx._spectral.profile import ActionAt
from pcdmx._spectral.series import Expansion
from pcdmx._spectral.squaring.coriolis import Tide
from pcdmx._spectral.squaring.solve import tide_on, zone_profile
from pcdmx._spectral.weak_coupling import Variation, typical_action
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats, Integers, Mask

SERIES_SIGMA = 0.47  # from here on, the series holds nowhere
_ORDERS = 5, 7, 9, 11  # of the series in t. The last is dear, and pays only against a strong tide
_LAST_ORDER_SIGMA = 0.17  # the thermal length from which it does
_MOST_GAIN = 100  # in the series' error, from one of those orders to the next
_MODESTY = 0.01  # of the goal, the least error claimed: several orders can be small together
_ROUNDING = 1e-15  # of an angle measured from the other pole
SHARE = 0.7  # of the tolerance; the rest is left to a table's spline
# In thermal lengths from the first angle. Each rung is tried only if the series fails below it.
_REACHES = [
    np.r_[np.arange(2.75, 4, 0.25), 4, 4.5, 5:13],
    np.arange(16.0, 49, 4),
    np.arange(64.0, 257, 16),
]
# Nearer a pole, the series' fit does not see all that the paths meet, and a caller's potential may
# hide a feature there.
_FULL_VIEW = 6.0
_ZONE_EDGES = np.r_[0, 4, 8, np.arange(16.0, 257, 16)]
_STEEPEST_ZONE = 130  # the most by which P falls across the innermost zones
_TIDAL_SIGMA = 0.1  # from here on, the tide is most of a zone's work


class Hemisphere:
    """Zones from the angle `first` on, and the series from there to `last`."""

    def __init__(
        self,
        landscape: Landscape,
        first: float,
        last: float,
        tol: float,
        workers: Workers,
        *,
        named: bool,
    ) -> None:
        """A `named` potential is smooth away from the poles."""
        self._named = named
        self.landscape, self.pair = landscape, landscape.pair
        self.first, self.last, self.tol, self.workers = first, last, tol, workers
        self._zones: dict[int, ActionAt] = {}

    def __call__(self, theta: Floats) -> Floats:
        rows = np.tile([[np.inf], [np.nan], [np.inf]], len(theta))
        for solve in self.unsolved_zones(theta):
            solve()
        zones = self._zone_of(theta)
        for zone in np.unique(zones[zones >= 0]):
            rows[:, zones == zone] = self._zones[zone](theta[zones == zone])
        (low, high), nearest = self.pair.walls, _REACHES[0][0] if self._named else _FULL_VIEW
        rest = (zones < 0) & (theta > low + nearest * self.pair.sigma) & (theta < high)
        if rest.any():
            found = self._series(theta[rest])
            useless = ~self._holds(theta[rest]) & ~(found[2] <= self.tol)
            rows[:, rest] = np.where(useless, rows[:, rest], found)
        return rows

    def unsolved_zones(self, theta: Floats) -> list[Callable[[], None]]:
        """The tasks that these angles need. They may run side by side."""
        zones = np.unique(self._zone_of(theta)).tolist()
        return [
            functools.partial(self._solve_zone, x) for x in zones if x >= 0 and x not in self._zones
        ]

    def _holds(self, theta: Floats) -> Mask:
        return (theta >= self.first - _ROUNDING) & (theta <= self.last + _ROUNDING)

    def _zone_of(self, theta: Floats) -> Integers:
        """-1 where there is none."""
        if not (inside := self._holds(theta)).any():
            return np.full(len(theta), -1)
        inside &= theta <= self._edges[-1] + _ROUNDING
        return np.where(inside, np.searchsorted(self._edges[1:-1], theta), -1)

    @functools.cached_property
    def stays_clear(self) -> bool:
        """Whether the zones' paths keep away from the other pole, to far below the tolerance."""
        if self.last <= self.first:
            return True
        paths = [self.landscape.excursions(self._edges[i]) for i in (0, -1)]
        return domain(paths, 5 - math.log(self.tol))[1] < FARTHEST_WALL

    def strongest_tide(self) -> Tide:
        paths = [self.landscape.excursions(self._edges[-1])]
        return tide_on(self.pair.about_centre_of_mass(), paths)

    def _goal(self, action: Floats) -> Floats:
        """A small action keeps its relative digits, except where the potential itself dies out."""
        return SHARE * self.tol * np.clip(np.abs(action), self._least_action, 1)

    @functools.cached_property
    def _least_action(self) -> float:
        if self.pair.walls != (0, math.pi) or self.pair.steep:
            return 1.0
        # Where the potential has fallen to a millionth, it counts as having died out.
        return float(np.clip(max(typical_action(self.pair), 1e-6 * self._contrast), 1e-300, 1))

    @functools.cached_property
    def _contrast(self) -> float:
        """How much the potential varies on the sphere, up to 1."""
        return min(Variation.of(self.pair, 0, math.pi).true_size, 1)

    @functools.cached_property
    def _edges(self) -> Floats:
        """Of the zones."""
        sigma, reach = self.pair.sigma, self._reach
        even = self.first + sigma * _ZONE_EDGES
        edges = np.r_[self.first, even[1:][even[1:] < reach - 1.5 * sigma], reach]
        # Where P falls steeply, few K matter but many nodes. Elsewhere it is the other way round.
        inner, outer = (self.landscape.excursions(edge).action for edge in edges[:2])
        falls = np.linspace(inner, outer, math.ceil(max(inner - outer, 1) / _STEEPEST_ZONE) + 1)
        cuts = [self.landscape.first_angle_below(fall, *edges[:2]) for fall in falls[1:-1]]
        # The cusp needs many angles, and those farther out feel a far stronger tide.
        tidal = sigma > _TIDAL_SIGMA and not self.pair.fixed_centre
        if not cuts and abs(inner - outer) > (1 if tidal else _STEEPEST_ZONE / 3):
            cuts = [min(self.first + 1.5 * sigma, (edges[0] + edges[1]) / 2)]
        # A bound state's tail needs many nodes and the continuum many K: few angles need both.
        for low, high in itertools.pairwise(np.union1d(edges, cuts)):
            cuts += self.landscape.crossing(low, high)
        return np.union1d(edges, cuts)

    @functools.cached_property
    def _rungs(self) -> list[Floats]:
        """A caller's well is looked for farther out, unless it has a step that no zone follows."""
        if self._named:
            return _REACHES
        near = _REACHES[0][_REACHES[0] >= _FULL_VIEW]
        theta = self.first + self.pair.sigma * np.arange(near[-1], _REACHES[1][-1], 1 / 64)
        theta = theta[theta < self.last]
        if len(theta) and np.any(np.abs(np.diff(self.pair.t_phi(theta), 8)) > self.tol):
            return [near, *_REACHES[1:]]
        return [np.r_[near, _REACHES[1]], _REACHES[2]]

    @property
    def _reach(self) -> float:
        """The least angle from which the series is good enough."""
        sigma = self.pair.sigma
        walled = self.pair.walls[1] < math.pi and self.pair.walls[1] - self.last < 5 * sigma
        if sigma > SERIES_SIGMA or walled:
            return self.last
        # A slope from the other pole may spoil the series only far out.
        within = self.last - self.first < _REACHES[1][-1] * sigma
        if within and not self._series(np.array([self.last]))[2, 0] <= self.tol:
            return self.last
        reach = self.last
        for rung in self._rungs:
            trials = self.first + self.pair.sigma * rung
            if trials[0] >= self.last:
                return self.last
            trials = np.unique(np.minimum(trials, self.last))
            action, _, error = self._series(trials)
            error += [self._fallen(angle) for angle in trials]
            failing = np.flatnonzero(~(error < self._goal(action) / 2)).max(initial=-1)
            reach = trials[min(failing + 1, len(trials) - 1)]
            if failing + 1 < len(trials):
                break
        return float(reach)

    def _fallen(self, angle: float) -> float:
        """The share of the paths from an angle that fall into a pit at the pole, and stay."""
        binding = float(self.pair.t_phi(np.array([angle]))[0]) - self._ground_state
        if binding < 1:
            return 0.0
        paths = self.landscape.excursions(angle)  # its first angle is the pole, or out of reach
        # At contact a bound state's density is about 8 t E times the free one; 10 is for caution.
        return 80 * binding * math.exp(-paths.excess[0])

    def _solve_zone(self, index: int) -> None:
        low, high = self._edges[index : index + 2]
        goal = self._goal(self.pair.t_phi(np.array([(low + high) / 2, high]))).max()
        self._zones[index] = zone_profile(self.landscape, low, high, goal, self.workers)

    @functools.cached_property
    def _ground_state(self) -> float:
        """Near the pole."""
        near = self.pair.walls[0] + self.pair.sigma * np.geomspace(1e-6, 4, 20)
        return float(self.landscape.t_phi(np.minimum(near, self.last)).min())

    def _series(self, theta: Floats) -> Floats:
        rows = Expansion(self.pair, _ORDERS[0])(theta)
        unseen = np.maximum(self._detour(theta, rows[0]), self.landscape.lured(theta))
        goal = self._goal(rows[0]) / 2
        tidal = self.pair.sigma > _LAST_ORDER_SIGMA and not self.pair.fixed_centre
        orders = _ORDERS[1:] if tidal else _ORDERS[1:-1]
        for done, order in enumerate(orders):
            hopeful = (rows[2] < goal * _MOST_GAIN ** (len(orders) - done)) & (unseen < goal)
            rough = ~(rows[2] + unseen < goal) & (hopeful | (done == 0))
            if rough.any():
                longer = Expansion(self.pair, order)(theta[rough])
                rows[:, rough] = np.where(longer[2] < rows[2, rough], longer, rows[:, rough])
        rows[2] = np.where(rows[2] < UNRELATED, rows[2] + unseen + _MODESTY * goal, np.inf)
        return rows

    def _detour(self, theta: Floats, action: Floats) -> Floats:
        """What no order of the series sees: paths that visit a pole, and stay if this one binds."""
        wall = self.pair.walls[0]
        journey = (theta - wall) ** 2 / self.pair.b_relative
        binding = np.maximum(action - self._ground_state, 0)
        exponent = np.where(binding > journey, binding - 2 * np.sqrt(binding * journey), -journey)
        contrast = np.abs(self.pair.t_phi(np.array([self.pair.sigma / 10])) - action) + (wall > 0)
        other = self._contrast * np.exp(-((self.pair.walls[1] - theta) ** 2) / self.pair.b_relative)
        return 10 * (np.minimum(contrast, 1) * np.logaddexp(0, exponent) + other)
