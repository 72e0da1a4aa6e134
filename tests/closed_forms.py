"""Exact results that share no code with pcdmx."""

import numpy as np
from scipy.integrate import quad
from scipy.special import expit


def plane_contact_action(coupling):
    """P(0) on the open plane, for g = Z1 Z2 sqrt(t / lambda)."""

    def scattering(q):
        return 4 * q * np.exp(-(q**2)) * expit(-np.pi * coupling / q)

    m = np.arange(200_000) + 0.5
    bound = np.sum(coupling**2 * np.exp(coupling**2 / (4 * m**2)) / m**3) if coupling < 0 else 0
    return -np.log(quad(scattering, 0, 12, epsabs=0, epsrel=1e-12, limit=200)[0] + bound)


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
