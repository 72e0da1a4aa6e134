"""Links of a thermal pair, drawn with none of the code that the fit uses."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

import pcdmx

SYSTEM = ("radius", "masses", "charges", "potential", "core")


def polar(vectors):
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)], axis=-1)


def turned(start, angle, random):
    """Each vector, moved by its angle in a random direction."""
    axis = np.cross(start, random.normal(size=start.shape))
    return Rotation.from_rotvec(axis * (angle / np.linalg.norm(axis, axis=1))[:, None]).apply(start)


def _angles(grid, density, count, random):
    chance = np.cumsum(density * np.sin(grid))
    return np.interp(random.random(count), chance / chance[-1], grid)


def _free_steps(start, spread, random):
    if spread == 0:
        return start
    grid = np.linspace(0, min(math.pi, 3.5 * math.sqrt(spread)), 2000)  # 99.8% of the steps
    density = pcdmx.free_density(grid, spread)
    return turned(start, _angles(grid, density, len(start), random), random)


def drawn(table, count, seed):
    """Vectors [r1, r2, r1p or r2p, link, xyz]: they start as exp(-P) has it, and step freely."""
    p, random = table.parameters, np.random.default_rng(seed)
    grid = np.linspace(0, math.pi, 20_001)
    action = table(p["radius"] * grid)
    first = Rotation.random(count, rng=random).apply([0, 0, 1])
    second = turned(first, _angles(grid, np.exp(action.min() - action), count, random), random)
    spreads = [p["t"] / (mass * p["radius"] ** 2) for mass in p["masses"]]
    ends = [_free_steps(r, s, random) for r, s in zip((first, second), spreads, strict=True)]
    return np.array([first, second, *ends])


def exact_action(table, vectors, tol=1e-5):
    system = {name: table.parameters[name] for name in SYSTEM}
    return pcdmx.action(*polar(vectors), table.parameters["t"], math.inf, **system, tol=tol).value


def distances(table, vectors):
    """At the start and at the end."""
    cosines = np.sum(vectors[::2] * vectors[1::2], axis=-1)
    return table.parameters["radius"] * np.arccos(cosines.clip(-1, 1))


def rms_errors(table, vectors, exact):
    """Of `link`, and of the end points, over links weighted by exp(-P)."""
    at_ends = table(distances(table, vectors))
    squares = np.square([table.link(*polar(vectors)) - exact, at_ends.mean(axis=0) - exact])
    return np.sqrt(np.average(squares, axis=1, weights=np.exp(at_ends[0] - exact)))
