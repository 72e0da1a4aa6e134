"""The share of N - 1 that restricted/action.pxd adds to 1 / x^2, from the mean defect of a link.

While one particle moves, the determinant at a link's later end is the integral of that at its
earlier end, times the free kernel and the chance of meeting no node. The defect is by how much
the formula's chance breaks that law. It is taken by quadrature, on an ideal gas's paths.
"""

import warnings

import numpy as np

import pcdmx

COUNT, T = 12, 1.3  # an eighth of the Fermi temperature
SHARES = np.array([0, 1 / 9, 0.2])
COSINES = np.linspace(-1, 1, 8001)


def kernel(points: np.ndarray, references: np.ndarray, spread: float) -> np.ndarray:
    """K and its slope in the cosine, as [2, chain, point, reference]."""
    logarithm = np.log(pcdmx.free_density(np.arccos(COSINES), 2 * spread))
    cosines = points @ references.swapaxes(1, 2)
    values = np.exp(np.interp(cosines, COSINES, logarithm))
    return np.array([values, values * np.interp(cosines, COSINES, np.gradient(logarithm, COSINES))])


def end(points: np.ndarray, references: np.ndarray, spread: float, c: np.ndarray) -> tuple:
    """The determinant [chain, point], and the distance to its node for each share."""
    values, slopes = kernel(points, references, spread)
    parts = [np.maximum(sign * c[:, None], 1e-100) for sign in (1, -1)]
    p, q = (np.sum(part * values, axis=-1, keepdims=True) for part in parts)
    gradient = np.cross(points, (parts[0] * slopes / p - parts[1] * slopes / q) @ references)
    phi = np.log(p / q)[..., 0]
    bent = np.sum(gradient**2, axis=-1) + (COUNT - 1) * np.multiply.outer(SHARES, phi**2)
    return (p - q)[..., 0], phi / np.sqrt(bent)


def defect(paths: np.ndarray, link: int, spread: float) -> np.ndarray:
    """The mean over chains and particles, for each share."""
    steps = np.sqrt(spread / 2) * (np.arange(-8, 9) + 1e-6)
    east, north = (each.reshape(-1, 1) for each in np.meshgrid(steps, steps))
    angle = np.hypot(east, north)
    weights = (pcdmx.free_density(angle, 2 * spread) * np.sinc(angle / np.pi))[:, 0]
    references, found = paths[:, :, 0], []
    early, late = (kernel(paths[:, :, k], references, k * spread)[0] for k in (link, link + 1))
    for i in range(COUNT):
        c = np.linalg.inv(np.concatenate([late[:, :i], early[:, i:]], axis=1))[:, :, i]
        point = paths[:, i, link + 1, None]
        across = np.linalg.svd(point)[2]
        around = np.cos(angle) * point + np.sinc(angle / np.pi) * (
            east * across[:, 1:2] + north * across[:, 2:]
        )
        before, x = end(around, references, link * spread, c)
        chance = -np.expm1(-abs(x * end(point, references, (link + 1) * spread, c)[1]) / spread)
        found.append((np.maximum(before, 0) * chance) @ weights / (before @ weights) - 1)
    return np.mean(found, axis=(0, 2))


def main() -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)  # only the paths are wanted
    print("defect / (tau E_Fermi)^(5/2), for the shares", SHARES.round(3))
    for slices in (32, 64):
        gas, spread = [pcdmx.Species(1, 0, COUNT, statistics="fermi")], T / (2 * slices)
        paths = pcdmx.simulate(gas, T, slices, nodes="free", sweeps=2, warmup=40, rng=1).paths
        links = range(1, slices // 2, slices // 16)
        mean = np.mean([defect(paths, link, spread) for link in links], axis=0)
        print(f"  {slices} slices", (mean / (COUNT * spread) ** 2.5).round(3))
