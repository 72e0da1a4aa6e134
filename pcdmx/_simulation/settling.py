"""Whether chains have reached the equilibrium and explore it, from two stretches of their past."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtr

from pcdmx._simulation.averages import Layout
from pcdmx._simulation.model import Model
from pcdmx._support.arguments import Floats

ROUNDING = 1e-7  # of one bead's share of t E, by the free kernel's tables

# The chance that sound chains fail. Going on with a warm-up is cheap; doubting a result is not.
_NEEDLESS_WARMUP = 0.1
_FALSE_ALARM = 1e-4


@dataclass(frozen=True)
class Stretches:
    """[observable, chain]: the means of what changes slowly, over each of two stretches."""

    first: Floats
    second: Floats
    overlapping: bool  # whether beads were inside the hard core

    @classmethod
    def of(cls, model: Model, layout: Layout, tallies: Floats) -> Self:
        """From tallies of [stretch, row, chain]. The observables are the energy, two means of each
        pair's distance, and the mean length of each species' cycles."""
        both = layout.tally(tallies, "energy").count.min(axis=0) > 0

        def means(name: str) -> Floats:
            tally = layout.tally(tallies[:, :, both], name)
            return tally.sums / np.maximum(tally.count, 1)[:, None]

        distance = np.arange(model.bins) + 0.5
        histograms = means("distances").reshape(2, len(model.pairs), model.bins, int(both.sum()))
        watched = [means("energy") - means("virial"), distance @ histograms]
        watched.append((1 / distance) @ histograms)
        if layout.tally(tallies, "cycles").count.all():
            for kind in model.kinds:
                shares = means("cycles")[:, None, kind.first : kind.first + kind.count]
                watched.append(np.arange(kind.count, dtype=float) @ shares)
        first, second = np.concatenate(watched, axis=1)
        overlapping = bool(layout.tally(tallies, "overlaps").sums.any())
        if both.sum() < 3:
            return cls(first[:0, :0], second[:0, :0], overlapping)
        scatter = np.maximum(first.std(axis=1), second.std(axis=1))
        varying = scatter > ROUNDING * len(model.kind_of) * model.slices
        return cls(first[varying], second[varying], overlapping)

    @property
    def settled(self) -> bool:
        """Whether a warm-up may end."""
        change = self.second - self.first
        return bool(self.first.shape[1]) and not (
            self.overlapping
            or _drifts(change, _NEEDLESS_WARMUP)
            or _drifts(_signed_ranks(change), _NEEDLESS_WARMUP)
            or self._remembers(_NEEDLESS_WARMUP, 0.25)
        )

    def problems(self, known_to_mix: bool) -> list[str]:
        """The doubts about a run whose halves these are."""
        found = []
        if self.overlapping:
            found.append("beads were still inside the hard core; raise warmup, or shrink core")
        if _drifts(self.second - self.first, _FALSE_ALARM):
            found.append("the run's two halves disagree, so it was still settling; raise warmup")
        if not known_to_mix and self._remembers(_FALSE_ALARM, 0.5):
            found.append("the chains barely change in half a run; raise sweeps and warmup")
        return found

    def _remembers(self, chance: float, most: float) -> bool:
        """Whether chains that were high stay high, with a correlation above `most`."""
        if self.first.size == 0:
            return False
        tests, chains = self.first.shape
        with np.errstate(divide="ignore", invalid="ignore"):
            together = np.mean(_standard(self.first) * _standard(self.second), axis=1)
            memory = together * np.sqrt((chains - 2) / (1 - np.minimum(together, 1) ** 2))
        return bool(np.any((stdtr(chains - 2, -memory) < chance / (3 * tests)) & (together > most)))


def _drifts(change: Floats, chance: float) -> bool:
    """Student's test on each chain's change."""
    if change.size == 0:
        return False
    tests, chains = change.shape
    with np.errstate(divide="ignore", invalid="ignore"):
        drift = np.abs(change.mean(axis=1)) / change.std(axis=1, ddof=1) * np.sqrt(chains)
    return bool(np.any(stdtr(chains - 1, -drift) < chance / (3 * tests)))


def _signed_ranks(change: Floats) -> Floats:
    """Among few chains, those furthest from the equilibrium would hide that all fall towards it."""
    return np.sign(change) * (1 + np.abs(change).argsort(axis=1).argsort(axis=1))


def _standard(values: Floats) -> Floats:
    return (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
