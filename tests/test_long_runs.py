"""Warming up, stopping, going on, and looking inside a simulation."""

import math
import shutil
import signal
import threading
import time

import numpy as np
import pytest
from quadrature import transfer_energy
from reference import DATA

from pcdmx import ConvergenceWarning, Species, load, simulate
from pcdmx._api import pair_tables
from pcdmx._simulation.batches import Sweeper
from pcdmx._simulation.diagnostics import Diagnostics
from pcdmx._simulation.job import ChainJob

TRIO = {"species": [(1, 1, 3)], "t": 0.4, "slices": 4, "action": "primitive", "rng": 1}
CROWD = {"species": [(1, -1, 1000)], "t": 0.4, "slices": 64, "action": "primitive", "chains": 8}


@pytest.fixture
def sweeps_made(monkeypatch):
    made, step = [], ChainJob.step

    def counting(job, state):
        if (after := step(job, state)) is not None:
            made.append(int(after["done"] - state["done"]))
        return after

    monkeypatch.setattr(ChainJob, "step", counting)
    return made


def test_crystal_warms_up_until_it_has_settled():
    """Thomson's twelve charges form an icosahedron, with 21 modes. Short warm-ups are too high."""
    crystal = {"species": [(1e16, 1, 12)], "t": 1e4, "slices": 1, "potential": "chord"}
    exact = 49.165253058 + (12 + 21 / 2) / 1e4
    runs = [simulate(**crystal, action="primitive", sweeps=100, rng=seed) for seed in range(3)]
    misses = [(run.energy - exact) / run.energy_error for run in runs]
    assert abs(np.mean(misses)) < 2
    assert min(run.parameters["warmup"] for run in runs) > 100
    assert simulate(**runs[0].parameters).energy == runs[0].energy


def test_few_chains_that_all_fall_have_not_settled():
    """The energies of a crystal's chains above its equilibrium, in k T."""
    first = np.array([171.0, 645, 282, 615, 40, 710, 960, 140])
    second = np.array([70.0, 211, 198, 543, 17, 188, 236, 40])
    noise = np.linspace(-4000, 4000, 16)[np.arange(32) * 7 % 16]  # which hides it from R-hat

    def settled(*halves):
        trace = np.repeat(np.transpose(halves), 16, axis=1) + noise
        return Diagnostics(dict.fromkeys("abc", trace)).settled(1)

    assert not settled(first, second)
    assert settled(first, first[::-1])


def test_more_sweeps_go_on_from_the_checkpoint(tmp_path, sweeps_made):
    path = tmp_path / "run.npz"
    first = simulate(**TRIO, sweeps=200, checkpoint=path)
    sweeps_made.clear()
    longer = simulate(**TRIO, sweeps=900, checkpoint=path)
    assert sum(sweeps_made) == 700
    unbroken = simulate(**TRIO, sweeps=900, warmup=first.parameters["warmup"])
    np.testing.assert_array_equal(longer.paths, unbroken.paths)
    assert longer.energy == pytest.approx(unbroken.energy, rel=1e-12)
    assert longer.energy_error == pytest.approx(unbroken.energy_error, rel=1e-9)


