import math
import re

import numpy as np
import pytest
from closed_forms import over_sphere
from reference import PROTON, rows
from thermal import row_arguments

from pcdmx import ConvergenceWarning, _native, simulate, tabulate
from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.actions import table_action
from pcdmx._simulation.model import Model

ATOM = [(math.inf, 1, 1), (1, -1, 1)]
PAIR = {"masses": (math.inf, 1), "charges": (1, -1)}
HYDROGEN = rows("thermal")[0]["energy"]


@pytest.fixture(scope="module")
def hydrogen():
    return simulate(ATOM, 1, 16, sweeps=5000, rng=1)


def test_hydrogen_is_right_at_sixteen_slices(hydrogen):
    assert hydrogen.parameters["action"] == "pair"
    assert abs(hydrogen.energy - HYDROGEN) < 4 * hydrogen.energy_error < 0.02


def test_hydrogen_has_the_density_and_potential_of_the_whole_time(hydrogen):
    whole = tabulate(1, math.inf, **PAIR)
    expected = over_sphere(lambda theta: np.exp(-whole(theta)), 50)
    misses = (hydrogen.histogram[0] - expected / expected.sum()) / hydrogen.histogram_error[0]
    assert np.abs(misses).max() < 4.5
    (potential,) = over_sphere(lambda theta: -np.exp(-whole(theta)) / theta) / expected.sum()
    assert abs(hydrogen.potential_energy - potential) < 4 * hydrogen.potential_energy_error < 0.05
    assert hydrogen.kinetic_energy + hydrogen.potential_energy == pytest.approx(hydrogen.energy)


def test_noise_hardly_grows_with_the_slices(hydrogen):
    fine = simulate(ATOM, 1, 128, sweeps=200, rng=1)
    assert abs(fine.energy - HYDROGEN) < 4 * fine.energy_error
    assert fine.energy_error < 1.5 * hydrogen.energy_error * math.sqrt(5000 / 200)


@pytest.mark.parametrize(("step", "tolerance"), [(0.25, 2e-3), (3, 0.05)], ids=["thermal", "wild"])
def test_kernel_has_the_tables_links(hydrogen, step, tolerance, level):
    (table,), random = hydrogen.tables, np.random.default_rng(0)
    mixture = Mixture.checked(ATOM, 1, 16, 1, "geodesic", None)
    action = table_action(table, mixture.systems[0, 1], table._link_fit)
    model, kernel = Model.of(mixture, {(0, 1): action}, 1), _native.kernel("chains")
    for _ in range(20):
        rings = np.zeros((2, 3, 17, 8))
        rings[:, 2] = 1
        theta = np.linspace(0, np.pi, 8)[None]
        rings[1] = np.sin(theta), 0 * theta, np.cos(theta)
        rings[1] += step / math.sqrt(2) * random.normal(size=(3, 17, 8))
        rings /= np.linalg.norm(rings, axis=1, keepdims=True)
        rings[:, :, 16] = rings[:, :, 0]
        x, y, z = rings[1]
        points = np.stack([np.arccos(z), np.arctan2(y, x)], axis=-1)
        expected = table.link((0, 0), points[:-1], (0, 0), points[1:]).sum(axis=0)
        np.testing.assert_allclose(kernel.pair_actions(model, rings), expected, atol=tolerance)


def test_default_action_follows_the_tables_and_the_checkpoint(hydrogen, tmp_path):
    diagonal, short = tabulate(1 / 16, math.inf, **PAIR), {"sweeps": 100, "rng": 1}

    def chosen(**keywords):
        return simulate(ATOM, 1, 16, **short, **keywords).parameters["action"]

    assert chosen(tables=hydrogen.tables) == "pair"
    assert chosen(tables=[diagonal]) == "table"
    assert chosen(tables=hydrogen.tables, action="table", checkpoint=tmp_path / "run") == "table"
    assert chosen(tables=hydrogen.tables, checkpoint=tmp_path / "run") == "table"
    with pytest.raises(ValueError, match=r"tables\[0\] is diagonal.*off_diagonal=True"):
        chosen(tables=[diagonal], action="pair")


