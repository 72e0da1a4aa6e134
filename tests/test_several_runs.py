"""`extrapolate`, `combine`, `per_chain` and `scalars`."""

import math
from dataclasses import replace

import numpy as np
import pytest
from reference import rows
from thermal import ideal_gas, mean_cosine, thermodynamic_arguments

import pcdmx
from pcdmx import ConvergenceWarning, Species, combine, extrapolate, simulate
from pcdmx._cli import main

TRIPLE = rows("thermodynamics")[7]
FERMIONS = {"species": [Species(1, 0, 3, "", "fermi")], "t": 0.5, "slices": 2, "sweeps": 200}
FERMIONS |= {"chains": 16, "observe": {"cosine": mean_cosine}}
PAIR = {"species": [(1, 1, 2)], "t": 0.1, "slices": 4, "sweeps": 100, "chains": 16}
PAIR |= {"action": "primitive", "potential": np.cos}


@pytest.fixture(scope="module")
def triples():
    arguments = thermodynamic_arguments(TRIPLE) | {"action": "primitive", "sweeps": 400}
    return [simulate(**arguments, slices=slices, rng=slices) for slices in (3, 4, 6, 12)]


@pytest.fixture(scope="module")
def parts():
    return [simulate(**FERMIONS, rng=seed) for seed in range(6)]


@pytest.mark.parametrize("name", ["energy", "pressure", "heat_capacity", "condensate_fraction"])
def test_triple_is_taken_to_its_exact_value(triples, name):
    value, error = extrapolate(triples, name)
    assert abs(value - TRIPLE[name]) < 4 * error < (0.15 if "heat" in name else 0.025) * value
    assert triples[0].energy < TRIPLE["energy"] - 5 * triples[0].energy_error


def test_limit_of_an_exact_law_has_the_error_of_least_squares(triples):
    tau = np.array([1 / run.parameters["slices"] for run in triples])
    runs = [
        replace(r, energy=5 - 3 * x**2, energy_error=0.01)
        for r, x in zip(triples, tau, strict=True)
    ]
    _, covariance = np.polyfit(tau**2, 5 - 3 * tau**2, 1, w=[100] * 4, cov="unscaled")
    assert extrapolate(runs) == pytest.approx((5, math.sqrt(covariance[1, 1])))


def test_law_that_does_not_fit_or_cannot_be_checked_is_told(triples):
    spoilt = [*triples[:2], replace(triples[2], energy=4.0), triples[3]]
    with pytest.warns(ConvergenceWarning, match=r"does not fit the law .* tau\^2"):
        assert extrapolate(spoilt)[1] > 10 * triples[3].energy_error
    with pytest.warns(ConvergenceWarning, match="two timesteps"):
        extrapolate(triples[2:])
    with pytest.warns(ConvergenceWarning, match=r"in runs\[0\], the chains did not mix"):
        extrapolate([replace(triples[0], problems=["the chains did not mix"]), *triples[1:]])


def test_core_that_the_steps_jump_over_is_not_extrapolated_in_silence():
    disc = PAIR | {"core": 0.01, "potential": np.zeros_like, "rng": 1}
    runs = [simulate(**disc | {"slices": slices}) for slices in (2, 4, 8)]
    with pytest.warns(ConvergenceWarning, match="simple law only up to a timestep of 0.0001"):
        extrapolate(runs)


def test_too_few_runs_and_bad_names_are_refused(triples):
    for runs in ([], triples[:1], [triples[0]] * 3):
        with pytest.raises(ValueError, match="too few"):
            extrapolate(runs)
    with pytest.raises(ValueError, match="share chains"):
        extrapolate([*triples, triples[0]])
    with pytest.raises(ValueError, match="did you mean 'pressure'"):
        extrapolate(triples, "presure")
    with pytest.raises(TypeError, match="must be a list"):
        extrapolate(triples[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": 0.2}, "t=0.1 and t=0.2"),
        ({"statistics": ["bose"]}, "statistics="),
        ({"potential": lambda d: 1.01 * np.cos(d)}, "potential or field"),
        ({"field": lambda r: r[..., 0]}, "potential or field"),
        ({"core": 0.1}, "core="),
    ],
)
def test_other_systems_are_refused(change, message):
    runs = [simulate(**PAIR, rng=1), simulate(**PAIR | change, rng=2)]
    for function in (combine, extrapolate):
        with pytest.raises(ValueError, match=message):
            function(runs)


def test_runs_that_share_chains_or_differ_in_their_estimators_are_not_combined(parts):
    with pytest.raises(ValueError, match=r"runs\[0\] and runs\[1\] share chains"):
        combine([parts[0], simulate(**FERMIONS | {"chains": 8}, rng=0)])
    with pytest.raises(ValueError, match="share chains"):
        combine([combine(parts[:2]), combine(parts[1:])])
    for change in ({"observe": None}, {"slices": 3}, {"bins": 9}):
        with pytest.raises(ValueError, match=f"differ.*{next(iter(change))}"):
            combine([parts[0], simulate(**FERMIONS | change, rng=9)])


