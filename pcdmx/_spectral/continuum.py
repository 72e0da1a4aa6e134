"""The exact diagonal action at every angle, by whichever routes suit the thermal length.

A long thermal length takes the whole sphere at once. A short one takes zones round contact and
round the antipode, and the small-time series between: the work then has no radius in it.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.system import System
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.eigenstates import STARTS, needs_tails, sphere_profile
from pcdmx._spectral.hemisphere import SERIES_SIGMA, SHARE, Hemisphere
from pcdmx._spectral.plan.wkb import NEAREST, Landscape
from pcdmx._spectral.profile import Profile
from pcdmx._spectral.weak_coupling import relative_goal, typical_action
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

RANGE = 500  # how far above its least value P is promised
WHOLE_SPHERE_SIGMA = SERIES_SIGMA  # from this thermal length on, the zones are never of use
# From this thermal length on, the sphere's few states cost less than a tide of this size. Equal
# masses are an exception: their tide is cheap, and their states are many.
_FEW_STATES_SIGMA, _DEAR_TIDE = 0.35, 0.14
_SEAM_STEPS = np.array([0.1, 0.2, 0.35, 0.5, 0.7])  # from the equator
_RANGE_MARGIN = 40  # for the error of the classical P, by which the range is judged


class ExactAction:
    """Angles to the rows P, t dP/dt and error. Each part is solved when it is first asked for.

    Outside `span`, P is in a hard core or past the range. It is then given as infinite: with no
    error if it truly rises without bound, and else with an infinite one.
    """

    def __init__(
        self, system: System, t: float, tol: float, workers: Workers, wanted: Floats | None
    ) -> None:
        """`wanted` are the angles that it will be asked for, if they are known."""
        self.pair = pair = Pair.of(system, t)
        self._wanted, self._workers = wanted, workers
        sides = [Landscape(pair), Landscape(pair.reflected())]
        ceiling = sides[0].lowest + RANGE + _RANGE_MARGIN
        low, self._inner_error = _first_angle(sides[0], ceiling, math.pi)
        from_far, self._outer_error = _first_angle(sides[1], ceiling, math.pi - low)
        self.span = low, math.pi - from_far
        # The near side keeps a core's wall, unless the far side's zones would come up to it.
        self._seam = max(math.pi / 2, low + 6 * pair.sigma * (low > 0))
        if self._seam > math.pi - 6 * pair.sigma:
            self._seam = math.pi / 2 if low < math.pi / 2 - 0.1 else low
        named = isinstance(system.potential, NamedPotential)

        def hemispheres(seam: float) -> tuple[Hemisphere, Hemisphere]:
            return (
                Hemisphere(sides[0], low, min(seam, self.span[1]), tol, workers, named=named),
                Hemisphere(sides[1], from_far, math.pi - max(seam, low), tol, workers, named=named),
            )

        self._near, self._far = hemispheres(self._seam)
        if not pair.fixed_centre and pair.sigma < WHOLE_SPHERE_SIGMA:
            self._move_seam(hemispheres)
        self._goal = SHARE * tol
        if not (pair.walls[0] or pair.steep):
            self._goal = float(relative_goal(self._goal, typical_action(pair)))
        self._whole = not pair.fixed_centre and self._prefers_sphere()

    def _move_seam(self, hemispheres: Callable[[float], tuple[Hemisphere, Hemisphere]]) -> None:
        """A deep pit draws paths from past the equator. Its own side must then take those too."""
        direction = int(self._near.stays_clear) - int(self._far.stays_clear)
        if not direction or not (self._near if direction > 0 else self._far).landscape.has_pit:
            return
        for seam in self._seam + direction * _SEAM_STEPS:
            near, far = hemispheres(seam)
            if near.stays_clear and far.stays_clear:
                self._seam, self._near, self._far = seam, near, far
                return

    def _prefers_sphere(self) -> bool:
        sides, sigma = (self._near, self._far), self.pair.sigma
        if sigma >= WHOLE_SPHERE_SIGMA or not all(side.stays_clear for side in sides):
            return True
        if sigma < _FEW_STATES_SIGMA or self.pair.about_centre_of_mass().k_step > 1:
            return False
        if needs_tails(self._near.landscape.survey(*self.span, STARTS), self._goal):
            return False
        return any(side.strongest_tide().size > _DEAR_TIDE for side in sides)

    def __call__(self, theta: Floats) -> Floats:
        pair, (low, high) = self.pair, self.span
        rows = np.empty((3, len(theta)))
        if self._whole:
            rows[:] = self._sphere(np.clip(theta, low, high))
            rows[0] += pair.wall_term(theta)
        else:
            near = (theta <= self._seam) & (self._seam > low) | (theta < low)
            sides = (self._near, theta[near]), (self._far, math.pi - theta[~near])
            # Side by side at first. If time runs out, each part is then asked for, and says so.
            with contextlib.suppress(OutOfReachError):
                parts = [part for side, angles in sides for part in side.unsolved_zones(angles)]
                list(self._workers.map(operator.call, parts))
            rows[:, near], rows[:, ~near] = (side(angles) for side, angles in sides)
        for outside, error in ((theta < low, self._inner_error), (theta > high, self._outer_error)):
            if self._whole or error == 0:
                rows[:, outside] = np.c_[[np.inf, np.nan, error]]
        for pole, side in ((0, pair), (math.pi, pair.reflected())):
            if side.steep:
                rows[:, theta == pole] = np.c_[[np.inf, np.nan, 0]]
        if pair.walls[0]:
            rows[:, theta <= pair.walls[0]] = np.c_[[np.inf, 0, 0]]
        return rows

    @functools.cached_property
    def _sphere(self) -> Profile:
        low, high = self.span
        if self._wanted is not None and low > self.pair.walls[0]:  # each e-fold of a barrier costs
            low = self._wanted[self._wanted >= low].min(initial=(low + high) / 2)
        return sphere_profile(self._near.landscape, low, high, self._goal, self._workers)


def _first_angle(landscape: Landscape, ceiling: float, limit: float) -> tuple[float, float]:
    """Where P comes within the range, and the error of calling it infinite before that."""
    pair = landscape.pair
    if not pair.steep:
        # However high a pole lies, it is within reach if its paths meet nothing much lower.
        paths = landscape.excursions(pair.walls[0])
        if paths.action - paths.energy < RANGE / 2:
            return pair.walls[0], math.inf
        return landscape.first_angle_below(ceiling, pair.walls[0], limit), math.inf
    first = landscape.first_angle_below(ceiling, 0, limit)
    # Under 1 / d^2, P rises only as a logarithm, and may never leave the range.
    return (first, 0) if first > 0 else (NEAREST * min(pair.sigma, 1), math.inf)
