"""A run's tallies as the physical quantities of a `Simulation`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdmx._physics.mixture import Mixture
from pcdmx._physics.system import MOST_LINKS
from pcdmx._simulation.averages import Estimate, Tally
from pcdmx._simulation.diagnostics import Diagnostics
from pcdmx._simulation.evidence import OBSERVED, Evidence
from pcdmx._simulation.restricted.kernels import CROSSED, ENERGY, VIRIAL
from pcdmx._simulation.restricted.verdicts import nodal_action_error
from pcdmx._simulation.timestep import Law
from pcdmx._simulation.watch import ROUNDING
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

# The sign in units of its error. A ratio's scatter is far from Gaussian when its denominator is
# known to less than a tenth, and has no bound once that may be zero.
_TRUSTED_SIGN = 10
_USELESS_SIGN = 4
_SLOPE_ERROR = 1e-6  # of the superfluid fraction, through the slopes of the free kernel's table
_CURVATURE_ERROR = 1e-5  # of a particle's heat capacity, through the same
_UNKNOWN = Estimate(np.full(1, np.nan), np.zeros((0, 1)))

TIMESTEP = "the timestep"  # how that problem begins


class _Scalar(NamedTuple):
    estimate: Estimate
    unit: float = 1.0
    floor: float = 0.0  # an error that more samples would not lessen, before the unit


@dataclass(frozen=True)
class Summary:
    mixture: Mixture  # of which only what a file keeps is read, and so no potential or field
    evidence: Evidence

    def members(self) -> dict[str, Any]:
        sign, sign_error = self._sign
        return {
            **self._quoted_scalars,
            **self._superfluid_by_axis(),
            "sign": sign,
            "sign_error": sign_error,
            **self._timestep_bias,
            **self._histograms(),
            **self._structure_factor(),
            **self._cycles(),
            **self._condensate(),
            **self._density(),
            "observed": self._observed(),
            "per_chain": self._per_chain(),
            "traces": self._diagnostics.traces,
            "diagnostics": self._diagnostics.table(),
            "_evidence": self.evidence.arrays(),
        }

    def problems(self) -> list[str]:
        """Those that the chains show, and more of them might mend or bring out."""
        if not self._fact("warmed"):
            return []
        found = []
        if self._tally("overlaps").sums.any():
            found.append("beads were still inside the hard core; raise warmup, or shrink core")
        if self._tally("nodes").sums[CROSSED : CROSSED + 1].any():
            found.append("some paths were still across a node; raise warmup")
        found += self.mixing_problems() + self._worm_problems()
        sign, error = self._sign
        if sign < _TRUSTED_SIGN * error:
            found.append(
                f"the fermions' mean sign, {sign:.2g} +- {error:.2g}, is under {_TRUSTED_SIGN} "
                "times its error, so the errors of the averages divided by it cannot be trusted; "
                "raise sweeps, or take fewer fermions, a smaller t or a larger radius; or accept "
                "the approximation of restricted paths, with nodes='free'"
            )
        return (
            found + self._observer_problems() + self._timestep_problems() + self._nodal_problems()
        )

    @cached_property
    def _nodal_error(self) -> float:
        if not self.mixture.restricted:
            return 0.0
        shape = len(self.mixture.pairs), self._bins
        within = self._estimate("distances").through(
            lambda rows: rows.reshape(*rows.shape[:-1], *shape).cumsum(-1).reshape(rows.shape)
        )
        return nodal_action_error(self.mixture, (within.mean - 2 * within.error).reshape(shape))

    def _nodal_problems(self) -> list[str]:
        bound, error = self._nodal_error, self._quoted_scalars["energy_error"]
        if not bound > error:
            return []
        needed = math.ceil(self.mixture.slices * (2 * bound / error) ** (2 / 3))
        return [
            f"{TIMESTEP} of the nodal action may leave the energy off by {bound:.2g}, more than "
            f"its error of {error:.2g}; use about {needed} slices, or extrapolate"
        ]

    def mixing_problems(self) -> list[str]:
        return self._diagnostics.problems()

    def _timestep_problems(self) -> list[str]:
        (bias, noise), error = self._bias, self._quoted_scalars["energy_error"]
        if not abs(bias) - noise > error:
            return []
        law = Law(*self.evidence.facts["law"])
        # Half of the error bar, so that a run with those slices passes.
        needed = law.slices_for(self.mixture.t, self.mixture.slices, 2 * abs(bias) / error)
        advice = f"use about {needed} slices" + " (past the limit)" * (needed > MOST_LINKS)
        return [
            f"{TIMESTEP} leaves the energy about {abs(bias):.2g} too "
            f"{'high' if bias > 0 else 'low'}, more than its error of {error:.2g}; "
            f"{advice}, or extrapolate"
        ]

    def _worm_problems(self) -> list[str]:
        ends = self._estimate("one_body").through(self._by_species)
        lost, error = ends.mean[:, -1:], ends.through(lambda rows: rows[..., :-1].sum(-1)).error
        if not np.any(np.abs(lost).sum(axis=1) > error):
            return []
        return ["some worms never closed, so condensate_fraction is too low; raise warmup"]

    def _observer_problems(self) -> list[str]:
        found = []
        for name in self.evidence.observers:
            tally = self._tally(OBSERVED + name)
            if not np.isfinite(tally.sums).all():
                found.append(f"observe[{name!r}] returned values that are not finite")
            elif self._fact("counted") and not tally.count.any():
                found.append(
                    f"observe[{name!r}] gives other values than in the checkpoint, so it "
                    "starts afresh; raise sweeps"
                )
        return found

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(self.evidence.traces)

    def _fact(self, name: str) -> float:
        return float(self.evidence.facts[name])

    def _has(self, name: str) -> bool:
        return name in self.evidence.tallies

    def _tally(self, name: str) -> Tally:
        """An estimator with no values in this run has no rows of sums."""
        return Tally.of(self.evidence.tallies.get(name, self.evidence.tallies["energy"][:2]))

    def _estimate(self, name: str) -> Estimate:
        return Estimate.of(self._tally(name))

    def _least_error(self, name: str) -> float:
        """What one more sample could change: what was never seen is not known to be absent."""
        weight = abs(self._tally(name).weight.sum())
        return 1 / weight if weight else math.inf

    @cached_property
    def _sign(self) -> tuple[float, float]:
        parities = map(self.mixture.parity, range(len(self.mixture.species)))
        if self.mixture.restricted or min(parities) >= 0:
            return 1.0, 0.0
        sign = self._estimate("sign")
        return float(sign.mean[0]), float(max(sign.error[0], 2 * self._least_error("sign")))

    def _signed_error(self, estimate: Estimate) -> Floats:
        sign, error = self._sign
        return (
            estimate.error if sign > _USELESS_SIGN * error else np.full_like(estimate.mean, np.inf)
        )

    def _array(
        self, name: str, estimate: Estimate, floor: ArrayLike = 0, known: ArrayLike = True
    ) -> dict[str, Floats]:
        error = np.maximum(self._signed_error(estimate), floor)
        return {
            name: np.where(known, estimate.mean, np.nan),
            f"{name}_error": np.where(known, error, np.inf),
        }

    @cached_property
    def _scalars(self) -> dict[str, _Scalar]:
        superfluid = _UNKNOWN if self.mixture.restricted else self._estimate("superfluid")
        return self._thermodynamics() | {
            "superfluid_fraction": _Scalar(superfluid, 1, _SLOPE_ERROR)
        }

    @cached_property
    def _quoted_scalars(self) -> dict[str, float]:
        found = {}
        for name, (estimate, unit, floor) in self._scalars.items():
            found[name] = unit * float(estimate.mean[0])
            found[f"{name}_error"] = unit * math.hypot(self._signed_error(estimate)[0], floor)
        return found

    def _thermodynamics(self) -> dict[str, _Scalar]:
        mixture, t = self.mixture, self.mixture.t
        t_energy, potential = self._estimate("energy"), self._estimate("potential")
        scaling = self._estimate("responses").through(lambda sums: mixture.slices * sums[..., :1])
        if self._has("field"):
            field = self._estimate("field")
            t_energy, potential = t_energy.less(field, -1), potential.less(field, -1 / t)
            scaling = scaling.less(field, -2)
        if self._has("tail"):
            t_energy = t_energy.less(self._estimate("tail"), -t)
        virial = self._estimate("virial")
        if self._has("nodes"):
            nodal = self._estimate("nodes")
            t_energy = t_energy.less(nodal.through(lambda rows: rows[..., [ENERGY]]), -1)
            virial = virial.less(nodal.through(lambda rows: rows[..., [VIRIAL]]), -1)
        t_energy = t_energy.controlled(virial)
        fixed, fixed_virial = self._fact("fixed energy"), self._fact("fixed virial")
        t_pressure = t_energy.less(scaling, 0.5).through(lambda p: p - t * fixed_virial / 2)
        tables = self._table_error() + self._unseen_error()
        floor = tables + ROUNDING * mixture.particles * mixture.slices
        return {
            "energy": _Scalar(t_energy.through(lambda e: e + t * fixed), 1 / t, floor),
            "kinetic_energy": _Scalar(t_energy.less(potential, t), 1 / t, floor),
            "potential_energy": _Scalar(potential.through(lambda v: v + fixed), 1, tables / t),
            "pressure": _Scalar(t_pressure, 1 / (4 * math.pi * mixture.radius**2 * t), floor),
            "heat_capacity": _Scalar(self._heat_capacity(), 1, self._heat_floor(floor)),
        }

    def _heat_capacity(self) -> Estimate:
        if not self._has("heat"):
            return _UNKNOWN
        moments = self._estimate("heat")
        # The square of a mean is too large by that mean's variance.
        excess = np.nan_to_num(moments.error[0] ** 2, posinf=0)
        return moments.through(lambda m: m[..., 1:] - m[..., :1] ** 2 + excess)

    def _heat_floor(self, floor: float) -> float:
        """A bond too rare to be seen counts with the square of its depth."""
        depth = self._fact("bond depth")
        return floor + _CURVATURE_ERROR * self.mixture.particles + depth**2 * self._rarest

    @cached_property
    def _bias(self) -> tuple[float, float]:
        """The timestep's error in the energy, and the noise of that estimate."""
        own, (cross, noise) = self._estimate("responses"), self.evidence.facts["cross terms"]
        bias, error = (each[1] / self.mixture.tau for each in (own.mean, self._signed_error(own)))
        return float(bias + cross), math.hypot(error, noise)

    @property
    def _timestep_bias(self) -> dict[str, float]:
        bias, noise = self._bias
        doubt = math.hypot(bias / 2, self._nodal_error)  # both are a leading order
        error = math.inf if math.isnan(bias) else math.hypot(noise, doubt)
        return {"timestep_bias": bias, "timestep_bias_error": error}

    def _per_chain(self) -> dict[str, Floats]:
        weights = self._tally("energy").weight
        found = {
            name: unit * estimate.by_chain(weights)
            for name, (estimate, unit, _) in self._scalars.items()
        }
        for name, shape in self.evidence.observers.items():
            if not shape:
                found.setdefault(name, self._estimate(OBSERVED + name).by_chain(weights))
        sign = self._tally("sign")
        with np.errstate(invalid="ignore"):
            return found | {"sign": sign.sums[0] / sign.count, "weight": weights}

    def _superfluid_by_axis(self) -> dict[str, Any]:
        if self._has("axes"):
            axes = self._estimate("axes").through(lambda sums: sums[..., :3] / sums[..., 3:])
        else:  # no axis differs from another
            axes = self._estimate("superfluid").through(lambda whole: np.repeat(whole, 3, axis=-1))
        return self._array("superfluid_by_axis", axes, _SLOPE_ERROR, not self.mixture.restricted)

    def _by_species(self, values: Floats) -> Floats:
        species = len(self.mixture.species)
        return values.reshape(*values.shape[:-1], species, values.shape[-1] // species)

    def _condensate(self) -> dict[str, Floats]:
        kinds = self.mixture.species
        bosons = np.array([each.statistics == "bose" and each.mass < math.inf for each in kinds])
        ends = self._estimate("one_body").through(lambda rows: self._by_species(rows)[..., :-1])
        if not bosons.any():
            ends = Estimate(np.zeros((len(bosons), self._bins)), np.zeros((0, 1, 1)))
        areas = np.diff(np.sin(np.linspace(0, math.pi / 2, self._bins + 1)) ** 2)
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
        if not self._has("density"):
            return {}
        cells = len(self._tally("density").sums) // len(self.mixture.species)
        bands = math.isqrt(cells // 2)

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
        pairs, bins = self.mixture.pairs, self._bins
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
        found, shape = self._estimate("legendre"), (-1, int(self._fact("orders")))
        return {
            "structure_factor": alike + factor * found.mean.reshape(shape),
            "structure_factor_error": factor * self._signed_error(found).reshape(shape),
        }

    def _cycles(self) -> dict[str, Floats]:
        kinds, found = self.mixture.species, self._estimate("cycles")
        shares, errors = np.zeros((2, len(kinds), max(kind.count for kind in kinds)))
        for index, kind in enumerate(kinds):
            rows = self.mixture.particles_of(index)
            shares[index, : kind.count] = found.mean[rows]
            least = self._least_error("cycles") if self.mixture.parity(index) else 0
            errors[index, : kind.count] = np.maximum(found.error[rows], least)
        return {"cycles": shares, "cycles_error": errors}

    def _observed(self) -> dict[str, tuple[Floats, Floats]]:
        found = {}
        for name, shape in self.evidence.observers.items():
            value = self._estimate(OBSERVED + name)
            found[name] = value.mean.reshape(shape), self._signed_error(value).reshape(shape)
        return found

    @property
    def _bins(self) -> int:
        return self.evidence.facts["table errors"].shape[1]

    @property
    def _rarest(self) -> float:
        """A bond that lasts for one block of one chain may just have been missed, or its lack."""
        return 1 / max(2 * self.evidence.traces["energy"].size, 1)

    def _unseen_error(self) -> float:
        """In t E: what splines, fitted links, a cut-off, and bonds too rare to be seen may hide."""
        return self._fact("left out") + self._fact("bond depth") * self._rarest

    def _table_error(self) -> float:
        """The pair tables' share of the error in t E: their errors, where the pairs were found."""
        counts = np.abs(np.nan_to_num(self._estimate("distances").mean, posinf=0, neginf=0))
        errors = self.evidence.facts["table errors"].ravel()
        return self.mixture.slices * float(counts[counts > 0] @ errors[counts > 0])