def test_combined_fermions_are_weighted_by_their_signs(parts):
    whole = combine(parts)
    energies, signs = np.transpose([(run.energy, run.sign) for run in parts])
    assert whole.sign == pytest.approx(signs.mean())
    assert whole.observed["cosine"][0] == pytest.approx(
        np.average([run.observed["cosine"][0] for run in parts], weights=signs)
    )
    assert abs(whole.energy - ideal_gas(3, 0.5, 1, -1)[1]) < 4 * whole.energy_error
    assert whole.energy_error < 0.55 * np.mean([run.energy_error for run in parts])
    assert abs(whole.energy - energies.mean()) < 2 * whole.energy_error
    assert len(whole.paths) == len(whole.traces["energy"]) == whole.parameters["chains"] == 96
    assert combine([combine(parts[:4]), combine(parts[4:])]).heat_capacity == whole.heat_capacity


def test_one_run_combines_to_itself(triples):
    alone = combine(triples[:1])
    assert str(alone) == str(triples[0])
    assert (alone.energy, alone.pressure_error) == (triples[0].energy, triples[0].pressure_error)


def test_runs_of_unequal_length_combine(parts):
    longer = [simulate(**FERMIONS | {"sweeps": sweeps}, rng=sweeps) for sweeps in (700, 5000)]
    whole = combine([parts[0], *longer])
    assert whole.converged
    assert whole.parameters["sweeps"] == 1967
    assert whole.energy_error < 1.3 * longer[1].energy_error


def test_verdict_is_made_anew():
    """Each run's sign is too small alone; and each run's timestep passes only alone."""
    cold = FERMIONS | {"t": 1.2, "sweeps": 100, "chains": 8}
    with pytest.warns(ConvergenceWarning, match="mean sign"):
        runs = [simulate(**cold, rng=seed) for seed in range(12)]
    assert not any(run.converged for run in runs)
    assert combine(runs).converged
    runs = [simulate(**PAIR | {"t": 1, "slices": 3, "chains": 8}, rng=seed) for seed in range(16)]
    assert sum(run.converged for run in runs) > len(runs) / 2
    with pytest.warns(ConvergenceWarning, match="the timestep leaves"):
        combine(runs)


def test_runs_stuck_in_different_places_are_flagged():
    wells = {"species": [(1e4, 0, 1)], "t": 1, "slices": 1, "sweeps": 200, "chains": 16}
    run, other = (simulate(**wells, field=lambda r: r[..., 2], rng=seed) for seed in (1, 2))
    apart = replace(other, traces=other.traces | {"z 0": other.traces["z 0"] + 1})
    with pytest.warns(ConvergenceWarning, match="did not mix in z 0"):
        combine([run, apart])
    with pytest.warns(ConvergenceWarning, match="the runs disagree in energy"):
        combine([run, replace(other, energy=other.energy + 10 * other.energy_error)])


def test_chains_give_the_runs_means_and_errors(parts):
    run = parts[0]
    weights = run.per_chain["weight"]
    known = {
        name: (getattr(run, name), getattr(run, f"{name}_error"))
        for name in ("energy", "pressure", "heat_capacity")
    }
    for name, (mean, error) in (known | dict(run.observed)).items():
        values = run.per_chain[name]
        without = (weights @ values - weights * values) / (weights.sum() - weights)
        assert np.average(values, weights=weights) == pytest.approx(mean)
        assert math.sqrt(15) * without.std() == pytest.approx(error, rel=0.02)
    assert run.per_chain["sign"].mean() == pytest.approx(run.sign)


def test_commands_take_files(triples, parts, folder, capsys):
    names = [f"{index}.{suffix}" for index, suffix in enumerate(["h5", "dat", "h5"])]
    for name, part, triple in zip(names, parts, triples[1:], strict=False):
        part.save(name)
        triple.save(f"triple-{name}")
    assert main(["combine", *names, "-o", "all.h5"]) == 0
    whole, expected = pcdmx.load("all.h5"), combine(parts[:3])
    assert str(whole) == str(expected)
    assert whole.parameters["rng"] == (0, 1, 2)
    np.testing.assert_array_equal(whole.per_chain["pressure"], expected.per_chain["pressure"])
    capsys.readouterr()
    assert main(["combine", "all.h5", "1.dat"]) == 2
    assert "all.h5 and 1.dat share chains" in capsys.readouterr().err
    assert main(["combine", *names, "-o", "0.h5"]) == 2
    assert main(["extrapolate", *(f"triple-{name}" for name in names), "--name", "pressure"]) == 0
    word, *both = capsys.readouterr().out.split()
    assert (word, *map(float, both)) == ("pressure", *extrapolate(triples[1:], "pressure"))


def test_scalars_are_columns_of_one_length(triples, parts):
    table = pcdmx.scalars([triples[0], ValueError(), parts[0]])
    assert {len(column) for column in table.values()} == {3}
    assert table["pressure_error"][::2] == [triples[0].pressure_error, parts[0].pressure_error]
    assert table["converged"] == [False, False, True]
    assert table["condensate_fraction"][0] == triples[0].condensate_fraction[0]
    assert np.isnan([table["energy"][1], table["cosine"][0]]).all()
