"""First places for fermions, such that paths that stay put there are within the nodes.

The nodal action takes the particles along a link one at a time. Among points drawn independently,
the cold determinant is so near zero that this crosses a node, and a chain can then stay on the
wrong side for hundreds of sweeps.
"""

import numpy as np

from pcdmx._support.arguments import Floats

CANDIDATES = 4  # for each place; more would make the chains' starts needlessly alike


def spaced(candidates: Floats, spread: float) -> Floats:
    """Of [chain, candidate, xyz], those that each in turn most raise a kernel's determinant.

    That is a pivoted Cholesky factorisation. The kernel is like the free one of this spread.
    """
    chosen = np.empty((len(candidates), candidates.shape[1] // CANDIDATES, 3))
    for points, places in zip(candidates, chosen, strict=True):
        factor, left = np.zeros((len(places), len(points))), np.ones(len(points))
        for turn in range(len(places)):
            best = left.argmax()
            places[turn] = points[best]
            kernel = np.exp(-np.square(points - points[best]).sum(axis=1) / (4 * spread))
            factor[turn] = (kernel - factor[:, best] @ factor) / np.sqrt(max(left[best], 1e-14))
            left -= factor[turn] ** 2
            left[best] = -np.inf
    return chosen
