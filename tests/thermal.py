"""Exact thermal averages, and the runs that should meet them."""

import itertools
import math

import numpy as np
import slow_solver
from closed_forms import free_energy, over_sphere
from random_potentials import function
from scipy.interpolate import CubicSpline

import pcdmx


def energy_from_levels(t, momenta, count, **system):
    fixed_centre = math.inf in system.get("masses", ())
    energies = np.array([pcdmx.levels(k, count, **system).energies for k in range(momenta)])
    k = np.arange(momenta)[:, None]
    return np.average(
        energies, weights=(1 + (k > 0) if fixed_centre else 2 * k + 1) * np.exp(-t * energies)
    )


def energy_from_table(table):
    """The same sum over the spectrum, taken through P and dP/dt: it also serves a proton."""
    t, radius = table.parameters["t"], table.parameters["radius"]
    rate = CubicSpline(table.theta, table.action_dt)
    (norm,) = over_sphere(lambda theta: np.exp(-table(radius * theta)))
    (shift,) = over_sphere(lambda theta: np.exp(-table(radius * theta)) * rate(theta))
    return shift / norm + sum(free_energy(t, mass, radius) for mass in table.parameters["masses"])


def energy_of_discs(t, core, n=math.inf, potential_at=lambda tau: np.zeros_like):
    """Of two unit masses on radius 1, by the slow solver: exact, or for n primitive slices.

    The potential outside the core may depend on the timestep.
    """
    nodes, weights = np.polynomial.legendre.leggauss(24)
    theta = core + (math.pi - core) * (nodes + 1) / 2

    def log_sum(time):
        action = slow_solver.sphere(potential_at(time / n), time, theta, n=n, core=core).action
        return math.log(weights * np.sin(theta) @ np.exp(-action))

    return (log_sum(0.99 * t) - log_sum(1.01 * t)) / (0.02 * t) + 2 * free_energy(t, 1, 1)


def row_arguments(row):
    """The arguments of `simulate`, but for the slices, for a row of thermal.csv."""
    counts = [int(float(count)) for count in str(row["counts"]).split("+")]
    masses = [row["mass1"], row["mass2"], row["mass2"]]
    strength, potential = row["strength"], row["potential"]
    charges = [strength, 1, 1] if len(counts) == 2 else [math.sqrt(abs(strength))] * 3

    def bump(d):
        return strength * np.exp(row["kappa"] * (np.cos(d / row["radius"]) - 1))

    return {
        "species": [
            pcdmx.Species(mass, charge, count, statistics=row["statistics"])
            for mass, charge, count in zip(masses, charges, counts, strict=False)
        ],
        "t": row["t"],
        "radius": row["radius"],
        "potential": bump if potential == "bump" else potential,
    }


def thermodynamic_arguments(row):
    """Likewise for a row of thermodynamics.csv."""
    named, mass = row["potential"] in ("geodesic", "chord", "log-sin"), row["mass"]
    if isinstance(row["counts"], str):
        species = [(math.inf if "fixed" in row["counts"] else mass, row["z1z2"], 1), (mass, 1, 1)]
    else:
        species = [(mass, math.sqrt(row["z1z2"]), int(row["counts"]), "", row["statistics"])]
    return {
        "species": species,
        "t": row["t"],
        "radius": row["radius"],
        "potential": row["potential"] if named else function(row["potential"]),
        "field": (lambda r: row["gravity"] * r[..., 2]) if row["gravity"] else None,
    }


def mean_cosine(paths):
    """Over all pairs and slices."""
    particles = paths.shape[1]
    squares = np.sum(paths.sum(axis=1) ** 2, axis=2).mean(axis=1)
    return (squares - particles) / (particles * (particles - 1))


def deviations(run, row):
    """For each quantity that a row of thermal.csv gives, the run's miss and its error."""
    found = {
        name: (getattr(run, name), getattr(run, f"{name}_error"))
        for name in ("energy", "sign", "superfluid_fraction")
    } | dict(run.observed)
    given = [name for name in found if not math.isnan(row[name])]
    return {name: (found[name][0] - row[name], found[name][1]) for name in given}


