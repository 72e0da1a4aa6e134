"""Wigner's small d functions, one degree at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcdmx._support.arguments import Floats


def small_d(m: Any, k: Any, beta: Floats, degrees: int) -> Iterator[Floats]:
    """d^l_mk(beta) for l = 0, 1, ..., by the three-term recurrence. The arguments broadcast."""
    lowest, apart = np.maximum(abs(m), abs(k)), abs(m - k)
    binomial = np.vectorize(math.comb)(2 * lowest, apart)
    first = np.where(k < m, -1, 1) ** apart * np.sqrt(binomial)
    first = first * np.sin(beta / 2) ** apart * np.cos(beta / 2) ** abs(m + k)
    degree = np.arange(degrees + 1.0).reshape(-1, *[1] * np.ndim(lowest))
    root = np.sqrt(np.maximum(degree**2 - m**2, 0) * np.maximum(degree**2 - k**2, 0))
    rise = root / np.maximum(degree, 1)
    onward = np.divide(1, rise[1:], out=np.zeros_like(rise[1:]), where=rise[1:] > 0)
    gain = (2 * degree[:-1] + 1) * onward
    offset = m * k / np.maximum(degree * (degree + 1), 1)
    cosine, before, now, last_start = np.cos(beta), 0 * first, 0 * first, np.max(lowest)
    for j in range(degrees):
        if j <= last_start:
            now = np.where(lowest == j, first, now)
        yield now
        before, now = now, gain[j] * (cosine - offset[j]) * now - rise[j] * onward[j] * before
