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


def wigner_matrices(rotation: Rotation, k_max: int, last: int) -> Iterator[Floats]:
    """The real part of D^L[entry, K, K'] for L = 0..last and |K| <= k_max, by recurrence."""
    x, y, z, w = rotation.as_quat().T[:, :, None, None]
    row, column = np.ogrid[-k_max : k_max + 1, -k_max : k_max + 1]
    sine, cosine = np.hypot(x, y), np.hypot(z, w)  # of half the tilt
    phase = np.cos((row + column) * np.arctan2(z, w) + (row - column) * np.arctan2(-x, y))
    first, apart = np.maximum(abs(row), abs(column)), abs(row - column)
    sign = np.where(row > column, (-1.0) ** apart, 1)
    seed = sign * np.sqrt(binom(2 * first, apart)) * sine**apart * cosine ** abs(row + column)
    seed *= phase

    def root(momentum: int) -> Floats:
        return np.sqrt(np.abs((momentum**2 - row**2.0) * (momentum**2 - column**2.0)))

    previous, current = np.zeros_like(seed), seed * (first == 0)
    for momentum in range(last + 1):
        yield current
        middle = (2 * momentum + 1) * (
            (momentum + 1) * (1 - 2 * sine**2) - row * column / max(momentum, 1)
        )
        following = middle * current - (momentum + 1) / max(momentum, 1) * root(momentum) * previous
        following /= np.maximum(root(momentum + 1), 1)
        previous, current = current, np.where(first == momentum + 1, seed, following)
