"""A run's tallies as the physical quantities of a `Simulation`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx._physics.mixture import Mixture
from pcdmx._running import State
from pcdmx._simulation.actions import PairAction
from pcdmx._simulation.averages import Estimate, by_chain
from pcdmx._simulation.diagnostics import Diagnostics
from pcdmx._simulation.job import PARTING, ChainJob, parting
from pcdmx._simulation.watch import OVERLAPS, ROUNDING
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

# The sign in units of its error. A ratio's scatter is far from Gaussian when its denominator is
# known to less than a tenth, and has no bound once that may be zero.
_TRUSTED_SIGN = 10
_USELESS_SIGN = 4
_SLOPE_ERROR = 1e-6  # of the superfluid fraction, through the slopes of the free kernel's table


@dataclass(frozen=True)
class Summary:
    job: ChainJob
    state: State

    @property
    def mixture(self) -> Mixture:
        return self.job.mixture

    def members(self) -> dict[str, Any]:
        sign, sign_error = self._sign
        last = self.job.configurations(self.state)
        return {
            **self._energies(),
            **self._superfluid(),
            "sign": sign,
            "sign_error": sign_error,
            **self._histograms(),
            **self._structure_factor(),
            **self._cycles(),
            **self._condensate(),
            **self._density(),
            **self._acceptances(),
            "observed": self._observed(),
            "traces": self._diagnostics.traces,
            "diagnostics": self._diagnostics.table(),
            "paths": last.paths,
            "permutation": last.permutation,
        }

    def problems(self) -> list[str]:
        warmup, found = int(self.state["warmup"]), []
        if self.state["done"] < warmup or not self._tallies.any():
            return []
        if self.job.warmup is None and not self.state["settled"] and warmup > 4 * self.job.sweeps:
            found.append(f"the chains had not settled after {warmup} sweeps; raise sweeps")
        if self.job.layout.tally(self._tallies, "overlaps").sums.any():
            found.append("beads were still inside the hard core; raise warmup, or shrink core")
        found += self._diagnostics.problems() + self._frozen_problems() + self._worm_problems()
        sign, error = self._sign
        if sign < _TRUSTED_SIGN * error:
            found.append(
                f"the fermions' mean sign, {sign:.2g} +- {error:.2g}, is under {_TRUSTED_SIGN} "
                "times its error, so the errors of the averages divided by it cannot be trusted; "
                "raise sweeps, or take fewer fermions, a smaller t or a larger radius"
            )
        return found + self._observer_problems()

    def _frozen_problems(self) -> list[str]:
        """What never jumps may be stuck, unless some chains were pushed the other way."""
        traces = self._diagnostics.traces
        counted = [each.name for each in self.job.watch.quantities if each.counted]
        frozen = [name for name in counted if traces[name].size and not np.ptp(traces[name])]
        if not frozen or parting(int(self.state["warmup"])) == PARTING:
            return []
        return [
            f"{', '.join(frozen)} never changed, and the warm-up was too short to drive the "
            f"chains apart; raise warmup to {2 * PARTING} or more"
        ]

    def _worm_problems(self) -> list[str]:
        ends = self._estimate("one_body").through(self._by_species)
        lost, error = ends.mean[:, -1:], ends.through(lambda rows: rows[..., :-1].sum(-1)).error
        if not np.any(np.abs(lost).sum(axis=1) > error):
            return []
        return ["some worms never closed, so condensate_fraction is too low; raise warmup"]

    def _observer_problems(self) -> list[str]:
        found = []
        for each in self.job.observers:
            tally = self.job.layout.tally(self._tallies, each.key)
            if not np.isfinite(tally.sums).all():
                found.append(f"observe[{each.name!r}] returned values that are not finite")
            elif not tally.count.any():
                found.append(
                    f"observe[{each.name!r}] gives other values than in the checkpoint, so it "
                    "starts afresh; raise sweeps"
                )
        return found

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        traces = self.job.traces(self.state)
        del traces[OVERLAPS]
        return Diagnostics(traces)

    @cached_property
    def _tallies(self) -> Floats:
        """Until a sweep has counted, the warm-up's latest are better than nothing."""
        return by_chain(
            self.state["tallies" if self.state["tallies"].any() else "rough"], self.job.chains
        )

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

    def _array(
        self, name: str, estimate: Estimate, floor: ArrayLike = 0, known: ArrayLike = True
    ) -> dict[str, Floats]:
        error = np.maximum(self._signed_error(estimate), floor)
        return {
            name: np.where(known, estimate.mean, np.nan),
            f"{name}_error": np.where(known, error, np.inf),
        }

    def _energies(self) -> dict[str, float]:
        mixture, model, t = self.mixture, self.job.model, self.mixture.t
        t_energy = self._estimate("energy")
        potential = self._estimate("potential")
        if model.bands:
            field = self._estimate("field")
            t_energy, potential = t_energy.less(field, -1), potential.less(field, -1 / t)
        if model.cutoffs:
            t_energy = t_energy.less(self._estimate("tail"), -t)
        t_energy = t_energy.controlled(self._estimate("virial"))
        kinetic, fixed = t_energy.less(potential, t), mixture.fixed_energy
        tables = self._table_error() + self._unseen_error()
        floor = tables + ROUNDING * mixture.particles * mixture.slices
        return {
            **self._scalar("energy", t_energy.through(lambda e: e + t * fixed), 1 / t, floor),
            **self._scalar("kinetic_energy", kinetic, 1 / t, floor),
            **self._scalar(
                "potential_energy", potential.through(lambda v: v + fixed), 1, tables / t
            ),
        }

    def _superfluid(self) -> dict[str, Any]:
        whole = self._estimate("superfluid")
        if self.job.model.bands:
            axes = self._estimate("axes").through(lambda sums: sums[..., :3] / sums[..., 3:])
        else:  # no axis differs from another
            axes = whole.through(lambda fraction: np.repeat(fraction, 3, axis=-1))
        return {
            **self._scalar("superfluid_fraction", whole, 1, _SLOPE_ERROR),
            **self._array("superfluid_by_axis", axes, _SLOPE_ERROR),
        }

    def _by_species(self, values: Floats) -> Floats:
        species = len(self.job.model.kinds)
        return values.reshape(*values.shape[:-1], species, values.shape[-1] // species)

    def _condensate(self) -> dict[str, Floats]:
        model = self.job.model
        bosons = np.array([kind.bosons for kind in model.kinds])
        ends = self._estimate("one_body").through(lambda rows: self._by_species(rows)[..., :-1])
        if not bosons.any():
            ends = Estimate(np.zeros((len(bosons), model.bins)), np.zeros((0, 1, 1)))
        areas = np.diff(np.sin(np.linspace(0, math.pi / 2, model.bins + 1)) ** 2)
        fraction = ends.through(lambda bins: bins.sum(axis=-1))
        least = np.fmax(fraction.mean, 1e-30) * self._least_error("one_body")
        return {
            **self._array("condensate_fraction", fraction, least, bosons),
            **self._array(
                "one_body",
                ends.through(lambda bins: bins / areas),
                least[:, None] / areas,
                bosons[:, None],
            ),
        }

    def _density(self) -> dict[str, Floats]:
        if not (bands := self.job.model.bands):
            return {}
        cells = 2 * bands**2

        def relative(shares: Floats) -> Floats:
            return cells * shares.reshape(
                *shares.shape[:-1], len(self.mixture.species), bands, 2 * bands
            )

        density = self._estimate("density").through(relative)
        return {
            **self._array(
                "density", density, cells * self._least_error("density") / self.mixture.particles
            ),
            **self._array("mean_position", self._estimate("position").through(self._by_species)),
        }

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
        tried, accepted = np.moveaxis(self.state["outcomes"].sum(axis=0)[..., :2], -1, 0)
        with np.errstate(invalid="ignore"):
            moves = dict(
                zip(self.job.tuner.plans, map(tuple, (accepted / tried).tolist()), strict=True)
            )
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

    def _unseen_error(self) -> float:
        """In t E: what the fields' splines, a cut-off, and bonds too rare to be seen may hide."""
        mixture, model = self.mixture, self.job.model
        fields = zip(mixture.species, mixture.fields, strict=True)
        error = sum(kind.count * field.error for kind, field in fields if field)
        # The mean of what was cut off is known, but not how that changes with t. It cannot well
        # pass one pair for each particle.
        left_out = max((cut.left_out for cut in model.cutoffs.values()), default=0)
        error += mixture.t * left_out * mixture.particles / 2
        # A bond that lasts for one block of one chain may just have been missed, or its lack.
        depth = max((bond.depth for bond in model.bonds.values() if bond.dilute), default=0)
        return error + depth / max(2 * self._diagnostics.traces["energy"].size, 1)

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
