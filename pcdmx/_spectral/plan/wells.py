"""The floor of each narrow well, below which no path gains: its lowest state, not its bottom."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats

_REACH = 4.0  # thermal lengths from the bottom; a wider well has no zero-point energy to speak of
_SHALLOW = 1.0  # in t phi. So small a rim confines nothing, and so small an error sizes nothing
_MOST_WELLS = 100  # any more are left unfilled, which only makes the plan more cautious
_CELLS = np.geomspace(1e-7, 1, 300)  # in ratios of 1.055, which give 1 / d its level to 0.05%


def floors(pair: Pair) -> Floats:
    """[from, to or floor; well], in order of angle."""
    found = [(low, high, _ground_state(pair, low, at, high)) for low, at, high in _basins(pair)]
    return np.reshape(sorted(found), (-1, 3)).T


def _basins(pair: Pair) -> Iterator[tuple[float, float, float]]:
    """The angles of a well's first rim, bottom and second rim; the deepest wells first."""
    theta, t_phi = pair.samples
    level = np.floor(4 * t_phi / _SHALLOW)  # so that a flat or noisy bottom counts once
    runs = np.flatnonzero(np.r_[True, level[1:] != level[:-1]])
    padded = np.r_[np.inf, level[runs], np.inf]
    bottoms = runs[(padded[1:-1] < padded[:-2]) & (padded[1:-1] < padded[2:])]
    taken: list[tuple[float, float]] = []
    for index in bottoms[np.argsort(t_phi[bottoms], kind="stable")[:_MOST_WELLS]]:
        if any(low < theta[index] < high for low, high in taken):
            continue
        (low, left), (high, right) = (_rim(pair, index, step) for step in (-1, 1))
        low = max([low, *(end for _, end in taken if end <= theta[index])])
        high = min([high, *(start for start, _ in taken if start >= theta[index])])
        if min(left, right) > t_phi[index] + _SHALLOW and low < high:
            taken.append((low, high))
            yield low, theta[index], high


def _rim(pair: Pair, index: int, step: int) -> tuple[float, float]:
    """The angle and height of the first crest from a sample. A pole or a core is as high as any."""
    theta, t_phi = pair.samples[:, index::step]
    end = float(np.clip(theta[0] + step * _REACH * pair.sigma, *pair.walls))
    within = step * theta < step * end
    theta, t_phi = np.r_[theta[within], end], np.r_[t_phi[within], pair.bounded(np.array([end]))]
    noise = 2 * np.nan_to_num(pair.t_phi_error(theta), posinf=0)  # which makes no crest
    falls = np.flatnonzero(t_phi + noise < np.maximum.accumulate(t_phi - noise) - _SHALLOW)
    if not len(falls) or (end in pair.walls and theta[falls[0]] == end):
        return end, math.inf if end in pair.walls else float(t_phi.max())
    crest = np.argmax(t_phi[: falls[0]])
    return float(theta[crest]), float(t_phi[crest])


def _ground_state(pair: Pair, low: float, bottom: float, high: float) -> float:
    """By finite volumes. The rims reflect, so that a low one costs no energy."""
    unit = _CELLS[0] * max(bottom - low, high - bottom)
    steps = np.r_[(low - bottom) * _CELLS, (high - bottom) * _CELLS, pair.samples[0] - bottom]
    faces = bottom + unit * np.unique(np.round(steps / unit))
    faces = np.unique(np.r_[low, faces[(faces > low + unit / 2) & (faces < high - unit / 2)], high])
    centres = (faces[1:] + faces[:-1]) / 2
    volumes = np.diff(faces) * np.sin(centres)
    flow = (
        pair.b_relative * np.sin(faces) / np.maximum(np.diff(np.r_[low, centres, high]), unit / 4)
    )
    flow[[0, -1]] *= [0 < low == pair.walls[0], math.pi > high == pair.walls[1]]
    diagonal = pair.bounded(centres) + (flow[1:] + flow[:-1]) / volumes
    beside = flow[1:-1] / np.sqrt(volumes[1:]) / np.sqrt(volumes[:-1])
    lowest = eigvalsh_tridiagonal(diagonal, beside, "i", (0, 0), tol=_SHALLOW / 100)
    return float(lowest[0])
