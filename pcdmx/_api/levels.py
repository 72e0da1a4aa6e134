"""`levels` and `cusp`: the pair's stationary states, and its behaviour at contact."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx._physics.potentials import Function
from pcdmx._physics.system import System
from pcdmx._results.levels import Levels
from pcdmx._running import Options
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.levels import lowest_states
from pcdmx._spectral.workers import start_workers
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, describe
from pcdmx._support.problems import warn_of
from pcdmx._support.version import __version__

_MOST_LEVELS = 200
_LARGEST_MOMENTUM = 200
_POINTS_AN_ELEMENT = 96


def levels(
    momentum: int,
    count: int,
    *,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str | Function = "geodesic",
    theta: ArrayLike | None = None,
    tol: float = 1e-8,
    threads: int | None = None,
) -> Levels:
    """The `count` lowest states of two distinguishable charges, of both parities.

    Parameters
    ----------
    momentum
        The total angular momentum L; each level stands for 2L + 1 states. Where one mass is
        infinite, it is m about that particle, as in the paper's Appendix B.
    radius, masses, charges, potential, threads
        As in `tabulate`.
    theta
        Angles for the wave functions. By default, a grid from 0 to pi that resolves them.
    tol
        A bound on the error of each energy, in hartree. Above 1000 hartree it grows with them.
    """
    system = System.checked(radius, masses, charges, potential)
    fixed_centre = math.inf in system.masses
    momentum = check.whole(
        "momentum", momentum, -_LARGEST_MOMENTUM * fixed_centre, _LARGEST_MOMENTUM
    )
    count = check.whole("count", count, 1, _MOST_LEVELS)
    tol = check.positive("tol", tol)
    angles = None if theta is None else np.ravel(check.angles("theta", theta))
    unit = system.diffusion / system.radius**2
    pair = Pair.of(system, 1 / unit)

    def allowed(energy: float) -> float:
        return tol * max(1 / unit, energy / 1000)

    with start_workers(Options.checked(threads)) as workers:
        spectrum, error = lowest_states(pair, abs(momentum), count, allowed, workers)

    mesh, coefficients = spectrum.mesh, spectrum.coefficients
    if angles is None:
        places = np.arange((len(mesh.edges) - 1) * _POINTS_AN_ELEMENT + 1) / _POINTS_AN_ELEMENT
        angles = np.interp(places, np.arange(len(mesh.edges)), mesh.edges)
    wave_functions = _leading_signs(coefficients @ mesh.values.T) * coefficients @ mesh.at(angles).T
    missed = np.flatnonzero(~(error <= allowed(np.abs(spectrum.energies).max())))
    cause = "the potential is too rough, the momentum too large or tol too near rounding"
    result = Levels(
        energies=unit * spectrum.energies,
        error=unit * error,
        parity=None if fixed_centre else spectrum.parities * (-1) ** momentum,
        theta=angles,
        distance=system.radius * angles,
        projections=np.arange(momentum if fixed_centre else -momentum, momentum + 1),
        wave_functions=wave_functions,
        problems=(f"{len(missed)} levels missed tol={tol:g}: {cause}",) if len(missed) else (),
        parameters={"momentum": momentum, "count": count, "tol": tol, "version": __version__}
        | {name: value for name, value in system.keywords().items() if name != "core"},
    )
    warn_of(result.problems)
    return result


def _leading_signs(values: Floats) -> Floats:
    """The signs that make each state's first sizeable lobe positive."""
    flat = values.reshape(len(values), -1)
    first = np.argmax(np.abs(flat) > 1e-3 * np.abs(flat).max(axis=1, keepdims=True), axis=1)
    return np.sign(flat[np.arange(len(flat)), first])[:, None, None]


def cusp(
    *,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str | Function = "geodesic",
) -> float:
    """dP/dd at contact, for the exact action on the diagonal, at any t and radius.

    It is -2 Z1 Z2 / lambda for the 1 / d potentials, with lambda = 1 / (2 m1) + 1 / (2 m2), and
    0 for the logarithmic ones. For a function, Z1 Z2 is the limit of d phi(d).
    """
    slope = System.checked(radius, masses, charges, potential).cusp
    if math.isnan(slope):
        function: Any = potential
        raise ValueError(
            f"potential={describe(function)} is more singular than 1 / d, so P has no finite "
            "slope at contact"
        )
    return slope
