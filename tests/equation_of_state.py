"""The energy, pressure and heat capacity of two bodies, by sums that share no code with pcdmx.

One of unit mass moves about a fixed centre, unless `masses` says otherwise.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import slow_solver
from scipy.special import sph_legendre_p_all

CENTRE = (math.inf, 1)


class State(NamedTuple):
    energy: float
    pressure: float
    heat_capacity: float


def free_log_z(t, radius, mass=1):
    degree = np.arange(300)
    return np.log((2 * degree + 1) @ np.exp(-t * degree * (degree + 1) / (2 * mass * radius**2)))


def state_of(log_z, t, radius, step=0.01):
    """By central differences of `log_z(t, radius)`."""
    colder, own, hotter = (log_z(t * (1 + k * step), radius) for k in (1, 0, -1))
    larger, smaller = (log_z(t, radius * (1 + k * step / 10)) for k in (1, -1))
    return State(
        (hotter - colder) / (2 * step * t),
        (larger - smaller) / (step / 5) / (8 * math.pi * radius**2 * t),
        (colder - 2 * own + hotter) / step**2,
    )


def panels(edges, count):
    """Gauss's angles between the edges, and their shares of the sphere."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    low, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    theta = (low + width * (nodes + 1) / 2).ravel()
    return theta, (width * weights).ravel() * np.sin(theta) / 4


def exact_state(potential, t, radius=1, masses=CENTRE, core=0, breakpoints=()):
    def log_z(time, a):
        theta, area = panels([core / a, *(d / a for d in breakpoints), math.pi], 24)
        system = {"radius": a, "masses": masses, "core": core, "breakpoints": breakpoints}
        action = slow_solver.sphere(potential, time, theta, **system).action
        free = sum(free_log_z(time, a, mass) for mass in masses if mass < math.inf)
        return math.log(area @ np.exp(-action)) + free

    return state_of(log_z, t, radius)


def ring(action, t, slices, radius, edges):
    """ln Z of a path whose beads each have `action(theta)`; and where they are, with what share."""
    spread = t / slices / (2 * radius**2)
    highest = math.ceil(math.sqrt(20 / spread))
    fine = [
        np.linspace(a, b, math.ceil((b - a) * highest / 6) + 1)
        for a, b in itertools.pairwise(edges)
    ]
    theta, area = panels(np.unique(np.concatenate(fine)), 12)
    weight, degree = area * np.exp(-action(theta)), np.arange(highest + 1)
    orders = min(math.ceil(math.sqrt(40 * radius**2 / t)) + 2, highest)
    harmonics = sph_legendre_p_all(highest, orders, theta)[0] * math.sqrt(4 * math.pi)
    z, density = 0.0, np.zeros_like(theta)
    for m in range(orders + 1):
        half = np.exp(-spread * degree * (degree + 1) / 2)[m:, None] * harmonics[m:, m]
        values, vectors = np.linalg.eigh((half * weight) @ half.T)
        z += (1 + (m > 0)) * np.sum(values**slices)
        density += (1 + (m > 0)) * weight * (values ** (slices - 1) @ (vectors.T @ half) ** 2)
    return math.log(z), theta, density / z


def primitive_ring(potential, t, slices, radius=1, core=0, breakpoints=()):
    inner = [] if core else np.geomspace(1e-4, 0.1, 7)
    edges = np.unique([core / radius, *inner, *(d / radius for d in breakpoints), math.pi])
    return ring(lambda theta: t / slices * potential(radius * theta), t, slices, radius, edges)


def primitive_state(potential, t, slices, radius=1, **edges):
    return state_of(
        lambda time, a: primitive_ring(potential, time, slices, a, **edges)[0], t, radius
    )


def two_bodies(potential, masses=CENTRE, core=0, breakpoints=()):
    """Arguments of `simulate`, which finds the breakpoints by itself."""
    species = [(mass, 0, 1) for mass in masses]
    return {"species": species, "potential": potential, "core": core or None}


def step(height, width):
    return lambda d: np.where(d < width, height, 0.0)


CORES_AND_STEPS = {
    "a disc about a centre": {"potential": np.zeros_like, "core": 0.5},
    "two discs": {"potential": np.zeros_like, "core": 0.8, "masses": (1, 1)},
    "a step about a centre": {"potential": step(3, 0.8), "breakpoints": [0.8]},
    "two steps": {"potential": step(10, 1), "breakpoints": [1], "masses": (1, 1)},
    "a well round a core": {"potential": step(-8, 0.8), "core": 0.4, "breakpoints": [0.8]},
}
