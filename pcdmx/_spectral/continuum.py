"""The exact diagonal action at every angle, by whichever routes suit the thermal length.

A long thermal length takes the whole sphere at once. A short one takes zones round contact and
round the antipode, and the small-time series between: the work then has no radius in it.
"""

import functools
import math

import numpy as np

from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.system import System
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.classical import NEAREST, Landscape
from pcdmx._spectral.hemisphere import FULL_VIEW, REACHES, SHARE, Hemisphere
from pcdmx._spectral.profile import Profile
from pcdmx._spectral.weak_coupling import Variation, relative_goal, typical_action
from pcdmx._spectral.whole_sphere import sphere_profile
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats

RANGE = 500  # how far above its least value P is promised
# From this thermal length on, the whole sphere's few states cost less than the zones' strong tides.
# A potential that varies by more than `_GENTLE` makes the states dearer, and moves the limit.
WHOLE_SPHERE_SIGMA, _GENTLE, _STRONGER = 0.33, 4.0, 1.27
# So does a strict goal: three more e-folds cost the zones four times as much, and the states two.
_STRICTER = (14.5, 17), (1, 0.78)  # e-folds, and the limit's factor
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
        nearest = REACHES[0][0] if isinstance(system.potential, NamedPotential) else FULL_VIEW
        spans = (low, min(self._seam, self.span[1])), (from_far, math.pi - max(self._seam, low))
        self._near, self._far = (
            Hemisphere(side, *span, nearest, tol, workers)
            for side, span in zip(sides, spans, strict=True)
        )
        self._goal = SHARE * tol
        if not (pair.walls[0] or pair.steep):
            self._goal = float(relative_goal(self._goal, typical_action(pair)))
        variation = Variation.of(pair, 0, math.pi)
        longest = WHOLE_SPHERE_SIGMA * (_STRONGER if variation.size > _GENTLE else 1)
        longest *= np.interp(variation.efolds(self._goal), *_STRICTER)
        self._whole = not pair.fixed_centre and not (
            pair.sigma < longest and self._near.stays_clear and self._far.stays_clear
        )

    def __call__(self, theta: Floats) -> Floats:
        pair, (low, high) = self.pair, self.span
        rows = np.empty((3, len(theta)))
        if self._whole:
            rows[:] = self._sphere(np.clip(theta, low, high))
            rows[0] += pair.wall_term(theta)
        else:
            near = (theta <= self._seam) & (self._seam > low) | (theta < low)
            rows[:, near], rows[:, ~near] = (
                self._near(theta[near]),
                self._far(math.pi - theta[~near]),
            )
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
