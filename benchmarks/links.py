"""The end-point approximation against the exact action, over the links of a thermal pair."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

import pcdmx

LINKS = 1500
PAIRS = {"e-e": {}, "e-p (fixed)": {"masses": (math.inf, 1), "charges": (1, -1)}}


def free_steps(
    start: np.ndarray, tau: float, mass: float, random: np.random.Generator
) -> np.ndarray:
    if math.isinf(mass):
        return start
    grid = np.linspace(0, min(math.pi, 3.7 * math.sqrt(tau / mass)), 2000)  # 99.9% of the steps
    chance = np.cumsum(pcdmx.free_density(grid, tau, mass=mass) * np.sin(grid))
    angle = np.interp(random.random(len(start)), chance / chance[-1], grid)
    axis = np.cross(start, random.normal(size=start.shape))
    return Rotation.from_rotvec(axis * (angle / np.linalg.norm(axis, axis=1))[:, None]).apply(start)


def polar(vectors: np.ndarray) -> np.ndarray:
    x, y, z = vectors.T
    return np.c_[np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]


def main() -> None:
    random = np.random.default_rng(1)
    print("radius 1; links weighted by exp(-P); RMS of P, end-point error, primitive error")
    for name, system in PAIRS.items():
        for tau in (0.125, 0.25, 0.5, 1, 2):
            starts = [Rotation.random(LINKS, rng=random).apply([0, 0, 1]) for _ in range(2)]
            masses = system.get("masses", (1, 1))
            ends = [free_steps(r, tau, m, random) for r, m in zip(starts, masses, strict=True)]
            exact = pcdmx.action(
                *map(polar, starts + ends), tau, math.inf, **system, tol=1e-4
            ).value
            d = np.arccos([np.sum(first * second, axis=1) for first, second in (starts, ends)])
            end_point = pcdmx.tabulate(tau, math.inf, **system)(d).mean(axis=0)
            primitive = math.prod(system.get("charges", (1, 1))) * np.mean(tau / d, axis=0)
            squares = np.square([exact, end_point - exact, primitive - exact])
            rms = np.sqrt(np.average(squares, axis=1, weights=np.exp(-exact)))
            print(f"{name:12} tau = {tau:5}:", *(f"{value:.3f}" for value in rms))
