"""Whether what an earlier release measured may be kept.

Its chains all started alike, and could agree without having mixed. So they pass through a warm-up
of today's, which drives them apart, and their old means are held to those of its second half.
"""

import numpy as np
from scipy.special import stdtr

from pcdmx._simulation.averages import Layout
from pcdmx._simulation.model import Model
from pcdmx._support.arguments import Floats

_NEEDLESS_LOSS = 1e-3  # the chance that sound sweeps are made again


def contradicts(model: Model, layout: Layout, old: Floats, new: Floats) -> bool:
    """Student's test on each chain's change, from tallies of [row, chain]."""
    changes = _means(model, layout, new) - _means(model, layout, old)
    changes = changes[np.isfinite(changes).all(axis=1) & (np.abs(changes).max(axis=1) > 1e-6)]
    tests, chains = changes.shape
    with np.errstate(divide="ignore"):
        drift = np.abs(changes.mean(axis=1)) / changes.std(axis=1, ddof=1) * np.sqrt(chains)
    return bool(np.any(2 * tests * stdtr(chains - 1, -drift) < _NEEDLESS_LOSS))


def _means(model: Model, layout: Layout, tallies: Floats) -> Floats:
    """[quantity, chain]; NaN for what was not measured."""

    def mean(name: str) -> Floats:
        tally = layout.tally(tallies, name)
        return tally.sums / np.where(tally.count > 0, tally.count, np.nan)

    distances = mean("distances").reshape(len(model.pairs), model.bins, tallies.shape[1])
    middles = np.arange(model.bins) + 0.5
    found = [mean("energy") - mean("virial"), middles @ distances, (1 / middles) @ distances]
    found += [mean(name) for name in ("potential", "superfluid", "sign")]
    for kind in model.kinds:
        shares = mean("cycles")[kind.first : kind.first + kind.count]
        found.append(np.arange(kind.count, dtype=float)[None] @ shares)
    return np.concatenate(found)
