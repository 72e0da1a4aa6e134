"""A run finds the equilibrium, or says that it did not."""

import math
import shutil

import numpy as np
import pytest
from few_bodies import Case
from reference import DATA

from pcdmx import ConvergenceWarning, Species, simulate
from pcdmx._simulation.diagnostics import effective_size, r_hat
from pcdmx._simulation.job import ChainJob

ATOM = [(math.inf, 1, 1), (1, -1, 1)]
FREE = {"species": [(1, 0, 2)], "t": 1, "slices": 2, "sweeps": 100, "rng": 1}
OLD = {"chains": 8, "bins": 4, "rng": 1}  # as the stored checkpoints were made


def narrow_well(d):
    return -20 * np.exp(-((d / 0.05) ** 2))


def step(d):
    return np.where(d < np.pi / 2, 3.0, 0.0)


DIMER = {"species": [(1e4, 0, 2)], "t": 1.5, "slices": 1, "radius": 1000, "potential": narrow_well}
DIMER["action"] = "primitive"
STEP = {"species": [(math.inf, 0, 1), (1, 0, 1)], "t": 1, "slices": 8, "potential": step}
STEP["action"] = "primitive"


def assert_meets(run, energy, widest):
    assert abs(run.energy - energy) < 4 * run.energy_error < 4 * widest


@pytest.mark.parametrize("draws", [9, 10, 64, 127])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.7, 0.99])
def test_r_hat_and_effective_size_are_those_of_arviz(draws, memory):
    arviz = pytest.importorskip("arviz_stats.base").array_stats
    trace = np.random.default_rng(draws).standard_t(3, size=(8, draws))
    for k in range(1, draws):
        trace[:, k] += memory * trace[:, k - 1]
    for each in trace, trace.round(), trace * np.arange(1, 9)[:, None]:
        assert r_hat(each) == pytest.approx(arviz.rhat(each), rel=1e-10)
        assert effective_size(each) == pytest.approx(arviz.ess(each), rel=1e-10)


def test_diagnostics_are_those_of_the_traces():
    arviz = pytest.importorskip("arviz_stats.base").array_stats
    species = [Species(1, 0, 3, "a", "bose"), Species(1, 0, 2, "b", "fermi")]
    run = simulate(species, 0.5, 2, sweeps=300, chains=16, rng=1)
    watched = {"energy", "sign", "superfluid_fraction", "cycle length a", "cycle length b"}
    assert set(run.diagnostics) == watched
    for name, trace in run.traces.items():
        np.testing.assert_allclose(run.diagnostics[name], [arviz.rhat(trace), arviz.ess(trace)])
    assert run.traces["sign"].mean() == pytest.approx(run.sign, abs=run.sign_error)


def test_bound_electrons_of_one_spin_do_not_pass_for_the_singlet():
    species = [Species(1, -1, 2, statistics="fermi"), Species(math.inf, 2, 1)]
    with pytest.warns(ConvergenceWarning, match="mean sign"):
        run = simulate(species, 4, 200, radius=300, chains=8, sweeps=100, warmup=100, rng=2)
    assert abs(run.sign) < 0.3


def test_atom_forms_on_a_large_sphere():
    assert_meets(simulate(ATOM, 16, 16, radius=2e5, sweeps=600, chains=32, rng=1), -2, 0.005)


def test_atom_with_hardly_a_warmup_is_flagged():
    with pytest.warns(ConvergenceWarning, match="raise warmup"):
        simulate(ATOM, 16, 32, radius=300, chains=8, warmup=5, sweeps=60, rng=1)


@pytest.mark.parametrize(("t", "start"), [(1.5, None), (1.2, None), (1.5, np.eye(3)[:2])])
def test_pair_shares_its_time_between_a_narrow_well_and_a_large_sphere(t, start):
    """At t = 1.2 a third of the pairs are bound."""
    d = np.linspace(0, 0.5, 5001)
    excess = np.expm1(-t * narrow_well(d)) * 2 * np.pi * d * d[1]
    mean = (excess + 2 * np.pi * d * d[1]) @ narrow_well(d) / (excess.sum() + 4e6 * np.pi)
    run = simulate(**DIMER | {"t": t}, start=start, sweeps=500, rng=1)
    assert_meets(run, 2 / t + mean, 0.15)


@pytest.mark.parametrize("seed", range(8))
def test_drawn_bodies_meet_their_transfer_matrix(seed):
    case = Case.drawn(seed)
    assert_meets(simulate(**case.arguments(), sweeps=300, chains=16, rng=seed), case.energy(), 0.5)


def test_narrow_well_at_the_antipode_is_found_or_flagged():
    def well(d):
        return -20 * np.exp(-(((d - np.pi) / 1e-4) ** 2))

    with pytest.warns(ConvergenceWarning, match=r"did not mix in energy \(R-hat.*raise warmup"):
        simulate([(1e16, 0, 2)], 1.5, 1, potential=well, action="primitive", sweeps=100, rng=1)


def classical_mean(values, energies, weights=1):
    return np.average(values, weights=weights * np.exp(energies.min() - energies))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("start", [None, 1])
def test_particle_finds_both_valleys_of_a_field(axis, start):
    """Also if every chain starts in the higher one, and the warm-up is too short to part them."""

    def valleys(x):
        return -25 * x**2 + x

    x, unit = np.linspace(-1, 1, 200_001), np.eye(3)[axis]
    given = {"start": [unit], "warmup": 7} if start else {}
    run = simulate(
        [(1e6, 0, 1)], 1, 1, field=lambda r: valleys(r @ unit), sweeps=300, rng=1, **given
    )
    assert_meets(run, 1 + classical_mean(valleys(x), valleys(x)), 0.04)
    miss = run.mean_position[0] - unit * classical_mean(x, valleys(x))
    assert np.all(np.abs(miss) < 4 * run.mean_position_error[0])


