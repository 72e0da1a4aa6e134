"""The validated, frozen description of two charges on a sphere."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from pcdmx._physics.potentials import Function, NamedPotential, canonical_name
from pcdmx._physics.survey import Survey, as_in_checkpoint, surveyed
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, describe

MODELS = ("sphere", "chart", "listing", "square")
MOST_LINKS = 4096
_MOST_FEATURES = 1000  # each adds 1200 points to the scan

Potential: TypeAlias = NamedPotential | Survey


@dataclass(frozen=True)
class System:
    radius: float
    masses: tuple[float, float]
    charges: tuple[float, float]
    potential: Potential
    core: float | None
    features: tuple[float, ...] = ()

    @classmethod
    def checked(
        cls,
        radius: Any = 1.0,
        masses: Any = (1.0, 1.0),
        charges: Any = (1.0, 1.0),
        potential: str | Function = "geodesic",
        core: Any = None,
        features: Any = None,
        *,
        model: Any = "sphere",
    ) -> Self:
        """A function is surveyed here, and a wall of +inf in it becomes the core."""
        radius = check.scale("radius", radius)
        m1, m2 = (check.scale("masses", m, infinite=True) for m in check.two("masses", masses))
        if math.isinf(m1) and math.isinf(m2):
            raise ValueError("masses=(inf, inf): nothing moves; at most one may be infinite")
        z1, z2 = (check.finite("charges", z) for z in check.two("charges", charges))
        if abs(z1 * z2) > 1e30:
            raise ValueError(f"charges=({z1}, {z2}) are past the limit of 1e30 on their product")
        if core is not None:
            core = check.real("core", core)
            if not 0 <= core < math.pi * radius:
                raise ValueError(f"core={core} must lie in [0, pi a) = [0, {math.pi * radius:.6g})")
        features = checked_features(features, radius)
        if not callable(potential):
            named = NamedPotential(canonical_name(potential), z1 * z2, radius, (core or 0) / radius)
            return cls(radius, (m1, m2), (z1, z2), named, core, features)
        hard = not (isinstance(model, str) and model == "listing")  # its core only drops paths
        survey = surveyed(potential, radius, core if hard else None, features)
        core = survey.core if survey.core > (core or 0) else core
        return cls(radius, (m1, m2), (z1, z2), survey, core, features)

    @property
    def diffusion(self) -> float:
        """lambda = 1 / (2 m1) + 1 / (2 m2)."""
        return sum(0.5 / mass for mass in self.masses)

    @property
    def uncharged(self) -> bool:
        return isinstance(self.potential, NamedPotential) and 0 in self.charges

    @property
    def core_angle(self) -> float:
        return (self.core or 0.0) / self.radius

    @property
    def cusp(self) -> float:
        """dP/dd at contact, on the diagonal and at n = inf."""
        return 0.0 - 2 * self.potential.coulomb_charge / self.diffusion

    def spreads(self, time: float) -> tuple[float, float]:
        """time / (2 m a^2) for each particle: the time in exp(time * Laplacian) at radius 1."""
        first, second = (time / (2 * mass * self.radius**2) for mass in self.masses)
        return first, second

    def step(self, time: float) -> float:
        """The angle by which the separation wanders in this time, along each axis."""
        return math.sqrt(2 * sum(self.spreads(time)))

    def energy(self, theta: Floats) -> Floats:
        """phi; but +inf inside the core of a function, which is not known there."""
        wall = self.potential.core / self.radius if isinstance(self.potential, Survey) else 0.0
        return np.where(theta < wall, np.inf, self.potential(theta))

    def end_point(self, theta: Floats, tau: float, model: str = "sphere") -> Floats:
        """tau phi, the share of the path's ends in P; infinite inside a hard core."""
        if model == "listing":  # its core only drops paths
            return tau * self.energy(theta)
        return np.where(theta < self.core_angle, np.inf, tau * self.potential(theta))

    def keywords(self) -> dict[str, Any]:
        """The arguments that describe this system."""
        return {
            "radius": self.radius,
            "masses": self.masses,
            "charges": self.charges,
            "potential": self.potential.argument,
            "core": self.core,
            **({"features": self.features} if self.features else {}),
        }

    def as_in_checkpoint(self, stored: Any) -> Self:
        """Known as the `stored` entry for the potential would know it."""
        if not isinstance(self.potential, Survey):
            return self
        return replace(self, potential=as_in_checkpoint(self.potential, stored))

    def without_function(self) -> Self:
        """For another process, which needs only the survey."""
        if not isinstance(self.potential, Survey):
            return self
        return replace(self, potential=replace(self.potential, function=None))

    def named_potential(self, user: str) -> NamedPotential:
        if not isinstance(self.potential, NamedPotential):
            raise ValueError(
                f"potential is a function, which {user} cannot take; "
                "name a potential, or use method='spectral' or 'bridge'"
            )
        return self.potential

    def singular_power(self, tau: float) -> float:
        """p where exp(-tau phi) grows as 1 / d^p, at contact or the antipode; inf if faster.

        A bead's integral needs p < 2, and a Monte Carlo estimate's variance p < 1.
        """
        contact, antipode = self.potential.singular_powers(tau)
        return antipode if self.core else max(contact, antipode)

    def check_integral(self, t: float, n: float) -> None:
        """Refuse a path integral that does not exist."""
        if math.isinf(n) or n == 1:
            return
        if isinstance(self.potential, Survey) and (place := self.potential.bottomless(t / n)):
            raise ValueError(
                f"potential={describe(self.potential.argument)} falls without bound "
                f"at d={place:.6g}, so the integral diverges; soften it there"
            )
        if (power := self.singular_power(t / n)) < 2:
            return
        given = self.potential.argument
        cause = f"potential={describe(given)}" if callable(given) else f"charges={self.charges}"
        if math.isinf(self.potential.singular_powers(t / n)[1]):
            raise ValueError(
                f"with {cause} the integral at n={n} diverges at the antipode; "
                "soften the potential there, or take n=inf"
            )
        if math.isinf(power):
            raise ValueError(
                f"with {cause} the particles attract, so the integral at n={n} diverges at "
                "contact; give a hard core, such as core=0.1, or take n=inf, which needs none"
            )
        raise ValueError(
            f"with t={t}, n={n} and {cause} the integral diverges at the "
            f"potential's logarithmic singularity; take n above {n * power / 2:.6g}, or n=inf"
        )


def checked_features(features: Any, radius: float) -> tuple[float, ...]:
    if features is None:
        return ()
    top = math.pi * radius
    distances = np.ravel(check.between("features", features, top, f"[0, pi a] = [0, {top:.6g}]"))
    if len(distances) > _MOST_FEATURES:
        raise ValueError(f"features has {len(distances)} entries; give at most {_MOST_FEATURES}")
    return tuple(distances.tolist())


def checked_links(n: Any) -> float:
    """The number of links: an int, or infinity."""
    if check.real("n", n) == math.inf:
        return math.inf
    try:
        return check.whole("n", n, 1, MOST_LINKS)
    except ValueError as error:
        raise ValueError(f"{error}, or inf") from None
