"""A pair's exact thermal energy, and the limit of simulated ones."""

import math

import numpy as np
from closed_forms import free_energy, over_sphere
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


def extrapolated(runs):
    """The limit and its error, by E + a tau ln(tau) + b tau, and c tau^(3/2) given four runs."""
    tau = np.array([run.parameters["t"] / run.parameters["slices"] for run in runs])
    terms = np.array([tau**0, tau * np.log(tau), tau, tau**1.5])[: len(runs)]
    weights = np.linalg.inv(terms.T)[0]
    energies, errors = np.transpose([(run.energy, run.energy_error) for run in runs])
    return weights @ energies, np.linalg.norm(weights * errors)
