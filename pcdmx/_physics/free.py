"""The density matrix of one free particle on a sphere."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import ArrayLike

from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats
from pcdmx._support.errstate import default_errstate

# ln(2 pi t rho / m) in powers of t R / m, from Bastianelli and Corradini as the paper quotes them.
_DIAGONAL_SERIES = (
    0,
    1 / 12,
    1 / 2 / math.factorial(6),
    16 / math.factorial(9),
    59 / 4 / math.factorial(10),
    58 / 3 / math.factorial(11),
    550789 / 1260 / math.factorial(13),
    46838 / 45 / math.factorial(14),
    596004707 / 720 / math.factorial(17),
)
_NODES, _WEIGHTS = legendre.leggauss(28)  # for ten digits of Mehler's integral


@default_errstate
def free_density(theta: ArrayLike, t: float, *, mass: float = 1.0, radius: float = 1.0) -> Any:
    """The exact one-particle kernel between points an angle `theta` apart, per unit area.

    rho = sum_l (2l + 1) P_l(cos theta) exp(-t l (l + 1) / (2 m a^2)) / (4 pi a^2), which
    integrates to 1 over the surface. It keeps ten digits, however far out in its tail.

    Parameters
    ----------
    theta
        Angles in [0, pi], of any shape.
    t, mass, radius
        The imaginary time, the particle's mass m and the sphere's radius a, in atomic units.

    Returns
    -------
    float or ndarray
        rho in 1 / bohr^2, with the shape of `theta`.

    Examples
    --------
    After a long time the particle is anywhere, with the density 1 / (4 pi a^2):

    >>> print((4 * math.pi * pcdmx.free_density([0, math.pi], 30)).round(9))
    [1. 1.]
    """
    angle = check.angles("theta", theta)
    return (np.exp(log_kernel(angle, _spread(t, mass, radius))) / radius**2)[()]


@default_errstate
def free_series(t: float, *, mass: float = 1.0, radius: float = 1.0) -> float:
    """The kernel's diagonal from its series through t^8, which runs in t R / m with R = 2 / a^2.

    The series is asymptotic: good to 1e-9 at t = m a^2 / 2, and useless past a few m a^2.

    Parameters
    ----------
    t, mass, radius
        The imaginary time, the particle's mass m and the sphere's radius a, in atomic units.

    Returns
    -------
    float
        rho at theta = 0, in 1 / bohr^2. It tends to the plane's m / (2 pi t) at short times.

    Examples
    --------
    >>> math.isclose(pcdmx.free_series(0.2), pcdmx.free_density(0, 0.2), rel_tol=1e-10)
    True

    References
    ----------
    R. Fantoni, "Diagonal Pair Coulomb Density Matrix on a Sphere: a numerical study", which takes
    the coefficients from Bastianelli and Corradini.
    """
    spread = _spread(t, mass, radius)
    exponent = polynomial.polyval(4 * spread, _DIAGONAL_SERIES)
    if exponent > 600:
        raise ValueError(f"t={t} is far past m a^2, where the series fails; use free_density")
    return math.exp(exponent) * mass / (2 * math.pi * t)


def _spread(t: float, mass: float, radius: float) -> float:
    return check.scale("t", t) / (
        2 * check.scale("mass", mass) * check.scale("radius", radius) ** 2
    )


def log_kernel(theta: Floats, spread: float) -> Floats:
    """ln of the kernel of exp(spread * Laplacian) on the unit sphere."""
    if spread > 0.25:  # the series then keeps twelve digits, even at the antipode
        degree = np.arange(16)
        terms = (2 * degree + 1) * np.exp(-spread * degree * (degree + 1)) / (4 * np.pi)
        return np.log(legendre.legval(np.cos(theta), terms))
    angles = np.ravel(theta)
    parts = np.array_split(angles, len(angles) // 128 + 1)  # larger ones keep asking for memory
    return np.concatenate([_log_mehler(part, spread) for part in parts]).reshape(np.shape(theta))


def kinetic_action(theta: Floats, spread: float) -> Floats:
    """-d ln(kernel) / d ln(spread), which is the time times a link's kinetic energy."""
    step = 1e-4
    shorter, longer = (log_kernel(theta, spread * (1 + sign * step)) for sign in (-1, 1))
    # Differencing in 1 / spread is exact for the Gaussian part, however large that is.
    return (shorter - longer) * (1 - step**2) / (2 * step)


def _log_mehler(theta: Floats, spread: float) -> Floats:
    """Mehler's integral over geodesics of length u from theta to pi, and their images 2 pi - u.

    With cos(u / 2) = cos(theta / 2) cos(psi), the kernel is 2 exp(s / 4) / (4 pi s)^(3/2) times
    the integral over psi of [u exp(-u^2 / 4s) + its image] / sin(u / 2). All terms are positive.
    """
    sine, cosine = np.sin(theta / 2), np.cos(theta / 2)
    reach = 144 * spread / (np.sqrt(theta**2 + 144 * spread) + theta)  # to a factor exp(-36)
    covered = np.sin(reach / 2) * np.sin(theta + reach / 2) / cosine**2
    last = np.arcsin(np.sqrt(np.where(theta + reach < np.pi, np.minimum(covered, 1), 1)))
    psi = last * (_NODES[:, None] + 1) / 2
    gain = (cosine * np.sin(psi)) ** 2
    sine_u, cosine_u = np.sqrt(sine**2 + gain), cosine * np.cos(psi)
    excess = 2 * np.arcsin(gain / (sine_u * cosine + cosine_u * sine))  # u - theta
    u = theta + excess
    image = (2 * np.pi - u) * np.exp(-2 * np.pi * np.arctan2(cosine_u, sine_u) / spread)
    terms = _WEIGHTS[:, None] * (u + image) * np.exp(-excess * (u + theta) / (4 * spread)) / sine_u
    total = sum(terms)  # in one order, whatever the number of angles
    prefactor = spread / 4 - 1.5 * math.log(4 * math.pi * spread)
    return np.log(total * last) - theta**2 / (4 * spread) + prefactor
