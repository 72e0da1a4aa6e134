"""Slow direct sums, which share no code with pcdmx."""

import numpy as np
from numpy.polynomial.legendre import leggauss, legval


def gauss(low, high, count):
    nodes, weights = leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def kernel(cosine, spread):
    degree = np.arange(int(np.sqrt(40 / spread)) + 3)
    return legval(cosine, (2 * degree + 1) * np.exp(-spread * degree * (degree + 1)) / (4 * np.pi))


def fixed_centre_action(theta, t, phi, core=0.0, mass=1.0):
    """P at n = 2 on the unit sphere, for one particle round a fixed one."""
    polar, weights = gauss(core, np.pi, 400)
    azimuth = np.linspace(0, 2 * np.pi, 200, endpoint=False)[:, None]
    cosine = np.cos(theta) * np.cos(polar) + np.sin(theta) * np.sin(polar) * np.cos(azimuth)
    inner = (kernel(cosine, t / (4 * mass)) ** 2).mean(axis=0) * 2 * np.pi
    rho = np.sum(weights * np.sin(polar) * inner * np.exp(-t / 2 * phi(polar)))
    return t / 2 * phi(theta) - np.log(rho / kernel(1.0, t / (2 * mass)))


def square_action(distance, t, side, masses):
    """P at n = 2 for unit charges on a periodic square, by the density of the middle separation."""
    x, weights = (
        np.concatenate(pair)
        for pair in zip(gauss(-side / 2, 0, 150), gauss(0, side / 2, 150), strict=True)
    )
    waves = 2 * np.pi / side * np.arange(-60, 61)
    grid = np.linspace(0, side, 512, endpoint=False)
    transform = np.ones(len(waves))
    for mass in masses:
        images = grid[:, None] + side * np.arange(-12, 13)
        middle = np.exp(-mass * images**2 / t).sum(axis=1) ** 2
        transform *= np.cos(np.outer(waves, grid)) @ middle / middle.sum()

    def density(offset):
        return weights * (np.cos(np.outer(x - offset, waves)) @ transform) / side

    boltzmann = np.exp(-t / 2 / np.hypot(x[:, None], x))
    return t / 2 / distance - np.log(density(distance) @ boltzmann @ density(0))
