"""The free kernel at each time from the reference slice, as matrices.pxd reads it."""

import functools

import numpy as np

from pcdmx._physics.free import kinetic_action, log_kernel
from pcdmx._support.arguments import Floats

ENERGY, VIRIAL, CROSSED, CROWDING = range(4)  # the rows of estimator.pxd

_CELLS = 512  # even in the haversine; as in matrices.pxd
_STEP = 1e-6  # as in estimator.pxd
_PLACES = np.linspace(0, 1, 4)  # with both edges, so that the cubics join


@functools.lru_cache(maxsize=4)
def kernel_tables(spread: float, slices: int) -> Floats:
    """[2, time, cell, power], flat: ln(K / K(0)), at this spread and at a slightly larger one."""
    theta = 2 * np.arcsin(np.sqrt(np.linspace(0, 1, 3 * _CELLS + 1)))
    tables = np.empty((2, slices // 2, len(theta)))
    for links in range(1, slices // 2 + 1):
        values = tables[0, links - 1] = log_kernel(theta, links * spread)
        tables[1, links - 1] = values - _STEP * kinetic_action(theta, links * spread)
    cells = (tables - tables[..., :1])[..., 3 * np.arange(_CELLS)[:, None] + np.arange(4)]
    to_powers = np.linalg.inv(np.vander(_PLACES, increasing=True))
    return np.einsum("pn,...n->...p", to_powers, cells).ravel()