def ideal_gas(count, t, radius, parity):
    """By the recursion for unit masses: Z, E, the superfluid fraction and the cycles' shares."""
    degree = np.arange(400)
    levels = degree * (degree + 1) / (2 * radius**2)
    lengths = np.arange(1, count + 1)
    terms = (2 * degree + 1) * np.exp(-t * np.outer(lengths, levels))
    single, own_energy = terms.sum(axis=1), lengths * (terms @ levels) / terms.sum(axis=1)
    z = np.ones(count + 1)
    for n in lengths:
        z[n] = np.sum(parity ** (lengths[:n] - 1) * single[:n] * z[n - 1 :: -1][:n]) / n
    shares = parity ** (lengths - 1) * single * z[-2::-1] / (count * z[-1])
    cycles = count * shares / lengths  # the mean number of each length
    # A cycle of k has <L_z^2> = k^2 <l (l + 1)> / 3 at the time k t.
    inertia = t * cycles @ (lengths * own_energy) * 2 * radius**2 / 3
    return z[-1], cycles @ own_energy, 1 - inertia / (2 / 3 * radius**2 * count), shares


def ideal_one_body(count, t, radius, edges):
    """Of bosons of unit mass, as the mean over each bin of angle."""
    degree, lengths = np.arange(60), np.arange(1, count + 1)
    z = np.array([ideal_gas(n, t, radius, 1)[0] if n else 1 for n in range(count + 1)])
    levels = degree * (degree + 1) / (2 * radius**2)
    occupation = np.exp(-t * np.outer(levels, lengths)) @ z[-2::-1] / z[-1]
    series = np.polynomial.Legendre((2 * degree + 1) * occupation / count).integ()
    return np.diff(series(np.cos(edges))) / np.diff(np.cos(edges))


def in_gravity(t, weight, degrees=24):
    """One unit mass on radius 1: its energy, height, and superfluid fraction by axis."""
    states = np.array([(n, m) for n in range(degrees) for m in range(-n, n + 1)])
    (n, m), (above, turned) = states.T, (states[:, None] - states).transpose(2, 0, 1)
    z = (above == 1) * (turned == 0) * np.sqrt(((n + 1) ** 2 - m**2) / (4 * (n + 1) ** 2 - 1))
    l_x = (above == 0) * (turned == 1) * np.sqrt((n - m) * (n + m + 1)) / 2
    z, l_x, free = z + z.T, l_x + l_x.T, np.diag(n * (n + 1) / 2)

    def log_z(more):
        return np.log(np.exp(-t * np.linalg.eigvalsh(free + weight * z + more)).sum())

    energies, vectors = np.linalg.eigh(free + weight * z)
    share = np.exp(-t * energies) / np.exp(-t * energies).sum()
    height, square = (share @ np.diag(vectors.T @ each @ vectors) for each in (z, z @ z))
    inertia = [2 * (log_z(1e-3 * spin) - log_z(0)) / (1e-6 * t) for spin in (l_x, np.diag(m))]
    about_x, about_z = 1 - np.array(inertia) / [(1 + square) / 2, 1 - square]
    return share @ energies, height, np.array([about_x, about_x, about_z])


def permuted_sum(arguments, samples, seed):
    """The potential energy and sign of two species of two, with one slice on radius 1."""
    t, degree = arguments["t"], np.arange(12)
    beads = np.random.default_rng(seed).normal(size=(4, samples, 3))
    beads /= np.linalg.norm(beads, axis=2, keepdims=True)
    cosines = {
        (i, j): np.sum(beads[i] * beads[j], 1) for i, j in itertools.combinations(range(4), 2)
    }
    potential = sum(
        arguments["potential"][i // 2, j // 2](np.arccos(cosine))
        for (i, j), cosine in cosines.items()
    )
    signed = unsigned = np.exp(-t * potential)
    for kind, pair in zip(arguments["species"], [(0, 1), (2, 3)], strict=True):
        series = (2 * degree + 1) * np.exp(-t * degree * (degree + 1) / (2 * kind.mass))
        swapped = (np.polynomial.legendre.legval(cosines[pair], series) / series.sum()) ** 2
        signed = signed * (1 + (-1 if kind.statistics == "fermi" else 1) * swapped)
        unsigned = unsigned * (1 + swapped)
    return signed @ potential / signed.sum(), signed.sum() / unsigned.sum()
