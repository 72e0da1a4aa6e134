import math
import pickle

import numpy as np
import pytest
from closed_forms import free_energy, over_sphere
from quadrature import transfer_energy
from reference import PROTON

from pcdmx import ConvergenceWarning, Species, _native, simulate, tabulate
from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.actions import primitive_action
from pcdmx._simulation.model import Model

ATOM = [(math.inf, 1, 1), (1, -1, 1)]


@pytest.fixture(scope="module")
def atom_table():
    return tabulate(0.25, math.inf, masses=(1, math.inf), charges=(-1, 1))


def assert_histogram(run, weight, row=0):
    expected = over_sphere(weight, run.histogram.shape[1])
    deviations = (run.histogram[row] - expected / expected.sum()) / run.histogram_error[row]
    assert np.abs(deviations).max() < 4.5
    assert np.median(run.histogram_error[row] * len(expected)) < 0.02


@pytest.mark.parametrize(("t", "slices"), [(0.2, 4), (1, 1), (3, 2), (4, 11)])
def test_free_particles_have_the_exact_energy_and_no_correlation(t, slices, level):
    run = simulate([(1, 0, 2), (PROTON, 1, 1), (math.inf, 0, 1)], t, slices, sweeps=1200, rng=1)
    expected = 2 * free_energy(t, 1) + free_energy(t, PROTON)
    assert abs(run.energy - expected) < 4 * run.energy_error < 0.06
    assert_histogram(run, np.ones_like, run.pairs.index((0, 1)))


@pytest.mark.parametrize(
    ("t", "n", "system"),
    [
        (0.2, 4, {"charges": (1, 1)}),
        (1, 3, {"charges": (1, -1), "masses": (1, 3), "core": math.pi / 10, "potential": "chord"}),
        (1, 5, {"charges": (2, 1), "masses": (2, 1), "radius": 1.5, "potential": "log-tan"}),
    ],
)
def test_primitive_pair_has_the_papers_histogram(t, n, system):
    table = tabulate(t, n, **system, method="spectral", theta=np.linspace(0, np.pi, 315))
    species = zip(system.get("masses", (1, 1)), system["charges"], (1, 1), strict=True)
    sphere = {k: v for k, v in system.items() if k not in ("masses", "charges")}
    run = simulate(species, t, n, **sphere, action="primitive", sweeps=3000, rng=2)
    assert_histogram(run, lambda theta: np.exp(-table(theta * system.get("radius", 1))))


def test_three_classical_charges_meet_a_direct_sum(level):
    """One slice is the classical limit; a third particle brings in the twist."""
    run = simulate([(1, 1, 2), (1, 2, 1)], 1, 1, potential="chord", action="primitive", rng=3)
    random = np.random.default_rng(0).normal(size=(3, 400_000, 3))
    a, b, c = random / np.linalg.norm(random, axis=2, keepdims=True)
    potential = sum(
        z / np.linalg.norm(u - v, axis=1) for z, u, v in ((1, a, b), (2, a, c), (2, b, c))
    )
    expected = np.average(potential, weights=np.exp(-potential)) + 3 * free_energy(1, 1)
    assert abs(run.energy - expected) < 4 * math.hypot(run.energy_error, 1.5e-3)


def test_pair_loop_meets_a_direct_sum(level):
    mixture = Mixture.checked([(1, -1, 2), (2, 2, 2)], 0.9, 9, 2, "log-sin", None)
    pairs = {pair: primitive_action(system, 0.1) for pair, system in mixture.systems.items()}
    rings = np.random.default_rng(0).normal(size=(4, 3, 10, 8))
    rings /= np.linalg.norm(rings, axis=1, keepdims=True)
    charges = [-1, -1, 2, 2]
    expected = sum(
        -0.1 * charges[i] * charges[j] * np.log(np.linalg.norm(rings[i] - rings[j], axis=0)[:9] / 2)
        for i in range(4)
        for j in range(i)
    )
    found = _native.kernel("chains").pair_actions(Model.of(mixture, pairs, 1), rings)
    np.testing.assert_allclose(found, expected.sum(axis=0), atol=1e-7)


def test_table_action_has_its_transfer_matrixs_energy_with_honest_errors(atom_table):
    runs = [simulate(ATOM, 1.5, 6, tables=[atom_table], sweeps=100, rng=seed) for seed in range(40)]
    expected = transfer_energy(atom_table, 6)
    deviations = np.array([(run.energy - expected) / run.energy_error for run in runs])
    assert abs(deviations.mean()) < 4 / math.sqrt(len(runs))
    assert 0.7 < deviations.std() < 1.35


