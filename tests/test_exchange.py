import math

import numpy as np
import pytest
from reference import rows
from thermal import deviations, ideal_gas, mean_cosine, permuted_sum, row_arguments

from pcdmx import ConvergenceWarning, Species, simulate
from pcdmx._simulation import model

ROWS = rows("thermal")
FERMIONS = [Species(1, 0, 4, statistics="fermi")]


def label(row):
    return f"{row['counts']}-{row['statistics']}-{row['potential']}"


def assert_meets(run, row, widest):
    for name, (miss, error) in deviations(run, row).items():
        assert abs(miss) < 4 * error < 4 * widest.get(name, 0.01), name


@pytest.mark.parametrize("row", [row for row in ROWS if row["strength"] == 0], ids=label)
def test_ideal_gases_are_exact_at_two_slices(row, level):
    run = simulate(**row_arguments(row), slices=2, sweeps=200, chains=32, rng=1)
    assert_meets(run, row, {"energy": 1, "sign": 0.02, "superfluid_fraction": 0.02})


@pytest.mark.parametrize("row", [row for row in ROWS if row["potential"] == "bump"], ids=label)
def test_three_bodies_in_a_function_meet_their_spectrum(row):
    arguments = row_arguments(row) | {"observe": {"cosine": mean_cosine}}
    run = simulate(**arguments, slices=16, action="primitive", sweeps=500, rng=1)
    assert_meets(run, row, {"energy": 0.03})
    # With one kind of pair, the structure factor holds the same mean.
    if len(run.pairs) == 1:
        cosine, error = (run.structure_factor[0, 1] - 1) / 2, run.structure_factor_error[0, 1] / 2
        assert abs(cosine - row["cosine"]) < 4 * error < 0.02


def test_two_electrons_exchange_with_the_pair_action():
    tables = None
    for row in ROWS[3:6]:
        run = simulate(**row_arguments(row), slices=12, tables=tables, sweeps=600, rng=2)
        assert_meets(run, row | {"cosine": math.nan}, {})
        tables = run.tables


def well(d):
    return -2.5 * np.exp(3 * (np.cos(d) - 1))


def soft_core(d):
    return 1 + np.cos(d)


# Two bosons and two heavier fermions that bind them, so that every move is tried.
BOUND = {
    "species": [Species(0.5, 0, 2, statistics="bose"), Species(0.7, 0, 2, statistics="fermi")],
    "t": 0.8,
    "potential": {(0, 0): soft_core, (0, 1): well, (1, 1): soft_core},
    "action": "primitive",
}


def test_bound_and_exchanging_mixture_meets_a_direct_sum(level):
    run = simulate(**BOUND, slices=1, sweeps=2000, rng=1)
    assert all(np.nanmax(run.moves[name]) > 0.1 for name in ("swap", "hop", "carry", "twist"))
    samples = [permuted_sum(BOUND, 20_000, seed) for seed in range(20)]
    for name, values in zip(("potential_energy", "sign"), np.transpose(samples), strict=True):
        error = math.hypot(getattr(run, f"{name}_error"), values.std(ddof=1) / math.sqrt(20))
        assert abs(getattr(run, name) - values.mean()) < 4 * error < 0.04


def test_a_crowd_that_stores_no_actions_takes_the_same_steps(monkeypatch):
    arguments = BOUND | {"slices": 5, "sweeps": 100, "warmup": 100, "chains": 8, "rng": 1}
    remembering = simulate(**arguments)
    monkeypatch.setattr(model, "_MOST_REMEMBERED", 0)
    np.testing.assert_allclose(simulate(**arguments).paths, remembering.paths, atol=1e-9)


def test_cold_bosons_have_the_recursions_long_cycles():
    _, energy, superfluid, shares = ideal_gas(64, 1.2, 2, 1)
    bosons = [Species(1, 0, 64, statistics="bose")]
    run = simulate(bosons, 1.2, 2, radius=2, sweeps=150, warmup=100, chains=32, rng=1)
    assert superfluid > 0.5
    assert abs(run.superfluid_fraction - superfluid) < 4 * run.superfluid_fraction_error < 0.12
    assert abs(run.energy - energy) < 4 * run.energy_error
    assert np.abs((run.cycles[0] - shares) / run.cycles_error[0]).max() < 5
    assert run.cycles[0, 32:].sum() == pytest.approx(shares[32:].sum(), rel=0.15)
    np.testing.assert_array_equal(np.sort(run.permutation), np.tile(np.arange(64), (32, 1)))


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_errors_of_ratios_with_the_sign_are_honest():
    z, energy, *_ = ideal_gas(4, 0.5, 1, -1)
    exact = {"energy": energy, "sign": z / ideal_gas(4, 0.5, 1, 1)[0]}
    runs = [simulate(FERMIONS, 0.5, 2, sweeps=200, chains=32, rng=seed) for seed in range(100)]
    assert sum(run.converged for run in runs) >= 95
    for name, value in exact.items():
        misses = [(getattr(run, name) - value) / getattr(run, f"{name}_error") for run in runs]
        assert abs(np.mean(misses)) < 0.4
        assert 0.8 < np.std(misses) < 1.25


@pytest.mark.parametrize(("counts", "t"), [([10], 2), ([3], 30), ([4], 30), ([2, 2], 30)])
def test_sign_lost_in_noise_gives_no_confident_number(counts, t):
    """In the coldest gases, every permutation has the same weight."""
    fermions = [Species(1, 0, count, statistics="fermi") for count in counts]
    with pytest.warns(ConvergenceWarning, match="mean sign.*fewer fermions"):
        run = simulate(fermions, t, 2, sweeps=200, rng=1)
    assert abs(run.sign) < 4 * run.sign_error
    assert run.energy_error == math.inf
    assert "NOT converged" in str(run)


def test_bosons_in_their_ground_state_are_in_cycles_of_every_length_alike():
    run = simulate([Species(1, 0, 4, statistics="bose")], 30, 2, sweeps=200, rng=1)
    assert np.all(np.abs(run.cycles - 1 / 4) < 4 * run.cycles_error)
    assert run.cycles_error.max() < 0.02