def test_function_serves_the_pair_action():
    row = next(row for row in rows("thermal") if row["counts"] == "1+1+1")
    run = simulate(**row_arguments(row), slices=16, sweeps=800, rng=1)
    assert len(run.tables) == 1
    assert abs(run.energy - row["energy"]) < 4 * run.energy_error < 0.025


def test_each_kind_of_pair_may_have_its_own_potential():
    """The third particle feels nothing, and the function ignores the charges."""
    species, common = [(1, 1, 1), (1, 3, 1), (1, 1, 1)], {"action": "primitive", "rng": 1}
    mapping = {(1, 0): lambda d: 1 / d, (0, 2): lambda d: 0 * d, (1, 2): lambda d: 0 * d}
    run = simulate(species, 1, 4, potential=mapping, **common)
    alone = simulate([(1, 1, 2)], 1, 4, **common)
    error = math.hypot(run.potential_energy_error, alone.potential_energy_error)
    assert abs(run.potential_energy - alone.potential_energy) < 4 * error < 0.01
    assert np.abs((run.correlation[1:] - 1) / run.correlation_error[1:]).max() < 5


def test_step_in_a_potential_does_not_bias_the_energy():
    """Two heavy particles are classical: E = 2 / t + <phi>. A virial would miss the step."""
    step = {"potential": lambda d: np.where(d < 1, 2.0, 0.0), "action": "primitive"}
    run = simulate([(1e4, 1, 2)], 1, 2, **step, rng=1)
    inside = (1 - math.cos(1)) * math.exp(-2)
    expected = 2 + 2 * inside / (inside + 1 + math.cos(1))
    assert abs(run.energy - expected) < 4 * run.energy_error < 0.03


def test_heavy_cold_charges_are_told_at_once_that_the_primitive_action_would_do():
    """Four protons vibrate about a tetrahedron. Warnings are errors here, so no table is made."""
    system = {"species": [(PROTON, 1, 4)], "t": 100, "potential": "chord", "sweeps": 300, "rng": 1}
    for slices in (4, 16):
        with pytest.raises(UserWarning, match="'primitive' would do, with slices=11 or more"):
            simulate(**system, slices=slices)
    few, many = (simulate(**system, slices=slices, action="primitive") for slices in (11, 44))
    assert (
        abs(few.energy - many.energy) < 4 * math.hypot(few.energy_error, many.energy_error) < 2e-3
    )


def test_too_long_a_timestep_is_told_the_slices_that_it_needs():
    system = {"species": [(1, 1, 2)], "t": 6, "sweeps": 200, "rng": 1}
    with pytest.warns(ConvergenceWarning, match=r"link_error=.* use about \d+ slices"):
        (problem,) = simulate(**system, slices=3).problems
    assert simulate(**system, slices=int(problem.split()[-2])).converged


def test_bound_pair_is_told_the_same_slices_on_any_sphere():
    """Its `link_error` falls as 1 / radius, but not the error of the links that it takes."""

    def needed(radius):
        well = {"potential": lambda d: -10 / (1 + 4 * (d - 1.5) ** 2) ** 2, "radius": radius}
        with pytest.warns(ConvergenceWarning, match="link_error"):
            (problem,) = simulate(ATOM, 8, 8, **well, sweeps=200, rng=1).problems
        return int(problem.split()[-2])

    assert needed(100) == pytest.approx(needed(3), rel=0.5)


def test_crystal_is_told_what_its_three_body_terms_are_worth():
    """The pairs' forces on each electron cancel, which no pair action knows."""
    system = {"species": [(1, 1, 6)], "t": 400, "radius": 30, "potential": "chord"}
    system |= {"sweeps": 200, "rng": 1}
    with pytest.warns(ConvergenceWarning, match="the timestep leaves"):
        coarse = simulate(**system, slices=8)
    lack, needed = re.search(r"about (\S+) too low.*use about (\d+)", coarse.problems[0]).groups()
    exact = simulate(**system, slices=32, action="primitive")
    assert exact.energy - coarse.energy == pytest.approx(float(lack), rel=0.25)
    advised = simulate(**system, slices=int(needed))
    assert advised.converged
    assert abs(advised.energy - exact.energy) < float(lack) / 3