def test_bits_do_not_depend_on_threads_and_parameters_make_the_run_again(level):
    species = [Species(1, 1, 3, "a", "fermi"), {"mass": 5, "charge": 2}]
    first = simulate(species, 0.5, 5, action="primitive", sweeps=300, chains=20, rng=4, threads=1)
    for threads in (2, 5):
        again = pickle.loads(pickle.dumps(simulate(**first.parameters, threads=threads)))
        assert (again.energy, again.histogram.tobytes()) == (
            first.energy,
            first.histogram.tobytes(),
        )
    assert first.labels == ("a-a", "a-1")
    np.testing.assert_allclose(first.histogram.sum(axis=1), 1)
    np.testing.assert_array_equal(first.plot().lines[0].get_ydata(), first.correlation[0])


def test_tables_may_be_files_and_are_handed_back(atom_table, tmp_path):
    atom_table.save(tmp_path / "atom.h5")
    first = simulate(ATOM, 1, 4, tables=[tmp_path / "atom.h5"], sweeps=100, rng=1)
    assert simulate(ATOM, 1, 4, tables=first.tables, sweeps=100, rng=1).energy == first.energy


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slices": 5}, "made for t=0.25, but the timestep t / slices is 0.2"),
        ({"radius": 2}, "made for radius=1.0"),
        ({"potential": "chord"}, "made for potential='geodesic'"),
        ({"species": [(PROTON, 1, 1), (1, -1, 1)]}, "which no pair has"),
        ({"species": [(math.inf, 1, 1), (1, 1, 1)]}, "which no pair has"),
        ({"action": "primitive"}, "uses none"),
    ],
)
def test_table_of_another_system_is_refused(change, message, atom_table):
    with pytest.raises(ValueError, match=message):
        simulate(**{"species": ATOM, "t": 1, "slices": 4, "tables": [atom_table]} | change)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n": 1, "core": 0.1}, "n=1"),
        ({"theta": [0, 0.1, 0.2]}, "cover"),
        ({"delta": 1.5}, "cover"),
        ({"delta": 0.5}, "densely enough"),
        ({"delta": 0.2}, "densely enough"),
    ],
)
def test_table_that_is_not_exact_or_whole_is_refused(keywords, message):
    table = tabulate(**{"t": 0.25, "n": math.inf} | keywords, masses=(1, math.inf), charges=(1, -1))
    with pytest.raises(ValueError, match=message):
        simulate(ATOM, 1, 4, tables=[table])


def test_table_may_be_rough_high_up_a_wall():
    theta = np.r_[0, 0.05, np.linspace(0.1, np.pi, 150)]
    table = tabulate(0.25, math.inf, charges=(30, 1), theta=theta, tol=1e-4)
    assert table.error_at(0.025) > 2e-3
    run = simulate([(1, 30, 1), (1, 1, 1)], 1, 4, tables=[table], sweeps=100, rng=1)
    assert all(problem.startswith("the timestep") for problem in run.problems)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"t": 30, "slices": 64, "warmup": 0, "sweeps": 8}, "still settling"),
        (
            {"species": [(1, 1, 30)], "core": 1.5, "sweeps": 10, "warmup": 20},
            "inside the hard core",
        ),
        ({"warmup": 0, "sweeps": 6}, "too short to show"),
        ({"max_seconds": 1e-9}, "max_seconds=1e-09 ran out"),
        ({"species": [(1, 1, 1), (1, -6, 1)], "potential": "log-sin"}, "too singular"),
    ],
)
def test_runs_that_cannot_be_trusted_say_so(keywords, message):
    arguments = {"species": [(1, 3, 4)], "t": 1, "slices": 4, "action": "primitive", "rng": 1}
    with pytest.warns(ConvergenceWarning, match=message):
        assert not simulate(**arguments | keywords).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"species": []}, "0 entries"),
        ({"species": [(1, 1)]}, r"\(mass, charge, count\)"),
        ({"species": [(0, 1, 1)]}, "mass=0"),
        ({"species": [(1, 1, 1.5)]}, "count=1.5"),
        ({"species": [(math.inf, 1, 2), (1, 1, 1)]}, "at most one"),
        ({"species": [(1, 1, 1000)], "slices": 4000}, "use fewer"),
        ({"species": ATOM, "action": "primitive"}, "collapse.*action='table'"),
        ({"slices": math.inf}, "slices=inf"),
        ({"t": -1}, "t=-1"),
        ({"action": "tabel"}, "did you mean 'table'"),
        ({"chains": 1}, "chains=1"),
        ({"species": [(1, 1, 2, "e", "fermion")]}, "did you mean 'fermi'"),
        ({"statistics": "bose"}, "statistics='bose' must be a list of 1"),
        ({"potential": {(0, 1): "chord"}}, "potential's index=1"),
        ({"species": ATOM, "potential": {(0, 0): "chord"}}, r"no entry for the species \(0, 1\)"),
        ({"observe": len}, "observe=.* must map names"),
        ({"observe": {"z": np.mean}}, r"observe\['z'\].* each of the 64 chains"),
        ({"tables": [3]}, "tables holds 3"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"species": [(1, 1, 2)], "t": 1, "slices": 4} | change)
