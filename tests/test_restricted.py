"""Restricted paths, against sums over levels, the signed sum and plain linear algebra."""

import math
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import rows
from slow_nodes import determinants, ideal_correlation, ideal_energy, nodal_action
from thermal import thermodynamic_arguments

import pcdmx
from pcdmx import Species
from pcdmx._cli.main import main
from pcdmx._simulation.restricted.kernels import ENERGY

pytestmark = pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
FERMI_ROWS = [row for row in rows("thermodynamics") if row["statistics"] == "fermi"]


def fermions(count, charge=0, mass=1):
    return Species(mass, charge, count, statistics="fermi")


def restricted(species, t, slices, **keywords):
    usual = {"nodes": "free", "chains": 8, "sweeps": 40, "warmup": 40, "rng": 1}
    return pcdmx.simulate(species, t, slices, **usual | keywords)


def agree(first, second, name, allowance=0.0):
    error = np.hypot(getattr(first, f"{name}_error"), getattr(second, f"{name}_error"))
    return np.all(np.abs(getattr(first, name) - getattr(second, name)) < 4.5 * error + allowance)


@pytest.fixture(scope="module")
def small():
    return restricted([fermions(4)], 1, 8)


def test_the_sum_over_levels_has_the_reference_energies_and_is_normalised():
    edges = np.linspace(0, math.pi, 9)
    for row in (row for row in FERMI_ROWS if row["potential"] == "geodesic" and not row["z1z2"]):
        count = int(row["counts"])
        assert ideal_energy(count, row["t"]) == pytest.approx(row["energy"], abs=1e-5)
        shares = -np.diff(np.cos(edges)) / 2
        assert ideal_correlation(count, row["t"], edges) @ shares == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("count", "t", "slices"), [(2, 2, 4), (5, 2, 7), (6, 0.1, 4)])
