"""The free steps of a path, for the kernels that sample them."""

import functools
import math

import numpy as np

from pcdmx._native.octave_table import angle_table
from pcdmx._physics.free import log_kernel
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats

LEAST_SPREAD = 1e-21  # below it, a link is lost in the rounding of a unit vector


def link_spreads(system: System, tau: float) -> tuple[float, float]:
    spreads = system.spreads(tau)
    for mass, spread in zip(system.masses, spreads, strict=True):
        if math.isfinite(mass) and spread < LEAST_SPREAD:
            raise ValueError(
                f"with mass={mass}, radius={system.radius} and timestep {tau:.3g}, a step is too "
                f"short to resolve: timestep / (2 m a^2) must exceed {LEAST_SPREAD}; "
                "use an infinite mass or a smaller radius"
            )
    return spreads


def concentration(spread: float) -> float:
    """The von Mises-Fisher concentration whose <cos theta> is near the kernel's, exp(-2 spread)."""
    mean = math.exp(-2 * spread)
    return mean * (3 - mean**2) / -math.expm1(-4 * spread)


@functools.lru_cache(maxsize=16)
def log_kernel_table(spread: float) -> Floats:
    """ln(K / K(0)), by the haversine."""
    # So near a pole, ln K is a parabola to the last digit. That spares most cells their integral.
    near, far = 1e-4, math.pi - 1e-4 * min(spread, 1)
    at_pole, at_near, at_far, at_antipode = log_kernel(np.array([0, near, far, math.pi]), spread)

    def log_ratio(theta: Floats) -> Floats:
        values = (at_near - at_pole) * (theta / near) ** 2
        between, beyond = (theta > near) & (theta <= far), theta > far
        values[between] = log_kernel(theta[between], spread) - at_pole
        rise = ((math.pi - theta[beyond]) / (math.pi - far)) ** 2
        values[beyond] = at_antipode - at_pole + (at_far - at_antipode) * rise
        return values

    return angle_table(log_ratio)
