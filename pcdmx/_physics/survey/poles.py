"""How close to a pole a function can be followed, and the law that continues it from there."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from pcdmx._physics.survey import roughness
from pcdmx._physics.survey.pieces import GRAINS
from pcdmx._support.arguments import Floats

HIGHEST = 1e250  # leaves room for sums and slopes; anything above counts as +inf
_OVERFLOWING = 1e30  # a smooth rise through this, to +inf, is overflow even in single precision
_SWAMPED = 1e-6  # the share of noise at which the law is better than the function
_ABRUPT = 16.0  # the growth of that share in an octave, which no noise of measurement keeps up
_LAWLESS = 0.02  # a law that misses its test by this share is only a guess
_FARTHEST_LAW = 0.37  # a law is fitted out to eight times its start


class Law(NamedTuple):
    """value + rate ((start / x)^power - 1) / power, at angles x < start from a pole.

    A power of 0 is a logarithm, and one below 0 has a finite limit.
    """

    start: float = 0.0
    value: float = 0.0
    rate: float = 0.0
    power: float = 0.0
    error: float = 0.0  # of the value
    doubt: float = 0.0  # the relative error of the rest

    @classmethod
    def through(cls, start: float, values: Floats, errors: Floats) -> Self:
        """From the values at 1, 2, 4 and 8 times `start`; the last only tests it."""
        value, error = float(values[0]), float(errors[0])
        rises, slack = -np.diff(values), errors[1:] + errors[:-1]
        if np.any(np.abs(rises[:2]) <= slack[:2]) or (rises[0] > 0) != (rises[1] > 0):
            return cls(start, value, error=error + abs(float(rises[0])))
        power, doubt = (
            math.log2(rises[0] / rises[1]),
            float(np.sum(slack / np.abs(rises), where=rises != 0)),
        )
        if abs(power - round(power)) < max(min(2 * doubt, 0.05), 1e-6):
            power = float(round(power))
        law = cls(start, 0.0, 1.0, power)
        unit = law.at(start * np.array([2.0, 8.0]))
        rate = float(-rises[0] / unit[0])
        miss = abs((value + rate * unit[1] - values[3]) / rises[0])
        doubt += miss if miss < _LAWLESS else max(miss, 1)
        return cls(start, value, rate, power, error, float(doubt))

    def at(self, x: Floats) -> Floats:
        """Finite, except on a pole itself."""
        if not self.rate:
            return np.full(x.shape, self.value)
        ratio = self.start / x
        growth = (ratio**self.power - 1) / self.power if self.power else np.log(ratio)
        values = self.value + self.rate * growth
        return np.where(x > 0, np.clip(values, -HIGHEST, HIGHEST), values)

    def slope(self, x: Floats) -> Floats:
        if not self.rate:
            return np.zeros(x.shape)
        return -self.rate / self.start * (self.start / x) ** (self.power + 1)

    def error_at(self, x: Floats) -> Floats:
        """Zero where the potential is truly infinite."""
        change = np.abs(self.at(x) - self.value)
        return np.where(np.isinf(change), 0.0, self.error + self.doubt * change)

    @property
    def steep(self) -> bool:
        return self.rate > 0 and self.power >= 2

    @property
    def collapses(self) -> bool:
        return self.rate < 0 and self.power >= 2

    def singular_power(self, tau: float) -> float:
        """p where exp(-tau phi) grows as 1 / x^p; inf if faster."""
        if self.rate >= 0 or self.power < 0:
            return 0.0
        return math.inf if self.power else -tau * self.rate


def lost_in_rounding(
    function: Callable[[Floats], Floats],
    nearest: float,
    farthest: float,
    least: Callable[[Floats, Floats], Floats],
) -> float:
    """The angle from a pole within which cancellation ruins the function, or 0.

    In (1 - exp(-d)) / d the share of noise grows towards the pole, until it swamps the value or
    turns into a staircase. Noise under `least(x, values)` is ordinary rounding.
    """
    if not farthest:
        return 0.0
    gradual = _lost_gradually(function, nearest, farthest, least)
    return _lost_abruptly(function, max(gradual, farthest / 16)) or gradual


def _lost_abruptly(function: Callable[[Floats], Floats], nearest: float) -> float:
    """Tang and Toennies's damping of 1 / d^16 loses all its digits within three octaves."""
    x = _FARTHEST_LAW / 2.0 ** np.arange(int(math.log2(_FARTHEST_LAW / nearest)) + 2)
    noise = roughness.noise(function, x / 2, x, GRAINS[0])
    share = noise / np.abs(function(x))
    for k in range(1, len(x) - 1):
        sets_in = share[k] > max(15 * _SWAMPED, _ABRUPT * share[k - 1])
        goes_on = share[k + 1] > min(_ABRUPT * share[k], 0.1) and noise[k + 1] > _ABRUPT * noise[k]
        if sets_in and goes_on:
            return float(x[k] if share[k] < 1e3 * _SWAMPED else x[k - 1])
    return 0.0


def _lost_gradually(
    function: Callable[[Floats], Floats],
    nearest: float,
    farthest: float,
    least: Callable[[Floats, Floats], Floats],
) -> float:
    x = farthest / 2.0 ** np.arange(int(math.log2(max(farthest / nearest, 1))))
    if len(x) < 5:
        return 0.0
    values = function(np.outer(x, [1, 0.5]))
    noise = roughness.noise(function, x / 2, x, GRAINS[0])
    share = np.where(noise > least(x, values), noise / np.abs(values).max(axis=1), 0)
    for k in range(4, len(x)):
        if share[k] > 4 * share[k - 3] > 0 and share[k] > 15 * _SWAMPED:
            return float(x[k])
        if not np.any(share[k : k + 3] > 0) and share[k - 1] > 4 * share[k - 4] > 0:
            return float(x[k - 2])
    return 0.0


def last_infinite(
    function: Callable[[Floats], Floats], inside: float, outside: float
) -> tuple[float, float]:
    """The neighbouring floats between which the function comes down from +inf, or from NaN."""
    while np.nextafter(inside, outside) != outside:
        x = np.linspace(inside, outside, 33)
        first = 1 + int(np.argmax(np.r_[function(x[1:-1]) < HIGHEST, True]))
        inside, outside = float(x[first - 1]), float(x[first])
    return inside, outside


def overflows(function: Callable[[Floats], Floats], x: float) -> bool:
    """Whether the function, which is infinite just within x, gets there by a smooth rise."""
    here, beside = function(x * np.array([1 + 1e-6, 1 + 2e-6]))
    return bool(_OVERFLOWING < here < 1.5 * beside)
