"""Runs with hard and steep cores, and the advice that a run's warnings give."""

import dataclasses
import math
import re

import numpy as np
import pytest
import thermal_links
from random_potentials import ATOM, aziz
from reference import rows
from scipy.interpolate import CubicSpline
from thermal import energy_of_discs

from pcdmx import ConvergenceWarning, Species, combine, simulate, tabulate
from pcdmx._physics.system import System
from pcdmx._simulation.actions import table_action
from pcdmx._simulation.tuning import Tuner
from pcdmx._spectral.links import solve
from pcdmx._spectral.workers import OutOfReachError

DISCS = {"species": [(1, 0, 2)], "t": 1, "core": 0.5, "rng": 1}
FIXED = [(math.inf, 0, 1), (1, 0, 1)]


def advised(match, **arguments):
    """A run that warns, and the run that takes the slices which its warning names."""
    with pytest.warns(ConvergenceWarning, match=match):
        first = simulate(**arguments)
    problem = next(problem for problem in first.problems if re.search(match, problem))
    return first, simulate(**arguments | {"slices": int(problem.split()[-2])})


def lacks_only_slices(run):
    return all(problem.startswith("the timestep leaves") for problem in run.problems)


@pytest.fixture
def few_worms(monkeypatch):
    """They would take four fifths of the time, for a condensate that the energy does not need."""
    tuned = Tuner._rates

    def rates(self, *arguments):
        found = tuned(self, *arguments)
        found[self.row("worm")] = 1 / 16
        return found

    monkeypatch.setattr(Tuner, "_rates", rates)


@pytest.mark.usefixtures("few_worms")
def test_two_helium_atoms_have_their_exact_energy():
    system = {"radius": 4, "potential": aziz}
    table = tabulate(1 / 40, math.inf, masses=(ATOM, ATOM), **system, off_diagonal=True, tol=1e-4)
    exact = [row for row in rows("thermodynamics") if row["potential"] == "aziz(d)"]
    assert len(exact) == 2
    for row in exact:
        atoms = [Species(ATOM, 0, 2, statistics=row["statistics"])]
        run = simulate(atoms, 1, 40, **system, tables=table, sweeps=6000, warmup=200, rng=1)
        assert run.converged
        assert run.parameters["action"] == "pair"
        assert abs(run.energy - row["energy"]) < 3 * run.energy_error < 0.016


def test_helium_atoms_find_no_hole_by_trading_places():
    atoms = [Species(ATOM, 0, 2, statistics="bose")]
    table = thermal_links.links_of(1 / 40, radius=6, masses=(ATOM, ATOM), potential=aziz)
    run = simulate(atoms, 0.5, 20, radius=6, potential=aziz, tables=table, warmup=200, rng=1)
    assert abs(run.energy - 3.68585) < 3 * run.energy_error < 0.016
    left, right = (0, 0), (2.9 / 6, 0)
    assert table.link(left, right, right, left) > -0.2701
    assert thermal_links.shortfall(table, aziz, 5000, seed=1) < 1e-4


def test_lennard_jones_pair_has_its_energy():
    system = {"radius": 5, "potential": lambda d: 8 * (d**-12 - d**-6)}
    table = thermal_links.links_of(2 / 32, masses=(4, 4), **system)
    run = simulate([(4, 0, 2)], 2, 32, **system, tables=table, rng=1)
    assert abs(run.energy - 0.978) < 3 * math.hypot(run.energy_error, 0.001) < 0.005
    assert 0 < table.link_error < 1e-4


@pytest.fixture(scope="module")
def exact_discs():
    return energy_of_discs(1, 0.5)


def test_hard_discs_have_their_exact_energy(exact_discs):
    run = simulate(**DISCS, slices=16, sweeps=7000, warmup=200)
    assert abs(run.energy - exact_discs) < 3 * run.energy_error < 0.01
    first, second = run.paths.swapaxes(0, 1)
    assert np.sum(first * second, axis=-1).max() < math.cos(0.5)


def test_hard_discs_have_the_energy_of_their_end_points():
    def effective_potential(tau):
        table = tabulate(tau, math.inf, charges=(0, 0), core=0.5, tol=1e-6)
        return lambda d: table(d) / tau

    run = simulate(**DISCS, slices=3, action="table", sweeps=8000)
    expected = energy_of_discs(1, 0.5, 3, effective_potential)
    assert abs(run.energy - expected) < 3 * run.energy_error < 0.005


def test_hard_discs_have_the_energy_of_their_primitive_slices():
    run = simulate(**DISCS, slices=3, action="primitive", sweeps=8000)
    assert abs(run.energy - energy_of_discs(1, 0.5, n=3)) < 3 * run.energy_error < 0.015


