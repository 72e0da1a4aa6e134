"""A run's tallies as the physical quantities of a `Simulation`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdmx._physics.mixture import Mixture
from pcdmx._running import State
from pcdmx._simulation.actions import PairAction
from pcdmx._simulation.averages import Estimate, by_chain
from pcdmx._simulation.job import ChainJob, paths_of
from pcdmx._simulation.settling import ROUNDING
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

# The sign in units of its error. A ratio's scatter is far from Gaussian when its denominator is
# known to less than a tenth, and has no bound once that may be zero.
_TRUSTED_SIGN = 10
_USELESS_SIGN = 4
_SLOPE_ERROR = 1e-6  # of the superfluid fraction, through the slopes of the free kernel's table


@dataclass(frozen=True)
class Summary:
    mixture: Mixture
    job: ChainJob
    state: State

    def members(self) -> dict[str, Any]:
        chains, t = self.job.chains, self.mixture.t
        potential = self._estimate("potential")
        t_energy = self._estimate("energy").controlled(self._estimate("virial"))
        pairs_floor = self._table_error()
        floor = pairs_floor + ROUNDING * self.mixture.particles * self.mixture.slices
        sign, sign_error = self._sign
        return {
            **self._scalar("energy", t_energy, 1 / t, floor),
            **self._scalar("kinetic_energy", t_energy.less(potential, t), 1 / t, floor),
            **self._scalar("potential_energy", potential, 1, pairs_floor / t),
            **self._scalar("superfluid_fraction", self._estimate("superfluid"), 1, _SLOPE_ERROR),
            "sign": sign,
            "sign_error": sign_error,
            **self._histograms(),
            **self._structure_factor(),
            **self._cycles(),
            **self._acceptances(),
            "observed": self._observed(),
            "paths": paths_of(self.state["rings"], chains),
            "permutation": np.concatenate(self.state["following"].swapaxes(1, 2), dtype=np.int64)[
                :chains
            ],
        }

    def problems(self) -> list[str]:
        warmup, found = int(self.state["warmup"]), []
        if self.state["done"] <= warmup:
            return []
        if self.job.warmup is None and not self.state["settled"] and warmup > 4 * self.job.sweeps:
            found.append(f"the chains had not settled after {warmup} sweeps; raise sweeps")
        longer_seen = warmup / 4 >= self.job.sweeps / 2
        found += self.job.stretches(self.state).problems(
            bool(self.state["settled"]) and longer_seen
        )
        sign, error = self._sign
        if sign < _TRUSTED_SIGN * error:
            found.append(
                f"the fermions' mean sign, {sign:.2g} +- {error:.2g}, is under {_TRUSTED_SIGN} "
                "times its error, so the errors of the averages divided by it cannot be trusted; "
                "raise sweeps, or take fewer fermions, a smaller t or a larger radius"
            )
        return found

    @cached_property
    def _tallies(self) -> Floats:
        """Until the warm-up is over, the tallies are its own."""
        tallies = by_chain(self.state["tallies"], self.job.chains)
        return tallies if self.state["done"] > self.state["warmup"] else np.zeros_like(tallies)

    def _estimate(self, name: str) -> Estimate:
        return Estimate.of(self.job.layout.tally(self._tallies, name))

    def _least_error(self, name: str) -> float:
        """What one more sample could change: what was never seen is not known to be absent."""
        weight = abs(self.job.layout.tally(self._tallies, name).weight.sum())
        return 1 / weight if weight else math.inf

    @cached_property
    def _sign(self) -> tuple[float, float]:
        if all(kind.parity >= 0 for kind in self.job.model.kinds):
            return 1.0, 0.0
        sign = self._estimate("sign")
        return float(sign.mean[0]), float(max(sign.error[0], 2 * self._least_error("sign")))

    def _signed_error(self, estimate: Estimate) -> Floats:
        sign, error = self._sign
        return (
            estimate.error if sign > _USELESS_SIGN * error else np.full_like(estimate.mean, np.inf)
        )

    def _scalar(self, name: str, estimate: Estimate, unit: float, floor: float) -> dict[str, float]:
        error = math.hypot(self._signed_error(estimate)[0], floor)
        return {name: unit * float(estimate.mean[0]), f"{name}_error": unit * error}

    def _histograms(self) -> dict[str, Floats]:
        pairs, bins = self.mixture.pairs, self.job.model.bins
        counts = np.array([self.mixture.pair_count(pair) for pair in pairs])[:, None]
        found = self._estimate("distances")
        error = np.maximum(self._signed_error(found), self._least_error("distances"))
        return {
            "edges": np.linspace(0, math.pi * self.mixture.radius, bins + 1),
            "histogram": found.mean.reshape(-1, bins) / counts,
            "histogram_error": error.reshape(-1, bins) / counts,
        }

    def _structure_factor(self) -> dict[str, Floats]:
        pairs = np.array(self.mixture.pairs, int).reshape(-1, 2)
        counts = np.array([kind.count for kind in self.mixture.species])[pairs]
        alike = pairs[:, :1] == pairs[:, 1:]
        factor = (1 + alike) / np.sqrt(counts.prod(axis=1, keepdims=True))
        found, shape = self._estimate("legendre"), (-1, self.job.model.orders)
        return {
            "structure_factor": alike + factor * found.mean.reshape(shape),
            "structure_factor_error": factor * self._signed_error(found).reshape(shape),
        }

    def _cycles(self) -> dict[str, Floats]:
        kinds, found = self.job.model.kinds, self._estimate("cycles")
        shares, errors = np.zeros((2, len(kinds), max(kind.count for kind in kinds)))
        for index, kind in enumerate(kinds):
            rows = slice(kind.first, kind.first + kind.count)
            shares[index, : kind.count] = found.mean[rows]
            least = self._least_error("cycles") * abs(kind.parity) if kind.parity else 0
            errors[index, : kind.count] = np.maximum(found.error[rows], least)
        return {"cycles": shares, "cycles_error": errors}

    def _acceptances(self) -> dict[str, Any]:
        tried, accepted = np.moveaxis(self.state["outcomes"].sum(axis=0), -1, 0)
        with np.errstate(invalid="ignore"):
            moves = dict(zip(self.job.plans, map(tuple, (accepted / tried).tolist()), strict=True))
        return {"moves": moves, "acceptance": np.nan_to_num(np.c_[moves["regrow"], moves["shift"]])}

    def _observed(self) -> dict[str, tuple[Floats, Floats]]:
        found = {observer: self._estimate(observer.key) for observer in self.job.observers}
        return {
            each.name: (
                value.mean.reshape(each.shape),
                self._signed_error(value).reshape(each.shape),
            )
            for each, value in found.items()
        }

    def _table_error(self) -> float:
        """The pair tables' share of the error in t E: their errors, where the pairs were found."""
        model = self.job.model
        counts = np.abs(np.nan_to_num(self._estimate("distances").mean, posinf=0, neginf=0))
        error = 0.0
        for pair, found in zip(model.pairs.values(), counts.reshape(-1, model.bins), strict=True):
            if pair is not None:
                error += float(found[found > 0] @ _error_in_bins(pair, model.bins)[found > 0])
        return model.slices * error


def _error_in_bins(pair: PairAction, bins: int) -> Floats:
    points = max(500 // bins, 1)
    theta = (np.arange(bins * points) + 0.5) * np.pi / (bins * points)
    action, error = pair.profile(theta).reshape(bins, -1), pair.error(theta).reshape(bins, -1)
    weights = np.exp(action.min(axis=1, keepdims=True) - action) * np.sin(theta).reshape(bins, -1)
    return np.average(np.where(weights > 1e-12, error, 0), axis=1, weights=weights)