def test_the_nodal_energy_is_that_of_plain_linear_algebra(level, count, t, slices):
    def rate(paths, permutation):
        if determinants(paths, t / slices / 2).min() <= 0:  # the trial's scattered beads
            return np.zeros(len(paths))
        shorter, longer = (
            nodal_action(paths, permutation, (1 + step) * t / slices / 2) for step in (-1e-5, 1e-5)
        )
        return (longer - shorter) / 2e-5

    run = restricted([fermions(count)], t, slices, sweeps=2, observe={"rate": rate})
    found = run._evidence["tally nodes"][2 + ENERGY] / 2
    assert np.ptp(found) > 0.01
    assert found == pytest.approx(run.per_chain["rate"], rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(("count", "t", "slices", "charge"), [(3, 2, 8, 0), (4, 1.5, 7, 1)])
def test_the_cycles_are_those_of_bosons_weighted_by_the_nodal_action(count, t, slices, charge):
    """No move of the restricted paths has a part in the expected share."""
    system = {"t": t, "slices": slices, "action": "primitive", "chains": 1024, "warmup": 40}
    seen = []

    def keep(paths, permutation):
        seen.append((paths.copy(), permutation.copy()))
        return np.zeros(len(paths))

    bosons = [Species(1, charge, count, statistics="bose")]
    restricted(bosons, **system, nodes=None, sweeps=50, observe={"keep": keep})
    paths, permutation = map(np.concatenate, zip(*seen[-50:], strict=True))
    even = np.linalg.det(np.eye(count)[permutation]) > 0
    inside = np.flatnonzero(even & (determinants(paths, t / slices / 2).min(axis=1) > 0))
    weights = np.exp(-nodal_action(paths[inside], permutation[inside], t / slices / 2))
    alone = np.mean(permutation[inside] == np.arange(count), axis=1)
    expected = np.average(alone, weights=weights)
    error = np.linalg.norm(np.bincount(inside % 1024, weights * (alone - expected))) / weights.sum()

    run = restricted([fermions(count, charge)], **system | {"chains": 64}, sweeps=1000)
    assert abs(run.cycles[0, 0] - expected) < 4 * math.hypot(error, run.cycles_error[0, 0])
    assert error < 0.1 * (1 - expected)


def test_every_move_keeps_both_spins_within_their_nodes_and_even():
    def least(paths):
        own = (determinants(paths[:, part], 3 / 8 / 8) for part in (slice(3), slice(3, 6)))
        return np.all([each.min(axis=1) > 0 for each in own], axis=0)

    def even(paths, permutation):
        return np.linalg.det(np.eye(8)[permutation][:, :3, :3])

    species = [fermions(3, -1), fermions(3, -1), Species(5, 0.7, 2, statistics="bose")]
    run = restricted(species, 3, 8, radius=2, observe={"inside": least, "even": even}, sweeps=100)
    assert run.observed["inside"][0] == run.observed["even"][0] == 1
    for move in ("regrow", "reference", "shift", "hop", "twist"):
        assert run.moves[move][0] > 0
    assert 0 < run.condensate_fraction[2] < 1


@pytest.mark.parametrize(("count", "t", "slices"), [(2, 2, 24), (4, 2, 24), (6, 1, 24)])
def test_an_ideal_gas_has_the_energy_pressure_and_correlation_of_its_levels(count, t, slices):
    run = restricted([fermions(count)], t, slices, chains=32, sweeps=700, warmup=100, bins=8)
    exact = ideal_energy(count, t)
    assert run.energy_error < 0.012 * exact
    assert abs(run.energy - exact) < 4 * run.energy_error + 0.005 * exact
    assert 4 * math.pi * run.pressure == pytest.approx(run.energy)
    miss = run.correlation[0] - ideal_correlation(count, t, run.edges)
    assert np.all(np.abs(miss) < 4 * run.correlation_error[0] + 0.005)
    assert run.converged
    assert (run.cycles[0, 2:].sum() > 0.1) == (count > 2)


def test_odd_slices_have_no_half_way_to_take_the_correlation_from():
    def near(paths):
        cosines = np.einsum("cix,cjx->cij", paths[:, :, 0], paths[:, :, 0])
        return ((cosines > 0).sum(axis=(1, 2)) - 5) / 20

    run = restricted([fermions(5)], 0.8, 3, bins=2, observe={"near": near})
    assert run.histogram[0, 0] == pytest.approx(run.observed["near"][0])


def test_two_slices_are_exact_for_an_ideal_gas_and_two_species_add_up():
    species = [fermions(5), fermions(3, mass=0.5), Species(1, 0, 1)]
    run = restricted(species, 0.6, 2, chains=32, sweeps=2000, warmup=200)
    exact = ideal_energy(5, 0.6) + 2 * ideal_energy(3, 1.2) + ideal_energy(1, 0.6)
    assert abs(run.energy - exact) < 4 * run.energy_error < 0.015 * exact


@pytest.mark.parametrize("row", [FERMI_ROWS[1], FERMI_ROWS[2]], ids=["2 cold", "3 warm"])
def test_interacting_fermions_are_near_their_exact_energy_and_pressure(row):
    arguments = thermodynamic_arguments(row)
    run = restricted(**arguments, slices=16, chains=32, sweeps=1200, warmup=100)
    for name in ("energy", "pressure"):
        error = getattr(run, f"{name}_error")
        assert abs(getattr(run, name) - row[name]) < 4 * error + 0.005 * row[name]
        assert error < 0.01 * row[name]


def test_warm_hydrogen_in_a_field_agrees_with_the_signed_sum():
    system = {
        "species": [fermions(3, -1), Species(1836, 1, 2)],
        **{"t": 1, "slices": 8, "radius": 2, "field": {0: lambda r: r[..., 2]}},
        **{"chains": 16, "sweeps": 500, "warmup": 100, "bins": 8},
    }
    signed = restricted(**system, nodes=None)
    run = restricted(**system, tables=signed.tables)
    assert 0.3 < signed.sign < 0.8
    for name in ("energy", "potential_energy", "pressure", "mean_position"):
        assert agree(run, signed, name)
    assert agree(run, signed, "correlation", 0.02)


@pytest.mark.parametrize(
    ("species", "t", "slices", "exact"),
    [
        (fermions(5), 9.3, 64, ideal_energy(5, 9.3)),  # an open shell, at the limit of t
        (fermions(8, mass=1e6), 1, 4, 8),  # kernels that underflow
    ],
)
def test_nearly_singular_matrices_give_the_right_energy(species, t, slices, exact):
    run = restricted([species], t, slices, chains=16, sweeps=200, warmup=60)
    assert abs(run.energy - exact) < 4 * run.energy_error < 0.2 * exact
    assert not any("across a node" in problem for problem in run.problems)


@pytest.mark.parametrize("name", ["run.dat", "run.h5"])
def test_a_restricted_run_says_so_everywhere(small, folder, name):
    small.save(name)
    for run in (small, pcdmx.load(name), pickle.loads(pickle.dumps(small))):
        assert run.nodes == run.parameters["nodes"] == "free"
        assert "free nodes: an approximation" in str(run)
        assert "nodes='free'" in repr(run)
        assert run.energy == small.energy
        assert np.isnan([run.heat_capacity, run.superfluid_fraction, *run.superfluid_by_axis]).all()
    assert pcdmx.simulate(**small.parameters).energy == small.energy


def test_the_command_restricts_and_says_so(capsys):
    main("simulate --species 1 0 3 e fermi -t 1 -n 4 --sweeps 50 --nodes free".split())
    printed = capsys.readouterr()
    assert re.search(r"^#.*nodes.*free", printed.out, re.M)
    assert "an approximation" in printed.err


def test_restricted_runs_combine_only_with_their_like(small):
    both = pcdmx.combine([small, restricted([fermions(4)], 1, 8, rng=2)])
    assert both.nodes == "free"
    assert math.isnan(both.superfluid_fraction)
    signed = [restricted([fermions(4)], 1, slices, nodes=None, rng=3) for slices in (8, 4, 16)]
    with pytest.raises(ValueError, match="nodes"):
        pcdmx.combine([small, signed[0]])
    with pytest.raises(ValueError, match="nodes"):
        pcdmx.extrapolate([small, *signed[1:]])


def test_a_small_sign_suggests_nodes():
    run = restricted([fermions(6)], 4, 8, nodes=None)
    assert run.nodes is None
    assert "nodes" not in run.parameters
    assert any("nodes='free'" in problem for problem in run.problems)


def test_threads_executors_and_checkpoints_change_no_bit(folder):
    system = {"species": [fermions(4)], "t": 1, "slices": 8, "chains": 16}
    whole = restricted(**system, threads=1)
    restricted(**system, sweeps=13, checkpoint="run.npz")
    with ThreadPoolExecutor(2) as executor:
        others = [restricted(**system, executor=executor), restricted(**system, threads=2)]
    for run in (*others, restricted(**system, checkpoint="run.npz")):
        assert run.energy == whole.energy
        assert np.array_equal(run.paths, whole.paths)
    with pytest.raises(ValueError, match="nodes"):
        restricted(**system, nodes=None, checkpoint="run.npz")


def test_any_start_comes_within_the_nodes(small):
    signed = restricted([fermions(4)], 1, 8, nodes=None)
    assert np.linalg.det(np.eye(4)[signed.permutation]).min() < 0
    for start in (signed, signed.paths, small, np.tile([0, 0, 1.0], (4, 1))):
        run = restricted([fermions(4)], 1, 8, start=start)
        assert determinants(run.paths, 1 / 16).min() > 0
        assert not any("across a node" in problem for problem in run.problems)


@pytest.mark.parametrize(("count", "t", "slices"), [(25, 0.64, 16), (20, 1, 8)])
def test_cold_chains_begin_within_the_nodes(count, t, slices):
    run = restricted([fermions(count)], t, slices, chains=32, warmup=0, sweeps=2)
    assert not any("across a node" in problem for problem in run.problems)


@pytest.mark.parametrize("field", [None, lambda r: 1e-3 * r[..., 2]])
def test_the_warm_up_leaves_a_warm_gas_in_no_loops_that_lower_its_energy(field):
    run = restricted([fermions(12)], 0.1, 4, chains=64, sweeps=100, field=field)
    assert abs(run.energy - ideal_energy(12, 0.1)) < 4 * run.energy_error < 0.015 * run.energy


def test_paths_that_are_still_across_a_node_are_flagged():
    start = np.tile([0, 0, 1.0], (12, 1))
    run = restricted([fermions(12)], 1, 32, start=start, warmup=0, sweeps=2)
    assert any("across a node" in problem for problem in run.problems)


def test_a_frozen_reference_slice_is_flagged():
    run = restricted([fermions(4, 100)], 2, 2, action="primitive", warmup=32)
    assert any("reference slice of species 0 is frozen" in problem for problem in run.problems)


def test_a_slow_reference_slice_is_flagged():
    run = restricted([fermions(16)], 2, 2, sweeps=20, warmup=32)
    assert any("reference slice 0 (R-hat" in problem for problem in run.problems)


def test_a_frozen_permutation_is_flagged():
    run = restricted([fermions(4, 40)], 2, 32, action="primitive", sweeps=40)
    assert any("permutation of species 0 is frozen" in problem for problem in run.problems)


def test_a_long_timestep_is_flagged():
    run = restricted([fermions(4)], 2, 4, chains=32, sweeps=2000)
    assert any("timestep of the nodal action" in problem for problem in run.problems)
    assert abs(run.energy - ideal_energy(4, 2)) < run.timestep_bias_error + 4 * run.energy_error


@pytest.mark.parametrize(("count", "t", "slices"), [(2, 4, 8), (3, 16 / 3, 16)])
def test_the_timestep_s_estimate_covers_a_few_cold_fermions(count, t, slices):
    run = restricted([fermions(count)], t, slices, chains=32, sweeps=3000)
    miss = abs(run.energy - ideal_energy(count, t))
    assert 5 * run.energy_error < miss < run.timestep_bias_error + 3 * run.energy_error


def test_extrapolation_brings_two_cold_fermions_closer_and_refuses_a_long_timestep():
    coarse, *runs = (
        restricted([fermions(2)], 4, slices, chains=64, sweeps=2000, rng=slices)
        for slices in (4, 8, 12, 16)
    )
    (value, error), exact = pcdmx.extrapolate(runs), ideal_energy(2, 4)
    assert abs(value - exact) < min(3 * error, abs(runs[-1].energy - exact))
    with pytest.warns(pcdmx.ConvergenceWarning, match="take runs of 8 slices or more$"):
        pcdmx.extrapolate([coarse, *runs])


def test_a_long_timestep_is_flagged_at_the_density_of_a_trap():
    """The sphere's own Fermi energy is a twentieth of that in the trap."""
    system = {"species": [fermions(3)], "t": 4, "slices": 4, "radius": 6, "chains": 16}
    trapped = restricted(**system, sweeps=1500, field=lambda r: 36 * (1 - r[..., 2]))
    assert any("timestep of the nodal action" in problem for problem in trapped.problems)
    assert not any("nodal action" in problem for problem in restricted(**system).problems)


@pytest.mark.parametrize(
    ("species", "t", "slices", "nodes", "words"),
    [
        (Species(1, 0, 3, statistics="bose"), 1, 4, "free", "no species has two or more"),
        (fermions(1), 1, 4, "free", "no species has two or more"),
        (fermions(3), 1, 4, "Free", "did you mean 'free'"),
        (fermions(3), 1, 4, True, "must be one of 'free'"),
        (fermions(3), 1, 1, "free", "2 to 1024 slices"),
        (fermions(129), 0.01, 4, "free", "at most 128 fermions"),
        (fermions(100), 0.01, 256, "free", "has room for 209"),
        (fermions(5), 9.4, 64, "free", "use a t under 9.32"),
    ],
)
def test_what_cannot_be_restricted_is_refused(species, t, slices, nodes, words):
    with pytest.raises((TypeError, ValueError), match=words):
        restricted([species], t, slices, nodes=nodes)
