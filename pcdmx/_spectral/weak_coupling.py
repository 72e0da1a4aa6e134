"""Relative digits for a potential however weak.

Only the potential's variation needs solving for. If that is small, the density is divided by the
free one in a like basis, so that errors shrink with it. If it is tiny, it acts linearly, so it is
amplified out of the rounding and the result scaled back.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats

_WEAK = 0.01  # from here down, a second solution costs less than the digits that it saves
_LINEAR = 2e-6  # where the second order, relative to the first, is as small as the rounding
_SECOND_ORDER = 3.0  # bounds that over the variation squared; 1 / d at n = 2 comes nearest
_ROUNDING = 2e-11  # the least error worth aiming at
_DIED_OUT = 1e-3  # of a potential's variation: its tail keeps no relative digits below this


@dataclass(frozen=True)
class Goal:
    """The error to aim at: `tol`, and less in proportion where P is small, down to `least`."""

    tol: float
    least: float

    @classmethod
    def of(cls, pair: Pair, tol: float) -> Self:
        if pair.walls[0] or any(pair.steep_poles):
            return cls(tol, 1.0)
        far_out = np.abs(pair.t_phi(np.array([1.0, 2.0]))).max()  # it may vanish at one angle
        variation = 0 if pair.analytic else min(Variation.of(pair, 0, math.pi).true_size, 1)
        return cls(tol, float(np.clip(max(far_out, _DIED_OUT * variation), 1e-300, 1)))

    def at(self, action: Floats) -> Floats:
        return self.tol * np.clip(np.nan_to_num(np.abs(action), nan=1), self.least, 1)


@dataclass(frozen=True)
class Variation:
    """t phi = background + pair.t_phi / gain."""

    pair: Pair
    background: float
    gain: float
    size: float  # of pair.t_phi; at least 1 where a hard wall makes P large

    @classmethod
    def of(cls, pair: Pair, low: float, high: float) -> Self:
        """For paths that stay between two angles."""
        blur, theta = min(pair.sigma, 1.0) / 4, pair.samples[0]
        inner = np.linspace(low, high, 11)[1:-1]
        theta = np.r_[inner, theta[(theta > low) & (theta < high)]]
        t_phi = pair.bounded(theta)
        background = float(t_phi[np.argmin(np.abs(t_phi[: len(inner)]))])
        # Paths average the potential over a thermal length, so a pole is seen from a distance.
        seen = np.minimum(np.minimum(theta, math.pi - theta) / blur, 1)
        size = float(np.max(seen * np.abs(t_phi - background)))
        if size == 0 or 0 < pair.walls[0] >= low or math.pi > pair.walls[1] <= high:
            size = max(size, 1.0)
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

    def accuracy(self, efolds: float) -> float:
        """The error in the true P that a solution is meant for."""
        return max(self.error_scale * math.exp(-efolds) / self.gain, 1e-15 * abs(self.background))

    def restored_errors(self, errors: Floats) -> Floats:
        second_order = _SECOND_ORDER * self.size**2 / (1 + self.pair.b_relative) * (self.gain > 1)
        return (errors + second_order) / self.gain + 1e-15 * abs(self.background)
