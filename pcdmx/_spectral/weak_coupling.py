"""Relative digits for a potential however weak.

Only the potential's variation needs solving for. If that is small, the density is divided by the
free one in a like basis, so that errors shrink with it. If it is tiny, it acts linearly, so it is
amplified out of the rounding and the result scaled back.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.convergence import converge
from pcdmx._spectral.profile import Profile
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats

_WEAK = 0.01  # from here down, a second solution costs less than the digits that it saves
_LINEAR = 2e-6  # where the second order, relative to the first, is as small as the rounding
_SECOND_ORDER = (
    3.0  # bounds P's second order over the variation squared; 1/d at n = 2 comes nearest
)
_ROUNDING = 2e-11  # the least error worth aiming at
_PLENTY = 0.2  # an action this large has relative digits enough at the absolute tolerance


@dataclass(frozen=True)
class Variation:
    """t phi = background + pair.t_phi / gain."""

    pair: Pair
    background: float
    gain: float
    size: float  # of pair.t_phi; at least 1 where a wall or a steep core makes P large

    @classmethod
    def of(cls, pair: Pair, low: float, high: float) -> Self:
        """For the action between two angles."""
        # Paths average the potential over a thermal length, so a pole is seen from a distance.
        blur = min(pair.sigma, 1.0) / 4
        wander = 4 * min(pair.sigma, 1.0)  # what the paths can meet must be weak too
        first = min(max(low - wander, pair.walls[0], blur), math.pi - 2 * blur)
        theta = np.geomspace(first, min(max(high, first) + wander, math.pi - blur), 60)
        background = float(pair.t_phi(np.array([np.clip(math.pi / 2, low, high)]))[0])
        size = float(np.abs(pair.t_phi(theta) - background).max())
        # Paths from eight thermal lengths away do not feel what is at a pole.
        sides = ((pair, low), (pair.reflected(), math.pi - high))
        felt = [side for side, angle in sides if angle < side.walls[0] + 8 * pair.sigma]
        if size == 0 or any(side.walls[0] > 0 or side.steep for side in felt):
            size = max(size, 1.0)
        if size >= 1:  # a large background would rob the low ground of its digits
            equator = float(pair.t_phi(np.array([np.clip(math.pi / 2, *pair.walls)]))[0])
            background = min(background, equator, key=abs)
        # Rounding grows with the levels' spacing, and the size that balances it as the root.
        linear = _LINEAR * math.sqrt(1 + pair.b_relative)
        gain = max(linear / max(size, 1e-300), 1.0) if size < 1 else 1.0
        return cls(pair.rescaled(background, gain), background, gain, size * gain)

    @property
    def true_size(self) -> float:
        return self.size / self.gain

    @property
    def pairs(self) -> list[Pair]:
        """What to solve: the pair, and if it is weak the free pair as well."""
        weak = self.size < _WEAK or self.gain > 1
        return [self.pair, self.pair.rescaled(0, 0)] if weak else [self.pair]

    @property
    def error_scale(self) -> float:
        """A solution's errors are about this times exp(-efolds)."""
        return min(self.size, 1.0) if len(self.pairs) > 1 else 1.0

    def goal(self, goal: float) -> float:
        return max(goal * self.gain, _ROUNDING)

    def efolds(self, goal: float) -> float:
        return math.log(self.error_scale / self.goal(goal))

    def converged(
        self, solve: Callable[[float], Profile], goal: float, margin: float, workers: Workers
    ) -> Profile | None:
        """The action of the whole potential, from `solve`, which gives that of `pairs`.

        It starts `margin` e-folds past the goal, since a third solution costs as much as two.
        """

        def modest(efolds: float) -> Profile:
            # Two solutions can agree by chance, so none claims more than it was built for.
            found = solve(efolds)
            return replace(found, errors=found.errors + 2 * self.error_scale * math.exp(-efolds))

        profile = converge(modest, self.efolds(goal) + margin, self.goal(goal), workers)
        if profile is None:
            return None
        series = profile.series / self.gain
        series[0] += self.background
        return Profile(profile.edges, series, self.restored_errors(profile.errors))

    def restored_errors(self, errors: Floats) -> Floats:
        second_order = _SECOND_ORDER * self.size**2 / (1 + self.pair.b_relative) * (self.gain > 1)
        return (errors + second_order) / self.gain + 1e-15 * abs(self.background)


def relative_goal(tol: float, action: Floats | float) -> Floats:
    """The error to aim at: `tol`, and less in proportion where the action is small."""
    return tol * np.minimum(np.abs(action) / _PLENTY, 1)


def typical_action(pair: Pair) -> float:
    """The size of t phi far from both poles, at two angles since it may vanish at one."""
    theta = np.clip([1.0, 2.0], *pair.walls)
    return float(np.abs(pair.t_phi(theta)).max())
