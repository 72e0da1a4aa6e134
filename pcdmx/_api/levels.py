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
from pcdmx._support.errstate import default_errstate
from pcdmx._support.problems import warn_of
from pcdmx._support.version import __version__

_MOST_LEVELS = 200
_LARGEST_MOMENTUM = 200
_POINTS_AN_ELEMENT = 96  # the trapezoidal rule then has six digits
_FEWEST_POINTS = 8  # an element, where the result would be too large: four to a node
_MOST_VALUES = 25_000_000  # of the wave functions: 200 MB, which a result copies once
_LARGE_ENERGY = 1000  # hartree; above it, rounding would come near the default tol


@default_errstate
def levels(
    momentum: int,
    count: int,
    *,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str | Function = "geodesic",
    features: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    tol: float = 1e-8,
    threads: int | None = None,
    version: str | None = None,
) -> Levels:
    """The `count` lowest states of two distinguishable particles, of both parities.

    Parameters
    ----------
    momentum
        The total angular momentum L; each level stands for 2L + 1 states. Where one mass is
        infinite, it is m about that particle, as in the paper's Appendix B.
    count
        How many levels, at most 200.
    radius, masses, charges, potential, features, threads
        As in `tabulate`.
    theta
        Angles for the wave functions. By default, a grid from 0 to pi that resolves them.
    tol
        A bound on the error of each energy, in hartree. Above 1000 hartree it grows with them.
    version
        Not used. It is taken so that `levels(**result.parameters)` works.

    Returns
    -------
    Levels
        The energies with their errors and parities, and the wave functions.

    Raises
    ------
    ValueError
        At once, if `momentum` and `count` together would take minutes or gigabytes.

    Warns
    -----
    ConvergenceWarning
        If a level missed `tol`.

    Examples
    --------
    Two electrons with the chord potential have E = 1 on a sphere of radius sqrt(3) / 2:

    >>> spherium = pcdmx.levels(0, 3, radius=math.sqrt(3) / 2, potential="chord")
    >>> print(spherium.energies[0].round(8), spherium.parity[0])
    1.0 1
    """
    system = System.checked(radius, masses, charges, potential, None, features)
    if system.core:
        raise ValueError(
            f"potential is +inf within d={system.core}, but levels takes no hard core; "
            "give a steep repulsion instead"
        )
    fixed_centre = math.inf in system.masses
    momentum = check.whole(
        "momentum", momentum, -_LARGEST_MOMENTUM * fixed_centre, _LARGEST_MOMENTUM
    )
    count = check.whole("count", count, 1, _MOST_LEVELS)
    tol = check.positive("tol", tol)
    angles = None if theta is None else np.ravel(check.angles("theta", theta))
    projections = np.arange(momentum if fixed_centre else -momentum, momentum + 1)
    room = _MOST_VALUES // (count * len(projections))
    if angles is not None and len(angles) > room:
        raise ValueError(
            f"theta has {len(angles)} angles, but with momentum={momentum} and count={count} "
            f"the wave functions have room for {room}"
        )
    unit = system.diffusion / system.radius**2
    pair = Pair.of(system, 1 / unit)

    def allowed(energy: float) -> float:
        return tol * max(1 / unit, energy / _LARGE_ENERGY)

    with start_workers(Options.checked(threads)) as workers:
        spectrum, error = lowest_states(pair, abs(momentum), count, allowed, workers)

    mesh, coefficients = spectrum.mesh, spectrum.coefficients
    given = {} if angles is None else {"theta": tuple(angles.tolist())}
    if angles is None:
        elements = len(mesh.edges) - 1
        points = int(np.clip(room // elements, _FEWEST_POINTS, _POINTS_AN_ELEMENT))
        places = np.arange(elements * points + 1) / points
        angles = np.interp(places, np.arange(len(mesh.edges)), mesh.edges)
    wave_functions = np.zeros((count, len(projections), len(angles)))
    unreached, functions = (len(projections) - coefficients.shape[1]) // 2, mesh.sparse_at(angles)
    for values, state in zip(wave_functions, coefficients, strict=True):
        sign = _leading_sign(mesh.on_nodes(state.T).T)
        values[unreached : len(values) - unreached] = sign * (functions @ state.T).T
    missed = np.flatnonzero(~(error <= allowed(np.abs(spectrum.energies).max())))
    cause = (
        "rounding errors are larger"
        if spectrum.rounding > error.max() / 4
        else "finer meshes came no closer"
    )
    result = Levels(
        energies=unit * spectrum.energies,
        error=unit * error,
        parity=None if fixed_centre else spectrum.parities * (-1) ** momentum,
        theta=angles,
        distance=system.radius * angles,
        projections=projections,
        wave_functions=wave_functions,
        problems=(f"{len(missed)} levels missed tol={tol:g}: {cause}",) if len(missed) else (),
        parameters={"momentum": momentum, "count": count, "tol": tol, "version": __version__}
        | {name: value for name, value in system.keywords().items() if name != "core"}
        | given,
    )
    warn_of(result.problems)
    return result


def _leading_sign(values: Floats) -> float:
    """The sign that makes a state's first sizeable lobe positive."""
    sizes = np.abs(values).ravel()
    return float(np.sign(values.flat[np.argmax(sizes > 1e-3 * sizes.max())]))


@default_errstate
def cusp(
    *,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str | Function = "geodesic",
    features: ArrayLike | None = None,
) -> float:
    """dP/dd at contact, for the exact action on the diagonal, at any t and radius.

    It is -2 Z1 Z2 / lambda for the 1 / d potentials, with lambda = 1 / (2 m1) + 1 / (2 m2), and
    0 for the logarithmic ones. For a function, Z1 Z2 is the limit of d phi(d).

    Parameters
    ----------
    radius, masses, charges, potential, features
        As in `tabulate`.

    Returns
    -------
    float
        The slope, per bohr.

    Examples
    --------
    >>> pcdmx.cusp(), pcdmx.cusp(masses=(math.inf, 1), charges=(1, -1))
    (-2.0, 4.0)
    """
    system = System.checked(radius, masses, charges, potential, None, features)
    if system.core or math.isnan(system.cusp):
        function: Any = potential
        fault = f"has a wall at d={system.core}" if system.core else "is more singular than 1 / d"
        raise ValueError(
            f"potential={describe(function)} {fault}, so P has no finite slope at contact"
        )
    return system.cusp
