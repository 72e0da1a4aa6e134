"""Where a function is not smooth: its noise, and the jumps of its low derivatives.

Closing in on the largest sixth difference is the edge detection of Chebfun (Pachon, Platte and
Trefethen, 2010).
"""

from collections.abc import Callable

import numpy as np

from pcdmx._support.arguments import Floats

_ORDER = 6
MARGIN = 256  # floats; the rounding of the distance leaves a kink's place open by fewer
_WINDOWS = np.array([0.001, 0.37, 0.61, 0.999])  # where in a piece its noise is measured
_IN_WINDOW = (1 - np.cos(np.pi * (np.arange(18) + 0.3) / 18)) / 2  # uneven, against aliasing
_BASIS = np.linalg.qr(np.polynomial.chebyshev.chebvander(2 * _IN_WINDOW - 1, _ORDER))[0]
_RESIDUAL = np.eye(len(_IN_WINDOW)) - _BASIS @ _BASIS.T
_STEPS = np.arange(-12.0, 13)
_CENTRES = _STEPS[_ORDER // 2 : -_ORDER // 2]
_REACH = _ORDER / 2 + 0.75  # steps from a jump to the last difference that feels it
_ALONE = 16.0  # times any other difference
_ROUNDINGS = 128.0  # a sixth difference adds up 64 roundings


def noise(function: Callable[[Floats], Floats], low: Floats, high: Floats, grain: float) -> Floats:
    """About 15 standard deviations of what is rough in every window of `grain` times a piece."""
    places = (1 - grain) * _WINDOWS[:, None] + grain * _IN_WINDOW
    values = function(low[:, None, None] + np.multiply.outer(high - low, places))
    residuals = np.einsum("pwn,nm->pwm", values - values[..., :1], _RESIDUAL)
    return 12 * np.abs(residuals).max(axis=2).min(axis=1)


def lone_jumps(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, precision: float
) -> tuple[Floats, Floats]:
    """The one jump well inside each piece, or NaN; and how much its place leaves in doubt.

    A step is placed on the first float of its far side. The jump of a derivative is followed
    until it is lost in rounding, which is the doubt, in energy, if the `MARGIN` does not cover
    it. Anything smooth stops standing alone once it is resolved.
    """
    found, doubt = np.full(len(low), np.nan), np.zeros(len(low))
    left, centre, step = np.arange(len(low)), (low + high) / 2, (high - low) / len(_STEPS)
    expected = np.full(len(low), np.inf)  # the least that a jump can show at this step
    while len(left):
        last = step <= np.spacing(centre)
        step = np.maximum(step, np.spacing(centre) / 2)
        theta = centre[:, None] + step[:, None] * _STEPS
        values = function(theta)
        rises, differences = np.abs(np.diff(values)), np.abs(np.diff(values, _ORDER))
        slope = np.sort(rises, axis=1)[:, -4] / step  # that of the steeper side, not of a step
        rounding = _ROUNDINGS * precision * (np.abs(values).max(axis=1) + centre * slope)
        signal = differences.max(axis=1)

        lost = (signal <= rounding) & (expected <= rounding) & ~last
        found[left[lost]] = centre[lost]
        doubt[left[lost]] = (2 * rounding * (2 * step > MARGIN * np.spacing(centre)))[lost]
        found[left[last]] = theta[last, rises[last].argmax(axis=1) + 1]

        weights = (differences / signal[:, None]) ** 2
        offset = (weights * _CENTRES).sum(axis=1) / weights.sum(axis=1)
        others = np.where(np.abs(_CENTRES - offset[:, None]) > _REACH, differences, 0).max(axis=1)
        alone = (others <= signal / _ALONE + rounding / 2) & (np.abs(offset) < _CENTRES[-1] - 2.5)
        going = alone & (signal > rounding) & ~last
        # Slowly at the end, so that even a fourth derivative's jump is followed to rounding.
        zoom = np.clip((signal / rounding) ** 0.25, 2, 8)
        left, centre = left[going], (centre + offset * step)[going]
        step, expected = (step / zoom)[going], (signal / zoom**4 / _ALONE)[going]
    return found, doubt
