"""Slow direct sums, which share no code with pcdmx."""

import numpy as np
from numpy.polynomial.legendre import leggauss, legval
from scipy.special import ive, sph_legendre_p_all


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


def fixed_centre_rare_action(theta, t, links, phi, mass):
    """P to about 0.01, from a short-time kernel that keeps its digits on the rarest paths."""
    spread = t / (2 * mass * links)
    polar, weights = gauss(0, np.pi, 150)
    places, azimuth = np.r_[theta, polar], np.linspace(0, 2 * np.pi, 128, endpoint=False)
    along, across = (np.outer(f(places), f(places)) for f in (np.cos, np.sin))
    angle = np.arccos(np.clip(along + across * np.cos(azimuth)[:, None, None], -0.999, 1))
    step = np.exp(spread / 3 - angle**2 / (4 * spread)) / np.sqrt(np.sinc(angle / np.pi))
    step = np.fft.fft(step, axis=0).real / (2 * spread * len(azimuth))
    boltzmann = np.r_[0, weights * np.sin(polar) * np.exp(-t / links * phi(polar))][:, None]
    state = step[:, :, :1]
    for _ in range(links - 1):
        state = step @ (boltzmann * state)
    rho = state[:, 0, 0].sum() / (2 * np.pi)
    return t / links * phi(theta) - np.log(rho / kernel(1.0, t / (2 * mass)))


def fixed_centre_link(start, end, t, links, phi, mass=1.0):
    """P between points (theta, phi) round a fixed centre at the pole, by transfer matrices."""
    spread = t / (2 * mass * links)
    top = int(np.sqrt(45 / spread)) + 3
    polar, weights = gauss(0, np.pi, 300)
    boltzmann = 2 * np.pi * weights * np.sin(polar) * np.exp(-t / links * phi(polar))
    harmonics = sph_legendre_p_all(top, top, np.r_[start[0], end[0], polar])[0]
    free = np.exp(-spread * np.arange(top + 1) * np.arange(1, top + 2))
    rho = np.zeros(2)
    for m in range(top + 1):
        first, last, inner = harmonics[:, m, 0], harmonics[:, m, 1], harmonics[:, m, 2:]
        state = free * first
        for _ in range(links - 1):
            state = free * (inner @ (boltzmann * (state @ inner)))
        phase = (1 + (m > 0)) * np.cos(m * (end[1] - start[1]))
        rho += phase * np.array([last @ state, last @ (free**links * first)])
    return t / links * (phi(start[0]) + phi(end[0])) / 2 - np.log(rho[0] / rho[1])


def plane_action(distance, t, links, reduced_mass):
    """P for unit charges in the plane, by a transfer matrix for each angular momentum."""
    tau = t / links
    variance = tau / reduced_mass
    r, weights = gauss(0, distance + 8 * np.sqrt(links * variance), 100)
    r, weights = np.r_[distance, r], np.r_[0, weights * r * np.exp(-tau / r)]
    gaussian = np.exp(-((r[:, None] - r) ** 2) / (2 * variance)) / variance
    rho = 0
    for m in range(25):
        link = gaussian * ive(m, np.outer(r, r) / variance)
        rho += (1 + (m > 0)) * (np.linalg.matrix_power(link * weights, links - 1) @ link)[0, 0]
    return tau / distance - np.log(rho * links * variance)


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


def transfer_energy(table, slices):
    """The end-point action's energy about a fixed centre, by powers of its transfer matrix."""
    tau, radius = table.parameters["t"], table.parameters["radius"]
    nodes, weights = np.polynomial.legendre.leggauss(500)
    theta = (nodes + 1) * np.pi / 2
    weights = weights * np.pi**2 * np.sin(theta)
    rate = tau * np.interp(theta, table.theta, table.action_dt)
    degree = np.arange(int(radius * np.sqrt(50 / tau)))
    top = min(degree[-1], int(radius * np.sqrt(40 / (tau * slices))) + 2)
    harmonics = sph_legendre_p_all(degree[-1], top, theta)[0]

    def log_partition(stretch):
        half = np.exp(-tau * (1 + stretch) * degree * (degree + 1) / (4 * radius**2))[:, None]
        boltzmann = weights * np.exp(-table(radius * theta) - stretch * rate)
        total = 0
        for m in range(top + 1):
            basis = half * harmonics[:, m]
            total += (1 + (m > 0)) * np.sum(
                np.linalg.eigvalsh(basis * boltzmann @ basis.T) ** slices
            )
        return np.log(total)

    return (log_partition(-1e-4) - log_partition(1e-4)) / (2e-4 * tau * slices)