def test_drop_that_starts_in_one_valley_and_never_leaves_is_flagged():
    drop = {"potential": lambda d: -5 * np.exp(-((d / 0.2) ** 2)), "action": "primitive"}
    drop |= {"field": lambda r: -25 * r[..., 2] ** 2, "start": np.tile([0, 0, 1], (8, 1))}
    with pytest.warns(ConvergenceWarning, match=r"did not mix in .*z a \(R-hat"):
        simulate([Species(1e4, 0, 8, "a")], 1, 1, **drop, sweeps=100, warmup=100, rng=1)


def test_pair_that_starts_behind_a_barrier_gets_out():
    def barrier(d):
        return 60 * np.exp(-(((d - 1) / 0.2) ** 2))

    start, d = [[0, 0, 1], [0, 0.28, 0.96]], np.linspace(0, np.pi, 10_001)
    pair = {"potential": barrier, "action": "primitive", "start": start}
    run = simulate([(1e5, 0, 2)], 1, 4, **pair, sweeps=300, bins=3, rng=1)
    inside = classical_mean(d < np.pi / 3, barrier(d), np.sin(d))
    assert abs(run.histogram[0, 0] - inside) < 4 * run.histogram_error[0, 0] < 0.02


def test_energy_has_a_step_at_the_equator():
    assert_meets(simulate(**STEP, sweeps=3000, rng=1), 1.308854, 0.01)


def test_observer_that_returns_nan_is_named():
    with pytest.warns(ConvergenceWarning, match=r"observe\['void'\] returned values that are not"):
        simulate(**FREE, observe={"void": lambda r: np.where(r[:, 0, 0, 0] > 0.9, np.nan, 1)})


def test_another_observer_under_the_same_name_starts_afresh(tmp_path):
    def resumed(value, sweeps):
        observe = {"x": lambda r: np.full(len(r), value), "z": lambda r: r[:, 0, 0, 2]}
        return simulate(**FREE | {"sweeps": sweeps}, observe=observe, checkpoint=tmp_path / "run")

    resumed(1, 100)
    with pytest.warns(ConvergenceWarning, match=r"observe\['x'\] gives other values"):
        resumed(2, 100)
    run = resumed(2, 200)
    assert run.observed["x"][0] == 2
    whole = simulate(**run.parameters, observe={"z": lambda r: r[:, 0, 0, 2]})
    assert run.observed["z"] == pytest.approx(whole.observed["z"])


def test_time_that_runs_out_in_the_warmup_leaves_rough_numbers():
    with pytest.warns(ConvergenceWarning, match="ran out"):
        run = simulate(**STEP, sweeps=10**9, max_seconds=1, rng=1)
    assert_meets(run, 1.308854, 1)


def test_checkpoint_goes_on_with_its_own_tables(tmp_path):
    first = simulate(ATOM, 1, 4, action="table", sweeps=100, rng=1, checkpoint=tmp_path / "run")
    longer = first.parameters | {"sweeps": 200, "tables": first.tables}
    assert simulate(**longer, checkpoint=tmp_path / "run").energy == simulate(**longer).energy


def old_checkpoint(name, folder):
    return shutil.copy(DATA / "format-2" / f"{name}.npz", folder)


@pytest.mark.parametrize("sweeps", [400, 500])
def test_released_checkpoint_that_had_mixed_keeps_its_sweeps(sweeps, tmp_path, monkeypatch):
    """It had measured 400. A stop in the new warm-up loses none."""
    arguments = OLD | {
        "observe": {"cosine": lambda r: (r[:, 0] * r[:, 1]).sum(-1).mean(-1)},
        "checkpoint": old_checkpoint("bosons", tmp_path),
        "sweeps": sweeps,
    }
    bosons = [Species(1, 1, 2, statistics="bose")]
    step_once = ChainJob.step
    monkeypatch.setattr(ChainJob, "step", lambda j, s: None if s["done"] else step_once(j, s))
    with pytest.warns(ConvergenceWarning, match="ran out"):
        stopped = simulate(bosons, 1, 12, **arguments, max_seconds=100)
    monkeypatch.undo()
    run = simulate(bosons, 1, 12, **arguments)
    with np.load(arguments["checkpoint"]) as stored:
        assert (stored["credit"], stored["done"] - stored["warmup"]) == (400, sweeps - 400)
    assert (run.energy == stopped.energy) == (sweeps == 400)
    assert_meets(run, 2.270774, 0.03)
    edges = np.cos(run.edges)
    cosine = run.histogram[0] @ (edges[1:] + edges[:-1]) / 2
    assert run.observed["cosine"][0] == pytest.approx(cosine, abs=0.03)


def test_released_checkpoint_that_had_not_mixed_is_measured_again(tmp_path):
    """No pair had met, and the run had said that it converged at 1.3333."""
    run = simulate(**DIMER, **OLD, sweeps=400, checkpoint=old_checkpoint("unbound", tmp_path))
    assert_meets(run, -17.89, 0.1)


def test_released_checkpoint_loses_the_virial_that_missed_its_step(tmp_path):
    run = simulate(**STEP, **OLD, sweeps=8000, checkpoint=old_checkpoint("step", tmp_path))
    assert_meets(run, 1.308854, 0.025)
