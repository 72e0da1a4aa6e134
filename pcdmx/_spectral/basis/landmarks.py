"""Where a caller's potential has a narrow feature or a well, found by one dense scan.

Meshes, surveys and fits look at few angles, and two solutions may both step over a narrow bump.
Each therefore looks at these angles too.
"""

import math
from collections.abc import Callable

import numpy as np

from pcdmx._support.arguments import Floats

_POINTS = 2**15  # of one scan: steps of 1e-4, far finer than any mesh starts with
_NEAR_POLE = 64.0  # thermal lengths, which get a scan of their own on a large sphere
_NOISE = 1e-12  # of the potential, in its fourth differences
_MOST = 24  # of each kind in a scan, the strongest first


def find_landmarks(t_phi: Callable[[Floats], Floats], low: float, sigma: float) -> list[float]:
    """Between the angle `low` and the antipode, for the thermal length `sigma`."""
    spans, reach = [(low, math.pi)], _NEAR_POLE * sigma
    if reach < (math.pi - low) / 2:
        spans += [(low, low + reach), (math.pi - reach, math.pi)]
    found: list[float] = []
    for first, last in spans:
        theta = np.linspace(first, last, _POINTS)[1:-1]
        with np.errstate(all="ignore"):  # a steep repulsion may overflow
            values = t_phi(theta)
            roughness = np.abs(np.diff(values, 4))
            roughness[~(roughness > _NOISE * np.abs(values[2:-2]))] = 0
        found += [*_highest_peaks(theta[2:-2], roughness), *_highest_peaks(theta, -values)]
    return sorted(set(map(float, found)))


def _highest_peaks(theta: Floats, heights: Floats) -> Floats:
    peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    return theta[peaks[np.argsort(-heights[peaks])[:_MOST]]]
