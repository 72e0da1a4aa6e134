"""The exact solver's compiled loops, against dense linear algebra."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from pcdmx._spectral.basis.monomials import Monomials
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.squaring.dvr import Nodes
from pcdmx._spectral.squaring.kernels import Radial

pytestmark = pytest.mark.usefixtures("level")


def radial_problem(elements, order, charge=1.0):
    pair = Pair(0.01, 0.02, lambda theta: charge / theta).about_centre_of_mass()
    nodes = Nodes(np.linspace(0, 1.5, elements + 1), order)
    return Radial(pair, nodes, np.zeros(len(nodes.theta)), 0.0)


def dense(panels):
    """[function, node]"""
    return panels.transpose(1, 0, 2).reshape(panels.shape[1], -1)


@pytest.mark.parametrize(
    ("elements", "order", "first"), [(1, 5, 0), (2, 8, 0), (3, 11, 9), (7, 13, 0), (9, 15, 43)]
)
def test_ladder_holds_the_exponentials(elements, order, first):
    radial = radial_problem(elements, order)
    wall = first // 8 * 8
    hamiltonian = (dense(radial.axial) + np.diag(radial.turning(2)))[wall:, wall:]
    ladder = radial.ladder(2, 9, range(3, 0, -1), first)
    for kernel, time in zip(ladder[1:], (0.25, 0.5), strict=True):
        np.testing.assert_allclose(dense(kernel), expm(-time * hamiltonian), rtol=0, atol=1e-9)


@pytest.mark.parametrize("count", [1, 6, 50])
def test_plain_densities_are_the_kernels_diagonal(count):
    radial = radial_problem(4, 9)
    size, turning = len(radial.nodes.theta), radial.turning(1)
    starts = radial.nodes.at(np.linspace(0.1, 1, count))
    hamiltonian = (dense(radial.axial) + np.diag(turning))[:size, :size]
    states = expm(-hamiltonian / 2) @ starts
    ladder, panels = radial.ladder(1, 9, range(4, 3, -1)), radial.loops.in_panels(starts)
    found = radial.loops.plain_densities(ladder, 8, panels, radial.axial, 9, turning)
    expected = [np.sum(states * other, axis=0) for other in (states, hamiltonian @ states)]
    np.testing.assert_allclose(found[:, :count], expected, rtol=1e-7)


@pytest.mark.parametrize(("reach", "count", "strength"), [(0, 1, 1), (1, 5, 0.3), (3, 4, 20)])
def test_tidal_densities_are_strangs_product(reach, count, strength):
    radial, random = radial_problem(3, 7), np.random.default_rng(reach)
    theta, projections = radial.nodes.theta, np.arange(4 - reach, 5 + reach)
    size, width = len(theta), len(projections)
    spins = strength * random.normal(size=(2, 2, width, width))
    factors, weights = np.array([theta**2, np.sin(theta)]), random.random((2, width))
    rotations, counts = np.array([0.5, 2]), np.array([[2, 0], [1, 2]])
    starts = radial.nodes.at(np.linspace(0.4, 1, count))
    found = radial.loops.tidal_densities(
        [radial.ladder(k, 10, range(3, 1, -1)) for k in projections],
        3,
        counts,
        radial.loops.in_panels(starts),
        radial.axial,
        7,
        radial.turning(projections),
        spins,
        radial.padded(factors),
        weights,
        rotations,
    )

    axial = dense(radial.axial)[:size, :size]
    radials = block_diag(*(axial + np.diag(row[:size]) for row in radial.turning(projections)))
    expected = np.zeros((2, 2, count))
    for spin, weight, rotation in zip(spins, weights, rotations, strict=True):
        tide = sum(np.kron(x, np.diag(factor)) for x, factor in zip(spin, factors, strict=True))
        for run, steps in enumerate(counts.T):
            state = np.kron(np.eye(width)[:, [reach]], starts)
            for time in np.repeat([1 / 8, 1 / 4], steps):
                half = expm(-time / 2 * tide)
                state = half @ expm(-time * radials) @ half @ state
            pushed = (radials + tide) @ state + rotation * state
            expected[run] += [np.repeat(weight, size) @ (state * x) for x in (state, pushed)]
    np.testing.assert_allclose(found[..., :count], expected, rtol=1e-7)


@pytest.mark.parametrize("points", [1, 8, 11])
def test_series_multiply_as_exponentials_do(points):
    space = Monomials(6)
    rates = np.random.default_rng(points).normal(size=(2, 4, points)) * [[1], [0], [1], [0]]

    def exponential(rate):
        factorials = [math.prod(map(math.factorial, row)) for row in space.powers.tolist()]
        return np.prod(rate ** space.powers[..., None], axis=1) / np.c_[factorials]

    product = space.multiply(exponential(rates[0]), exponential(rates[1]), 5)
    np.testing.assert_allclose(product, exponential(rates.sum(0))[: space.count(5)], atol=1e-13)
