"""Means over independent chains. The chains' scatter holds their autocorrelation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtr

from pcdmx._running import State
from pcdmx._simulation.job import CONTROL, ENERGY, HISTOGRAMS, LANES, OVERLAPS, ChainJob
from pcdmx._support.arguments import Floats, Mask

_FALSE_ALARM = 1e-4  # the chance that a sound run is doubted
_TABLE_ERROR = 1e-7  # in one bead's share of t E


@dataclass(frozen=True)
class Averages:
    sums: Floats  # [chain, half of the run, row]
    sweeps: Floats  # [chain, half of the run]
    bins: int
    beads: int

    @classmethod
    def of(cls, job: ChainJob, state: State, virial: bool) -> Self:
        """`virial` takes the control variate off the energy; it needs a bounded force."""
        sums = np.concatenate(np.moveaxis(state["tallies"], -1, 1))
        sums[:, :, ENERGY] -= virial * sums[:, :, CONTROL]
        sweeps = np.repeat(job.measured_sweeps(state), LANES, axis=0).astype(float)
        used = np.flatnonzero(sweeps[: job.chains].any(axis=1))
        return cls(
            sums[used], sweeps[used], job.model.bins, job.mixture.particles * job.mixture.slices
        )

    def means(self) -> tuple[Floats, Floats]:
        """Each row's value for one sweep, and its standard error."""
        sums, sweeps, chains = self.sums.sum(axis=1), self.sweeps.sum(axis=1), len(self.sums)
        if chains < 2:
            return np.full(sums.shape[1], np.nan), np.full(sums.shape[1], np.inf)
        mean = sums.sum(axis=0) / sweeps.sum()
        scatter = np.sum((sums - sweeps[:, None] * mean) ** 2, axis=0) * chains / (chains - 1)
        scatter[ENERGY] += (_TABLE_ERROR * self.beads * sweeps.sum()) ** 2
        scatter[HISTOGRAMS:] = np.maximum(scatter[HISTOGRAMS:], 1)  # an empty bin is not certain
        return mean, np.sqrt(scatter) / sweeps.sum()

    def problems(self) -> tuple[str, ...]:
        """Signs that the chains have not reached, or do not explore, the equilibrium."""
        found = []
        if self.sums[:, :, OVERLAPS].any():
            found.append("beads were still inside the hard core; raise warmup, or shrink core")
        both = self.sweeps.min(axis=1) > 0
        if (chains := int(both.sum())) < 3:
            return tuple(found)
        watched = self._watched(both)
        varying = watched.std(axis=(0, 1)) > _TABLE_ERROR * self.beads
        first, second = watched[:, :, varying].swapaxes(0, 1)
        change = second - first
        with np.errstate(divide="ignore", invalid="ignore"):
            drift = np.abs(change.mean(axis=0)) / change.std(axis=0, ddof=1) * np.sqrt(chains)
            together = np.mean(_standard(first) * _standard(second), axis=0)
            memory = together * np.sqrt((chains - 2) / (1 - np.minimum(together, 1) ** 2))
        alarm = _FALSE_ALARM / (3 * len(varying))
        if np.any(stdtr(chains - 1, -drift) < alarm):
            found.append("the run's two halves disagree, so it was still settling; raise warmup")
        if np.any((stdtr(chains - 2, -memory) < alarm) & (together > 0.5)):
            found.append("the chains barely change in half a run; raise sweeps and warmup")
        return tuple(found)

    def _watched(self, chains: Mask) -> Floats:
        """[chain, half, observable]: the energy, and two means of each pair's distance."""
        means = self.sums[chains] / self.sweeps[chains, :, None]
        histograms = means[:, :, HISTOGRAMS:].reshape(len(means), 2, -1, self.bins)
        distance = np.arange(self.bins) + 0.5
        watched = [means[:, :, [ENERGY]], histograms @ distance, histograms @ (1 / distance)]
        return np.concatenate(watched, axis=2)


def _standard(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / values.std(axis=0)
