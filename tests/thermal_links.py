"""Links of a thermal pair, drawn with none of the code that the fit uses."""

import math

import numpy as np
import slow_elements
import slow_sums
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
    sines = np.linalg.norm(np.cross(vectors[::2], vectors[1::2]), axis=-1)
    return table.parameters["radius"] * np.arctan2(sines, cosines)


def rms_errors(table, vectors, exact):
    """Of `link`, and of the end points, over links weighted by exp(-P)."""
    at_ends = table(distances(table, vectors))
    squares = np.square([table.link(*polar(vectors)) - exact, at_ends.mean(axis=0) - exact])
    return np.sqrt(np.average(squares, axis=1, weights=np.exp(at_ends[0] - exact)))


def of_every_length(table, count, seed):
    """Links that start at the table's rows, which crowd at its features, or inside a core.

    Their steps are from a tenth of a thermal length to the whole sphere, and a third of them aim
    at the other particle.
    """
    p, random = table.parameters, np.random.default_rng(seed)
    rows = np.interp(random.random(count), np.linspace(0, 1, len(table.theta)), table.theta)
    first = Rotation.random(count, rng=random).apply([0, 0, 1])
    starts, ends = [first, turned(first, rows, random)], []
    for start, other, mass in zip(starts, starts[::-1], p["masses"], strict=True):
        length = math.sqrt(p["t"] / mass) / p["radius"]
        step = np.minimum(length * 10 ** random.uniform(-1, 1.5, count), math.pi)
        aim = np.where(random.random((count, 1)) < 1 / 3, other, 0)
        axis = np.cross(start, aim + 0.1 * rows[:, None] * random.normal(size=start.shape))
        axis *= (step / np.linalg.norm(axis, axis=1))[:, None]
        ends.append(Rotation.from_rotvec(axis).apply(start) if length else start)
    return np.array([*starts, *ends])


def free_action(table, vectors):
    """-ln(rho_0(R, R') / rho_0(R, R)); infinite where that underflows."""
    p, total = table.parameters, 0
    for start, end, mass in zip(vectors[:2], vectors[2:], p["masses"], strict=True):
        if mass < math.inf:
            step = 2 * np.arcsin(np.minimum(np.linalg.norm(start - end, axis=1) / 2, 1))
            density = pcdmx.free_density(np.r_[0, step], p["t"], mass=mass, radius=p["radius"])
            with np.errstate(divide="ignore"):
                total += np.log(density[0]) - np.log(density[1:])
    return total


def lower_bounds(table, vectors, potential):
    """Those of Feynman and Kac, and of Cauchy and Schwarz."""
    p = table.parameters
    scan = np.linspace(p["core"] or 0, math.pi * p["radius"], 200_001)[1:]
    at_ends = table(distances(table, vectors)).mean(axis=0)
    with np.errstate(invalid="ignore"):
        by_ends = np.where(np.isinf(at_ends), np.inf, at_ends - free_action(table, vectors))
    return p["t"] * potential(np.r_[scan, scan[0] * np.geomspace(1e-9, 1, 30)]).min(), by_ends


def slow_action(case, vectors):
    """For a case of random_potentials.py with an infinite mass; NaN where rho has no digits."""
    fixed = int(case.masses[1] == math.inf)
    centre, start, end = vectors[fixed], vectors[1 - fixed], vectors[3 - fixed]
    heights = np.sum(centre * [start, end], axis=-1)
    across = [start, end] - heights[..., None] * centre
    ends = np.arctan2(np.linalg.norm(across, axis=-1), heights)
    turn = np.arctan2(np.linalg.norm(np.cross(*across), axis=1), np.sum(np.prod(across, axis=0), 1))

    def u(angle):
        return case.t * case.potential(case.radius * angle)

    sigma, breakpoints = case.thermal_length, np.array(case.breakpoints) / case.radius
    wall = slow_elements.wall(u, case.core / case.radius, math.pi, sigma, 15)
    edges = slow_elements.mesh(u, wall, math.pi, breakpoints, sigma, 11, True)
    elements = slow_elements.Elements(u, edges, sigma, 11, True)
    with np.errstate(all="ignore"):
        rho = slow_sums.fixed_centre(elements, *np.maximum(ends, wall), turn, 22)[0]
        step = 2 * np.arcsin(np.minimum(np.linalg.norm(start - end, axis=1) / 2, 1))
        action = np.log(pcdmx.free_density(step, sigma**2) / rho)
    return np.where(rho > 1e-7 * rho.max(), action, np.nan)