def test_more_sweeps_resume_a_warmup_that_gave_up(tmp_path, sweeps_made, monkeypatch):
    arguments = TRIO | {"chains": 8, "checkpoint": tmp_path / "run.npz"}
    monkeypatch.setattr(Diagnostics, "settled", lambda *_: False)
    with pytest.warns(ConvergenceWarning, match="had not settled after 3200 sweeps; raise sweeps"):
        simulate(**arguments, sweeps=100)
    monkeypatch.setattr(Diagnostics, "settled", lambda *_: True)
    longer = simulate(**arguments, sweeps=1000)
    assert (longer.parameters["warmup"], sum(sweeps_made)) == (6600, 7600)
    assert not any("settled" in problem for problem in longer.problems)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sweeps": 100}, "has done 200 sweeps"),
        ({"warmup": 7}, "warmup="),
        ({"statistics": ["bose"]}, "statistics="),
        ({"potential": lambda d: 2 / d}, "potential="),
        ({"observe": {"z": lambda paths: paths[:, 0, 0, 2]}}, "observe="),
    ],
)
def test_checkpoint_is_not_spoilt_by_another_goal(change, message, tmp_path):
    path = tmp_path / "run.npz"
    simulate(**TRIO, sweeps=200, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        simulate(**TRIO | {"sweeps": 200} | change, checkpoint=path)
    assert path.read_bytes() == before


def test_released_checkpoint_finishes_its_warmup(tmp_path, sweeps_made):
    path = shutil.copy(DATA / "format-1" / "simulate.npz", tmp_path)
    run = simulate(**TRIO, sweeps=200, checkpoint=path)
    assert sum(sweeps_made) == 200 + 200
    assert run.parameters["warmup"] == 100
    fresh = simulate(**TRIO)
    assert abs(run.energy - fresh.energy) < 4 * run.energy_error < 0.1


def test_released_checkpoint_keeps_its_tallies(tmp_path, sweeps_made):
    """It had measured 300 of its 600 sweeps, which a new warm-up of 200 bears out."""
    path = shutil.copy(DATA / "format-1" / "simulate-measuring.npz", tmp_path)
    atom = {"species": [(1, -1, 1), (math.inf, 1, 1)], "t": 1, "slices": 4}
    run = simulate(**atom, sweeps=600, warmup=200, chains=16, bins=4, checkpoint=path)
    assert (run.parameters["action"], sum(sweeps_made)) == ("table", 200 + 300)
    with np.load(path) as stored:
        assert np.all(stored["tallies"][:, 0] == 600)  # the energy's samples
    assert abs(run.energy - transfer_energy(run.tables[0], 4)) < 4 * run.energy_error < 0.12
    np.testing.assert_allclose(run.histogram.sum(), 1)


def test_time_runs_out_inside_a_sweep(sweeps_made):
    """One sweep of this crowd takes several seconds."""
    with pytest.warns(ConvergenceWarning, match="max_seconds=0.5 ran out"):
        run = simulate(**CROWD, max_seconds=0.5)
    assert sum(sweeps_made) == 0
    assert math.isnan(run.energy)


def test_ctrl_c_ends_a_sweep(monkeypatch):
    outcomes, advance = [], Sweeper._advance

    def interrupted(job, state, *arguments):
        outcomes.append(state["outcomes"])
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        return advance(job, state, *arguments)

    monkeypatch.setattr(Sweeper, "_advance", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulate(**CROWD)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert outcomes[0][..., 0].sum() < 1000  # moves tried, of over 2000 in a sweep


def test_time_to_make_tables_counts():
    def slow(d):
        time.sleep(0.02)
        return 1 / d

    with pytest.warns(ConvergenceWarning, match="ran out in making the tables"):
        run = simulate([(1, 1, 2)], 1, 16, potential=slow, max_seconds=0.1)
    assert math.isnan(run.energy)


def test_no_free_kernel_is_tabulated_once_time_is_up(monkeypatch):
    monkeypatch.delattr("pcdmx._simulation.model.log_kernel_table")
    with pytest.warns(ConvergenceWarning, match="ran out with 0%"):
        run = simulate(**TRIO, max_seconds=1e-9)
    assert math.isnan(run.energy)


def test_checkpoint_keeps_the_tables_that_were_made(tmp_path, monkeypatch):
    atom = {"species": [(math.inf, 1, 1), (1, -1, 1)], "t": 1, "slices": 2, "rng": 1}
    with pytest.warns(ConvergenceWarning, match="in making the tables"):
        simulate(**atom, sweeps=100, max_seconds=1e-9, checkpoint=tmp_path / "run")
    first = simulate(**atom, sweeps=100, checkpoint=tmp_path / "run")
    unbroken = simulate(**first.parameters | {"sweeps": 300})
    monkeypatch.delattr(pair_tables, "solved")
    longer = simulate(**atom, sweeps=300, checkpoint=tmp_path / "run")
    assert longer.energy == pytest.approx(unbroken.energy, rel=1e-12)
    longer.save(tmp_path / "run.dat")
    assert load(tmp_path / "run.dat").tables[0].link_error == first.tables[0].link_error


def test_observers_get_means_and_errors_like_ours():
    def near(paths):
        return np.sum(paths[:, 0, 0] * paths[:, 1, 0], axis=1) > 0

    observe = {"near": near, "place": lambda paths: paths[:, :, 0]}
    pair = [Species(1, 1, 2, "e", "fermi")]
    run = simulate(pair, 1, 4, action="primitive", bins=2, observe=observe, sweeps=500, rng=1)
    mean, error = run.observed["near"]
    assert abs(mean - run.histogram[0, 0]) < 4 * error < 0.03
    place, place_error = run.observed["place"]
    assert place.shape == (2, 3)
    assert np.abs(place / place_error).max() < 4
    assert run.energy == simulate(**run.parameters).energy
    np.testing.assert_allclose(np.linalg.norm(run.paths, axis=3), np.ones((64, 2, 4)))
    quoted = [line.split()[0] for line in str(run).splitlines()[3:]]
    assert quoted == ["energy", "kinetic", "potential", "pressure", "heat", "sign", "near"]
