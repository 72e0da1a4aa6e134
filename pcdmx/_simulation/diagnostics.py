"""Whether chains that started far apart have found one equilibrium.

R-hat and the bulk effective sample size are the rank-normalised, split ones of Vehtari, Gelman,
Simpson, Carpenter and Buerkner, Bayesian Analysis 16, 667 (2021).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

# R-hat^2 - 1 is about one over the independent samples in half a chain, so this asks for five.
# The usual 1.01 is for a few long chains; errors here come from the scatter of many.
MOST_R_HAT = 1.1
_FEWEST_BLOCKS = 8

# The chance that sound chains fail. Going on with a warm-up is cheap; doubting a result is not.
_NEEDLESS_WARMUP = 0.1
_FALSE_ALARM = 1e-4


@dataclass(frozen=True)
class Diagnostics:
    traces: Mapping[str, Floats]  # by quantity, as [chain, block]

    def table(self) -> dict[str, tuple[float, float]]:
        """Each quantity's R-hat and effective sample size."""
        return {
            name: (self._r_hats[name], effective_size(trace)) for name, trace in self.traces.items()
        }

    def settled(self, growth: float) -> bool:
        """Whether a warm-up may end, if the run will be `growth` times as long as these traces."""
        # With a margin for the noise of R-hat; but however long the run, the warm-up must last for
        # five independent samples, which is ten correlation times.
        excess = min(0.6 * (MOST_R_HAT**2 - 1) * max(growth, 1), 0.8)
        return all(r**2 - 1 <= excess for r in self._r_hats.values()) and not self._drifting(
            _NEEDLESS_WARMUP, ranked=True
        )

    def problems(self) -> list[str]:
        if any(trace.shape[1] < _FEWEST_BLOCKS for trace in self.traces.values()):
            return ["the run is too short to show whether it has settled; raise warmup and sweeps"]
        found = []
        if stuck := {name: r for name, r in self._r_hats.items() if not r <= MOST_R_HAT}:
            listed = ", ".join(f"{name} (R-hat {r:.3g})" for name, r in stuck.items())
            found.append(
                f"the chains did not mix in {listed}; raise warmup and sweeps until R-hat is under "
                f"{MOST_R_HAT}, or cool the run in stages with start="
            )
        if drifting := self._drifting(_FALSE_ALARM):
            found.append(
                f"the run's two halves disagree in {', '.join(drifting)}, so it was still "
                "settling; raise warmup"
            )
        return found

    @cached_property
    def _r_hats(self) -> dict[str, float]:
        return {name: r_hat(trace) for name, trace in self.traces.items()}

    def _drifting(self, chance: float, ranked: bool = False) -> list[str]:
        """Student's test on each chain's change. R-hat misses a drift that is common and small."""
        found = []
        for name, trace in self.traces.items():
            first, second = np.split(_split(trace).mean(axis=1), 2)
            changes = [second - first]
            if ranked:  # those furthest from the equilibrium would hide that all fall towards it
                changes.append(np.sign(changes[0]) * _ranks(np.abs(changes[0])))
            if any(_chance_of(change) < chance / len(self.traces) for change in changes):
                found.append(name)
        return found


def r_hat(trace: Floats) -> float:
    """Of [chain, draw]; 1 for a quantity that never varies, and NaN if it cannot be told."""
    if trace.shape[1] < 4 or not np.isfinite(trace).all():
        return math.nan
    halves = _split(trace)
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(_normal_scores(each)) for each in (halves, folded))


def effective_size(trace: Floats) -> float:
    """With Geyer's initial monotone sequence for the sum of the autocorrelations."""
    if trace.shape[1] < 4 or not np.isfinite(trace).all():
        return math.nan
    scores = _normal_scores(_split(trace))
    if np.ptp(scores) == 0:
        return float(scores.size)
    n, means = scores.shape[1], scores.mean(axis=1)
    power = np.abs(np.fft.rfft(scores - means[:, None], 2 * n)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    rho[0] = 1
    pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    rest = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return float(scores.size / max(time, 1 / math.log10(scores.size)))


def _split(trace: Floats) -> Floats:
    half = trace.shape[1] // 2
    return np.concatenate([trace[:, :half], trace[:, -half:]])


def _ranks(values: Floats) -> Floats:
    """From 1; ties share their mean."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[index].reshape(values.shape)


def _normal_scores(values: Floats) -> Floats:
    return ndtri((_ranks(values) - 3 / 8) / (values.size + 1 / 4))


def _scale_reduction(scores: Floats) -> float:
    if not np.ptp(scores, axis=1).any():
        return math.inf if np.ptp(scores) else 1.0
    within, between = scores.var(axis=1, ddof=1).mean(), scores.mean(axis=1).var(ddof=1)
    return math.sqrt(1 - 1 / scores.shape[1] + between / within)


def _chance_of(change: Floats) -> float:
    """That changes of mean zero would lean this far, either way."""
    with np.errstate(divide="ignore", invalid="ignore"):
        drift = abs(change.mean()) / change.std(ddof=1) * math.sqrt(len(change))
    return float(2 * stdtr(len(change) - 1, -drift))
