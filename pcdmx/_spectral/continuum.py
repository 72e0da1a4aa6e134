"""The exact diagonal action at every angle, by whichever routes suit the thermal length.

A long thermal length takes the whole sphere at once. A short one takes a cap round contact, a
cap round the antipode, and the small-time series between: the work then has no radius in it.
"""

import functools
import math

import numpy as np

from pcdmx._physics.system import System
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.thermal import ground_state
from pcdmx._spectral.convergence import UNRELATED
from pcdmx._spectral.profile import ActionAt
from pcdmx._spectral.series import Expansion
from pcdmx._spectral.weak_coupling import relative_goal, typical_action
from pcdmx._spectral.whole_sphere import converged_profile
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats

WHOLE_SPHERE_SIGMA = 0.3
_SHARE = 0.7  # of the tolerance; the rest is left to a table's spline
_REACHES = np.arange(4.0, 12.1, 0.5)  # in thermal lengths


def exact_action(
    system: System, t: float, tol: float, workers: Workers, wanted: Floats | None
) -> ActionAt:
    """`wanted` are the angles that the action_at will be asked for, if they are known."""
    pair = Pair.of(system, t)
    if pair.sigma > WHOLE_SPHERE_SIGMA:
        return converged_profile(
            pair, math.pi, float(relative_goal(_SHARE * tol, typical_action(pair))), workers
        )

    reflected = pair.reflected()
    near = _Hemisphere(pair, tol, workers, wanted)
    far = _Hemisphere(reflected, tol, workers, None if wanted is None else math.pi - wanted)

    def action_at(theta: Floats) -> Floats:
        rows = np.empty((3, len(theta)))
        beyond = theta > math.pi / 2
        rows[:, ~beyond], rows[:, beyond] = near(theta[~beyond]), far(math.pi - theta[beyond])
        return rows

    return action_at


class _Hemisphere:
    """A cap round a pole, solved only if it is used, and the series from there to the equator."""

    def __init__(self, pair: Pair, tol: float, workers: Workers, wanted: Floats | None) -> None:
        self.pair, self.tol, self.workers, self.wanted = pair, tol, workers, wanted

    def __call__(self, theta: Floats) -> Floats:
        rows = np.empty((3, len(theta)))
        inside = theta <= self._reach if len(theta) else np.zeros(0, bool)
        if inside.any():
            rows[:, inside] = self._cap(theta[inside])
        if not inside.all():
            rows[:, ~inside] = self._series(theta[~inside])
        return rows

    def _goal(self, action: Floats) -> Floats:
        """A small action keeps its relative digits, except where the potential itself dies out."""
        return _SHARE * self.tol * np.clip(np.abs(action), self._least_action, 1)

    @functools.cached_property
    def _least_action(self) -> float:
        return float(np.clip(np.abs(self.pair.t_phi(np.array([1.0, 2.0]))).max(), 1e-300, 1))

    @functools.cached_property
    def _reach(self) -> float:
        """The least angle from which the series is good enough."""
        trials = self.pair.sigma * _REACHES
        trials = trials[trials < math.pi / 2]
        action, _, error = self._series(trials)
        failing = np.flatnonzero(~(error < self._goal(action) / 2))
        return min(
            self.pair.sigma * _REACHES[min(failing.max(initial=-1) + 1, len(_REACHES) - 1)],
            math.pi / 2,
        )

    @functools.cached_property
    def _cap(self) -> ActionAt:
        reach = self._reach
        if self.wanted is not None:
            reach = max(self.wanted[self.wanted <= reach].max(), self.pair.sigma * _REACHES[0])
        goal = self._goal(self.pair.t_phi(reach * np.array([0.5, 1]))).max()
        return converged_profile(self.pair, reach, goal, self.workers)

    @functools.cached_property
    def _expansions(self) -> tuple[Expansion, Expansion]:
        return Expansion(self.pair, 5), Expansion(self.pair, 9)

    @functools.cached_property
    def _ground_state(self) -> float:
        return ground_state(self.pair, 4 * self.pair.sigma)

    def _series(self, theta: Floats) -> Floats:
        short, long = self._expansions
        rows = short(theta)
        rough = ~(rows[2] < self._goal(rows[0]) / 2)
        if rough.any():
            longer = long(theta[rough])
            rows[:, rough] = np.where(longer[2] < rows[2, rough], longer, rows[:, rough])
        rows[2] = np.where(rows[2] < UNRELATED, rows[2] + self._detour(theta, rows[0]), np.inf)
        return rows

    def _detour(self, theta: Floats, action: Floats) -> Floats:
        """What no order of the series sees: paths that visit the pole, and stay if it binds."""
        journey, binding = (
            theta**2 / self.pair.b_relative,
            np.maximum(action - self._ground_state, 0),
        )
        exponent = np.where(binding > journey, binding - 2 * np.sqrt(binding * journey), -journey)
        contrast = np.abs(self.pair.t_phi(np.array([self.pair.sigma / 10])) - action)
        return 10 * np.minimum(contrast, 1) * np.logaddexp(0, exponent)