def test_slices_advised_for_hard_discs_give_their_energy():
    coarse, fine = advised("link_error", **DISCS | {"t": 3}, slices=6, sweeps=2000)
    exact = energy_of_discs(3, 0.5)
    assert fine.converged
    assert abs(fine.energy - exact) < 3 * fine.energy_error < abs(coarse.energy - exact) / 2


def test_error_of_fitted_links_is_in_the_error_bar():
    """These links pass, but leave the energy 0.009 too low, which more chains cannot mend."""
    first = simulate(**DISCS | {"t": 3}, slices=12, sweeps=2000)
    run = combine([first, simulate(**first.parameters | {"rng": 4}, tables=first.tables)])
    miss = abs(run.energy - energy_of_discs(3, 0.5))
    assert run.converged
    assert 3 * np.std(run.per_chain["energy"]) / math.sqrt(128) < miss < 3 * run.energy_error


def test_cold_discs_are_not_sent_after_ever_more_slices():
    """By a wall, slices times `link_error` has a least value, which grows with t."""
    run = simulate(**DISCS | {"t": 10}, slices=400, sweeps=100, chains=16)
    assert 400 * run.tables[0].link_error > 0.08
    assert run.converged


@pytest.mark.parametrize("action", ["pair", "table"])
def test_wall_too_sharp_for_the_look_up_is_told_to_take_fewer_slices(action):
    """One particle in a cap: far from its rim, the energy is that of a free one."""
    cap = {"radius": 15, "potential": lambda d: np.where(d < 20, 0, 40.0), "action": action}
    _, fewer = advised("at most", species=FIXED, t=4, slices=128, **cap, sweeps=100, rng=1)
    assert fewer.converged
    assert fewer.energy == pytest.approx(1 / 4, rel=0.1)


def test_links_that_could_not_be_fitted_are_advised_shorter_ones(monkeypatch, exact_discs):
    fit_links = solve.fit_links

    def only_short(source, *others):
        if source.t > 0.1:
            raise OutOfReachError("too strong")
        return fit_links(source, *others)

    monkeypatch.setattr(solve, "fit_links", only_short)
    _, finer = advised("or else try", **DISCS, slices=4, sweeps=1000)
    assert abs(finer.energy - exact_discs) < 3 * finer.energy_error


def test_each_way_out_of_a_primitive_collapse_works():
    atom = {"species": [(math.inf, 1, 1), (1, -1, 1)], "t": 1, "sweeps": 200, "rng": 1}
    with pytest.raises(ValueError, match="use action='pair' or action='table', or a hard core"):
        simulate(**atom, slices=16, action="primitive")
    pair, table = (simulate(**atom, slices=16, action=action) for action in ("pair", "table"))
    assert pair.converged
    assert lacks_only_slices(table)
    assert table.timestep_bias == pytest.approx(table.energy - pair.energy, rel=0.5)
    assert lacks_only_slices(simulate(**atom, slices=16, action="primitive", core=0.1))
    logarithm = atom | {"potential": "log-sin", "action": "primitive", "t": 5}
    with pytest.raises(ValueError, match="more slices"):
        simulate(**logarithm, slices=2)
    with pytest.warns(ConvergenceWarning, match="too singular.*use more slices"):
        simulate(**logarithm, slices=4)
    assert lacks_only_slices(simulate(**logarithm, slices=16))


def test_rough_rows_deep_in_a_wall_dig_no_hole():
    system = System.checked(1, (math.inf, 1), (1, 1), lambda d: 2000 * np.exp(-8 * d * d), None)
    theta = np.sort(np.r_[np.linspace(0, math.pi, 100), 0.1, 0.1 + 1e-6])
    pair = {"masses": system.masses, "potential": system.potential.argument}
    table = tabulate(0.05, math.inf, theta=theta, **pair, tol=1e-3)
    rough = dataclasses.replace(table, action=table.action + (theta > 0.1) * (theta < 0.11))
    angles = np.linspace(0, 0.2, 1000)
    assert CubicSpline(theta, rough.action)(angles).min() < 0
    assert table_action(rough, system, None).profile(angles).min() > 20


def test_table_that_is_too_coarse_is_replaced_by_the_default_grid(exact_discs):
    system = {"t": 1 / 16, "n": math.inf, "charges": (0, 0), "core": 0.5, "tol": 1e-4}
    arguments = DISCS | {"slices": 16, "sweeps": 100}
    with pytest.raises(ValueError, match="tabulate it on the default grid"):
        simulate(**arguments, tables=[tabulate(**system, theta=np.linspace(0, math.pi, 12))])
    run = simulate(**arguments, tables=[tabulate(**system)])
    assert lacks_only_slices(run)
    assert abs(run.energy - run.timestep_bias - exact_discs) < 3 * run.energy_error
