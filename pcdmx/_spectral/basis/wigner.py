"""The rotation from one configuration's body frame to another's, and its Wigner matrices."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import binom

from pcdmx._support.arguments import Floats


def body_frame(axis: Floats, other: Floats) -> Rotation:
    """z along `axis`, with `other` in the xz plane at x >= 0. Any x will do if they are in line."""
    x, y, z = axis.T
    tilted = Rotation.from_euler("ZY", np.c_[np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)])
    x, y, _ = tilted.inv().apply(other).T
    return tilted * Rotation.from_euler("Z", np.arctan2(y, x)[:, None])


def wigner_matrices(rotation: Rotation, top: int, last: int) -> Iterator[Floats]:
    """The real part of D^L[entry, K, K'] for L = 0..last and K = -top..top, by recurrence in L."""
    x, y, z, w = rotation.as_quat().T[:, :, None, None]
    row, column = np.ogrid[-top : top + 1, -top : top + 1]
    sine, cosine = np.hypot(x, y), np.hypot(z, w)  # of half the tilt
    phase = np.cos((row + column) * np.arctan2(z, w) + (row - column) * np.arctan2(-x, y))
    first, apart = np.maximum(abs(row), abs(column)), abs(row - column)
    sign = np.where(row > column, (-1.0) ** apart, 1)
    seed = sign * np.sqrt(binom(2 * first, apart)) * sine**apart * cosine ** abs(row + column)
    seed *= phase

    def root(total: int) -> Floats:
        return np.sqrt(np.abs((total**2 - row**2.0) * (total**2 - column**2.0)))

    previous, current = np.zeros_like(seed), seed * (first == 0)
    for total in range(last + 1):
        yield current
        middle = (2 * total + 1) * ((total + 1) * (1 - 2 * sine**2) - row * column / max(total, 1))
        following = middle * current - (total + 1) / max(total, 1) * root(total) * previous
        following /= np.maximum(root(total + 1), 1)
        previous, current = current, np.where(first == total + 1, seed, following)
