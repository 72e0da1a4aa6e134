"""Exact results that share no code with pcdmx."""

import numpy as np
from scipy import special
from scipy.integrate import quad
from scipy.special import expit, jv, yv


def plane_contact_action(coupling):
    """P(0) on the open plane, for g = Z1 Z2 sqrt(t / lambda)."""

    def scattering(q):
        return 4 * q * np.exp(-(q**2)) * expit(-np.pi * coupling / q)

    m = np.arange(200_000) + 0.5
    bound = np.sum(coupling**2 * np.exp(coupling**2 / (4 * m**2)) / m**3) if coupling < 0 else 0
    peak = max(np.cbrt(np.pi * coupling / 2), 1)
    found = quad(scattering, 0, peak + 12, epsabs=0, epsrel=1e-12, limit=200, points=[peak])[0]
    return -np.log(found + bound)


def free_energy(t, mass, radius=1):
    """The mean energy of one free particle."""
    if np.isinf(mass):
        return 0
    degree = np.arange(20_000)
    levels = degree * (degree + 1) / (2 * mass * radius**2)
    return np.average(levels, weights=(2 * degree + 1) * np.exp(-t * levels))


def over_sphere(function, bins=1):
    """The integrals of function(theta) sin(theta) over equal bins."""
    nodes, weights = np.polynomial.legendre.leggauss(max(400 // bins, 24))
    theta = (np.arange(bins)[:, None] + (nodes + 1) / 2) * np.pi / bins
    return (function(theta) * np.sin(theta)) @ weights * np.pi / (2 * bins)


def hard_disc_action(d, core, spread):
    """P on the open plane outside a hard core, for lambda t = `spread`, by partial waves."""
    edges = np.r_[0, np.geomspace(1e-6, 0.5, 12), np.arange(1, 6.6, 0.5)] / np.sqrt(spread)
    nodes, weights = np.polynomial.legendre.leggauss(14)
    k = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges) / 2, weights).ravel()
    m = np.arange(int(6 * d / np.sqrt(spread)) + 12)[:, None]
    at_core, at_d = (np.maximum(yv(m, k * r), -1e150) for r in (core, d))
    waves = (jv(m, k * d) * at_core - at_d * jv(m, k * core)) / np.hypot(at_core, jv(m, k * core))
    density = np.where(m > 0, 2, 1).T @ waves**2 @ (weights * k * np.exp(-spread * k**2))
    return -np.log(2 * spread * density.item())


def inverse_square_action(alpha, t, theta):
    """About a fixed centre on the unit sphere, for a unit mass in alpha^2 / (8 sin^2(d / 2))."""

    def density(alpha):
        m, n = np.arange(-30, 31)[:, None, None], np.arange(30)[:, None]
        mu, nu, x = np.hypot(m, alpha), abs(m), np.cos(theta)
        j = n + (mu + nu) / 2
        norm = (2 * j + 1) / 2 * special.poch(n + mu + 1, nu) / special.poch(n + 1, nu)
        states = ((1 - x) / 2) ** mu * ((1 + x) / 2) ** nu * special.eval_jacobi(n, mu, nu, x) ** 2
        return np.sum(np.exp(-t * j * (j + 1) / 2) * norm * states, axis=(0, 1))

    return np.log(density(0) / density(alpha))
