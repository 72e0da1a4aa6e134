"""A density that steers paths to where a strong potential lets them go, learnt from trial paths.

The kernel builds a path from pairs of normals, two for each bead: one of the relative motion and
one of the common. A guide replaces their density. The first relative pair is the path's widest
swing. Its direction has a tabulated density, since near contact a path may leave in any direction,
and its length a folded logistic one. Seen from that direction, each further coordinate is normal
about a linear function of the swing and of the bead's parent.

A quarter of the paths come from a looser copy of this density, which shortens the weights' tail.

Each fit is the weighted maximum of the likelihood (the cross-entropy method). Trial paths are
never part of the estimate, so a poor guide costs time but gives no bias.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pcdmx._montecarlo.proposals import bisection
from pcdmx._support.arguments import Floats

_SECTORS = 256  # of equal chance, as in guided_paths.pxd
_TERMS = 6  # of a `Mode` there: five coefficients and the width
_MOST_BEADS = 63  # finer ones add more noise to a fit than they take from the weights
_LEAST_VARIANCE = 0.6  # at 0.5 or less, a bounded potential's weights could have no variance
_EVEN_SHARE = 0.08  # of the directions: short swings go any way, and would have large weights
_SIGNIFICANT = 2.5  # standard errors; a term that is smaller is left out
_LOGISTIC_WIDTH = 0.58  # the logistic density nearest to a unit normal one


@functools.lru_cache(maxsize=16)
def _parents(links: int) -> NDArray[np.intc]:
    """For each guided bead, the turn at which the later of its two neighbours was placed."""
    turns, parents = {0: 0, links: 0}, []
    for turn, (bead, left, right) in zip(range(_MOST_BEADS), bisection(0, links), strict=False):
        turns[bead] = turn
        parents.append(max(turns[left], turns[right]))
    return np.array(parents, np.intc)


def guided_beads(links: int) -> int:
    return len(_parents(links))


def guide_size(links: int) -> int:
    return _SECTORS + 1 + 4 * _TERMS * guided_beads(links)


@dataclass(frozen=True)
class Guide:
    links: int
    numbers: Floats  # the sectors' edges, then [relative or common, bead, along or across, term]

    @property
    def parents(self) -> NDArray[np.intc]:
        return _parents(self.links)

    @classmethod
    def fitted(cls, links: int, normals: Floats, weights: Floats) -> Self:
        """From normals as [relative or common, bead, x or y, path], and weights that sum to 1."""
        effective = 1 / np.sum(weights**2)
        x, y = normals[:, :, 0], normals[:, :, 1]
        length, direction = np.hypot(x[0, 0], y[0, 0]), np.arctan2(y[0, 0], x[0, 0])
        cosine, sine = np.cos(direction), np.sin(direction)
        turned = np.stack([x * cosine + y * sine, y * cosine - x * sine], axis=2)

        parents = _parents(links)
        shared = np.array([np.ones_like(length), cosine, sine, length])
        inherited = turned[:, parents]
        inherited[0, parents == 0] = inherited[1, 0] = 0  # the swing itself, and no parent
        modes = _regressions(
            turned.reshape(-1, len(weights)),
            shared,
            inherited.reshape(-1, len(weights)),
            weights,
            effective,
        )
        variance = modes[:, -1]
        certain = np.abs(variance - 1) > _SIGNIFICANT * math.sqrt(2 / effective)
        modes[:, -1] = np.sqrt(np.where(certain, np.maximum(variance, _LEAST_VARIANCE), 1))

        shared[3] = 0
        modes[0] = _regressions(length[None], shared, 0 * length[None], weights, effective)[0]
        modes[0, -1] = _LOGISTIC_WIDTH * math.sqrt(max(modes[0, -1], 0.01))
        return cls(links, np.r_[_sector_edges(direction, weights, effective), modes.ravel()])


def _regressions(
    targets: Floats, shared: Floats, own: Floats, weights: Floats, effective: float
) -> Floats:
    """Each target's coefficients on the four shared terms and its own, and the variance left.

    Terms are taken in turn, each made orthogonal to those before, and kept only if significant.
    Sums avoid BLAS, whose last bits may depend on its threads.
    """
    weighted, own_weighted = shared * weights, own * weights
    moments = np.empty((len(targets), _TERMS, _TERMS))
    moments[:, :4, :4] = np.einsum("ip,jp->ij", weighted, shared)
    moments[:, 4, :4] = moments[:, :4, 4] = np.einsum("tp,ip->ti", own, weighted)
    moments[:, 5, :4] = moments[:, :4, 5] = np.einsum("tp,ip->ti", targets, weighted)
    moments[:, 4, 4] = np.einsum("tp,tp->t", own_weighted, own)
    moments[:, 4, 5] = moments[:, 5, 4] = np.einsum("tp,tp->t", own_weighted, targets)
    moments[:, 5, 5] = np.einsum("tp,tp,p->t", targets, targets, weights)

    # Row j of `makeup` is what is left of term j, as a combination of the terms given.
    makeup = np.tile(np.eye(_TERMS), (len(targets), 1, 1))
    for j in (0, 3, 4, 1, 2):
        pivot = np.maximum(moments[:, j, j], 1e-4)  # a term that hardly varies is held back
        slopes = moments[:, j] / pivot[:, None]
        slopes *= (slopes[:, 5] ** 2 * pivot * effective > _SIGNIFICANT**2)[:, None] | (j == 0)
        makeup = makeup - slopes[:, :, None] * makeup[:, None, j]
        moments = moments - slopes[:, :, None] * moments[:, None, j]
    return np.c_[-makeup[:, 5, :5], moments[:, 5, 5]]


def _sector_edges(direction: Floats, weights: Floats, effective: float) -> Floats:
    """Quantiles of the directions' density, smoothed by Silverman's rule."""
    edges = np.linspace(-np.pi, np.pi, 1025)
    waves = np.fft.rfft(np.histogram(direction, edges, weights=weights)[0])
    # The second harmonic sees how narrow two opposite peaks are.
    widths = np.sqrt(-2 * np.log(np.clip(np.abs(waves[1:3]), 0.1, 1))) / [1, 2]
    smoothing = max(widths.min() * effective**-0.2, 0.01)
    chances = np.fft.irfft(waves * np.exp(-((smoothing * np.arange(len(waves))) ** 2) / 2))
    below = np.r_[0, np.cumsum(np.maximum(chances, 0) + _EVEN_SHARE / len(chances))]
    return np.interp(np.linspace(0, 1, _SECTORS + 1), below / below[-1], edges)
