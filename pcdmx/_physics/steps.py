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
    return angle_table(lambda theta: log_kernel(theta, spread) - log_kernel(np.zeros(1), spread))
