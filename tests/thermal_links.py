"""Links of a thermal pair, drawn with none of the code that the fit uses."""

import functools
import math
import warnings

import numpy as np
import random_potentials
import reference
import slow_elements
import slow_solver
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


def weighted_error(table, vectors, exact):
    """`link_error` by its definition, from those links of `drawn` that have an exact value."""
    at_ends, found = table(distances(table, vectors)), table.link(*vectors)
    with np.errstate(invalid="ignore"):
        lower = np.minimum(found, exact)
        seen = np.isfinite(exact + found)
        common = seen & (free_action(table, vectors) + lower - at_ends.mean(axis=0) < 7)
    squares = np.exp(at_ends[0] - lower)[common] @ (found[common] - exact[common]) ** 2
    return math.sqrt(squares / np.exp(at_ends[0] - exact)[seen].sum())


def from_plane(table, points):
    """Points [..., xy] of the plane that touches the north pole, at the same distance from it."""
    x, y = np.moveaxis(points, -1, 0) / table.parameters["radius"]
    turns = Rotation.from_rotvec(np.c_[-y.ravel(), x.ravel(), np.zeros(x.size)])
    return turns.apply([0, 0, 1]).reshape(*x.shape, 3)


def links_of(t, **system):
    """A table that need meet its tolerance only where P is under 100: no link depends on more."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
        table = pcdmx.tabulate(t, math.inf, **system, off_diagonal=True, tol=1e-3)
    assert np.all(table.error[table.action < 100] <= 1e-3)
    return table


@functools.cache
def flat_table(t, mass, expression, core):
    """For two equal masses, on a sphere of a hundred thermal lengths."""
    system = {"masses": (mass, mass), "radius": 100 * math.sqrt(2 * t / mass), "core": core or None}
    potential = random_potentials.function(expression)
    return links_of(t, **system, potential=potential)


def plane_misses(system):
    """For a system's rows of plane_potentials.csv; relative where P is above 1."""
    table, misses = flat_table(*system), []
    for row in reference.rows("plane_potentials"):
        if plane_system(row) == system:
            turned = row["dp"] * np.array([math.cos(row["angle"]), math.sin(row["angle"])])
            points = np.multiply.outer([0.5, -0.5], [(row["d"], 0), turned]).swapaxes(0, 1)
            found = table.link(*from_plane(table, points.reshape(4, 2)))
            misses.append((found - row["action"]) / max(row["action"], 1))
    return np.array(misses)


def plane_system(row):
    return row["t"], row["mass1"], row["potential"], row["core"]


PLANE_SYSTEMS = list(dict.fromkeys(map(plane_system, reference.rows("plane_potentials"))))
# The system, and the distance of its core.
HELIUM, DISCS = (PLANE_SYSTEMS[0], 2.3), (PLANE_SYSTEMS[-1], 0.5)


def errors_near_core(system, core, count, seed):
    """Of `link`, and of the end points, for a `flat_table`, against the plane.

    The links are thermal and start within five thermal lengths of `core`. None is left out for
    its length, and each counts by the larger of its true and its fitted rho.
    """
    table, random, expression = flat_table(*system), np.random.default_rng(seed), system[2]
    p, breakpoints = table.parameters, random_potentials.BREAKPOINTS.get(expression, ())
    step = math.sqrt(p["t"] / p["masses"][0])
    grid = np.linspace(0, core + 5 * math.sqrt(2) * step, 4001)
    chance = np.cumsum(grid * np.exp(-table(grid)))
    d = np.interp(random.random(count), chance / chance[-1], grid)
    start = np.multiply.outer([0.5, -0.5], np.c_[d, 0 * d])
    points = np.r_[start, start + step * random.normal(size=start.shape)]
    end, vectors = points[2] - points[3], from_plane(table, points)
    pair = {"masses": p["masses"], "core": p["core"] or 0, "breakpoints": breakpoints}
    potential, turn = random_potentials.function(expression), np.arctan2(end[:, 1], end[:, 0])
    exact = slow_solver.plane(potential, p["t"], d, np.hypot(*end.T), turn, **pair)
    at_ends = table(distances(table, vectors))
    found = np.array([table.link(*vectors), at_ends.mean(axis=0)])
    known = np.isfinite(exact.action) & (exact.uncertainty < 1e-3)
    assert np.all(found[0, ~known] > 8), "a link too faint for the reference is not faint"
    found, exact, start = found[:, known], exact.action[known], at_ends[0, known]
    squares = np.exp(start - np.minimum(found, exact)) * (found - exact) ** 2
    return np.sqrt(squares.sum(axis=1) / np.exp(start - exact).sum())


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
    """Those of Feynman and Kac, and of Cauchy and Schwarz, the latter less the table's error."""
    p = table.parameters
    scan = np.linspace(p["core"] or 0, math.pi * p["radius"], 200_001)[1:]
    d = distances(table, vectors)
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)  # of the error that is taken off
        at_ends, error = table(d).mean(axis=0), table.error_at(d).mean(axis=0)
        by_ends = np.where(np.isinf(at_ends), np.inf, at_ends - error - free_action(table, vectors))
    return p["t"] * potential(np.r_[scan, scan[0] * np.geomspace(1e-9, 1, 30)]).min(), by_ends


def shortfall(table, potential, count, seed):
    """The most by which `link` is under either bound, over links of every length."""
    vectors = of_every_length(table, count, seed)
    found, (floor, by_ends) = table.link(*vectors), lower_bounds(table, vectors, potential)
    assert not np.isnan(found).any()
    finite = np.isfinite(found)
    return np.max(np.fmax(floor, by_ends)[finite] - found[finite])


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
