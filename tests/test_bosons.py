"""Condensates, fields, fixed centres and starts."""

import math

import numpy as np
import pytest
from random_potentials import ATOM, aziz
from reference import rows
from thermal import ideal_one_body, in_gravity, thermodynamic_arguments

from pcdmx import ConvergenceWarning, Species, simulate
from pcdmx._physics.fields import Field
from pcdmx._simulation import model

# Slices and sweeps, by count and radius. The rows of helium and of 200 bosons are a benchmark.
SIZES = {(2, 1): (12, 400), (3, 1): (16, 400), (16, 2): (2, 400), (32, 2): (8, 300)}
ROWS = [
    r
    for r in rows("thermodynamics")
    if r["statistics"] == "bose" and (r["counts"], r["radius"]) in SIZES
]


def assert_near(run, name, expected, widest, index=...):
    value, error = (np.asarray(getattr(run, name + part))[index] for part in ("", "_error"))
    assert np.all(np.abs(value - expected) < 4.2 * error), (name, value, error)
    assert np.all(error < widest), (name, error)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['counts']:g}")
def test_bosons_meet_their_exact_energy_condensate_and_height(row):
    slices, sweeps = SIZES[row["counts"], row["radius"]]
    short = {"slices": slices, "sweeps": sweeps, "warmup": 200, "chains": 16, "rng": 1}
    short["action"] = "primitive" if row["counts"] == 3 else "pair"
    run = simulate(**thermodynamic_arguments(row), **short)
    assert_near(run, "energy", row["energy"], 0.015 * row["counts"])
    assert_near(run, "condensate_fraction", row["condensate_fraction"], 0.015)
    if row["gravity"]:
        assert_near(run, "mean_position", [0, 0, row["height"]], 0.025)


def test_ideal_bosons_have_the_one_body_matrix_of_their_levels(level):
    species = [Species(1, 0, 5, statistics="bose"), Species(1, 0, 2, statistics="fermi")]
    run = simulate(species, 0.5, 3, bins=12, sweeps=400, chains=32, rng=1)
    assert_near(run, "one_body", ideal_one_body(5, 0.5, 1, run.edges), 0.04, 0)
    assert np.isnan(run.one_body[1]).all()
    assert np.isnan(run.condensate_fraction[1])
    assert "condensate of 0" in str(run)
    np.testing.assert_array_equal(run.superfluid_by_axis, [run.superfluid_fraction] * 3)
    np.testing.assert_array_equal(run.plot_one_body().lines[0].get_ydata(), run.one_body[0])


def test_particle_in_gravity_meets_its_spectrum_about_each_axis():
    """Gravity lies along y, so that the axes and the density's longitudes are told apart."""
    energy, height, by_axis = in_gravity(1, 2)
    run = simulate([(1, 0, 1)], 1, 24, field=lambda r: 2 * r[..., 1], sweeps=600, rng=1)
    assert_near(run, "energy", energy, 0.01)
    assert_near(run, "potential_energy", 2 * height, 0.01)
    assert_near(run, "mean_position", [0, height, 0], 0.01)
    assert_near(run, "superfluid_by_axis", np.roll(by_axis, 2), 0.01)
    z, longitude = (np.arange(16) - 7.5) / 8, (np.arange(32) - 15.5) * np.pi / 16
    y = np.outer(np.sqrt(1 - z**2), np.sin(longitude))
    assert np.mean(run.density[0] * y) == pytest.approx(height, abs=0.02)
    np.testing.assert_array_equal(run.plot_density().images[0].get_array(), run.density[0])


def test_field_acts_on_the_species_that_it_names():
    species = [(1e6, 0, 1), (1e6, 0, 1)]
    run = simulate(species, 1, 1, field={1: lambda r: -2 * r[..., 0]}, sweeps=300, rng=1)
    assert_near(run, "mean_position", [[0, 0, 0], [1 / math.tanh(2) - 0.5, 0, 0]], 0.01)


def in_place(r):
    r *= 2
    return r[..., 2] ** 2 / 4


@pytest.mark.parametrize(
    "function",
    [
        in_place,
        lambda r: math.pow(r[2], 2),
        lambda r: r[:, 2] ** 2,
        lambda r: np.sum(np.square(r * [0, 0, 1])),
        np.vectorize(lambda r: r[2] ** 2, signature="(3)->()"),
    ],
)
def test_fields_as_people_write_them_are_read_alike(function, monkeypatch):
    monkeypatch.setattr("pcdmx._physics.fields._SCANNED", 2000)
    plain = Field.surveyed(lambda r: r[..., 2] ** 2, 0.1, 1)
    np.testing.assert_allclose(Field.surveyed(function, 0.1, 1).coefficients, plain.coefficients)


def test_field_with_a_step_is_flagged():
    with pytest.warns(ConvergenceWarning, match="field=<function <lambda>> has a step"):
        simulate([(1, 0, 1)], 1, 2, field=lambda r: 5.0 * (r[..., 2] > 0.3), sweeps=100, rng=1)


def test_two_fixed_centres_meet_a_direct_sum():
    """A heavy particle between them is classical, and their own repulsion counts."""
    places = np.array([[0, 0, 1], [math.sin(1), 0, math.cos(1)]])
    species = [Species(math.inf, 1, 2, positions=[(0, 0), (1, 0)]), (1e6, 1, 1)]
    run = simulate(species, 1, 1, action="primitive", sweeps=500, rng=1)
    points = np.random.default_rng(0).normal(size=(10**6, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    potential = (1 / np.arccos(points @ places.T)).sum(axis=1)
    mean = np.average(potential, weights=np.exp(-potential))
    assert_near(run, "potential_energy", mean + 1, 0.005)
    assert_near(run, "energy", mean + 2, 0.005)
    np.testing.assert_allclose(run.paths[:, :2, 0], np.tile(places, (64, 1, 1)), atol=1e-12)
    assert simulate(**run.parameters).energy == run.energy


def test_observer_gets_the_permutation():
    def alone(paths, permutation):
        return np.mean(permutation == np.arange(paths.shape[1]), axis=1)

    run = simulate([(1, 0, 4, "", "bose")], 1, 2, observe={"alone": alone}, sweeps=100, rng=1)
    assert run.observed["alone"][0] == pytest.approx(run.cycles[0, 0])


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_start_keeps_paths_and_cycles_at_other_slices_and_chains():
    bosons = [Species(1, 0, 4, statistics="bose")]
    hot = simulate(bosons, 1, 3, sweeps=100, chains=8, rng=1)
    cold = simulate(bosons, 2, 6, start=hot, chains=16, max_seconds=1e-9)
    np.testing.assert_allclose(cold.paths[:, :, ::2], np.tile(hot.paths, (2, 1, 1, 1)), atol=1e-15)
    np.testing.assert_array_equal(cold.permutation, np.tile(hot.permutation, (2, 1)))
    ends = hot.paths[:, :, -1] + np.take_along_axis(
        hot.paths[:, :, 0], hot.permutation[..., None], 1
    )
    np.testing.assert_allclose(np.cross(cold.paths[:8, :, -1], ends), 0, atol=1e-14)
    apart = simulate([(1, 0, 4)], 1, 3, start=hot, max_seconds=1e-9)
    assert np.all(apart.permutation == np.arange(4))


def test_helium_film_exchanges():
    """Nine atoms at the film's density and 0.5 K; the whole film is a benchmark."""
    atoms = [Species(ATOM, 0, 9, statistics="bose")]
    film = {"radius": 4.07, "potential": aziz, "action": "primitive", "chains": 8, "rng": 1}
    run = simulate(atoms, 2, 160, **film, sweeps=300, warmup=100)
    assert run.superfluid_fraction > 0.8 - 2 * run.superfluid_fraction_error > 0.6
    assert run.cycles[0, 0] < 0.5


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
@pytest.mark.parametrize("action", ["primitive", "pair"])
def test_cutoff_that_loses_nothing_changes_no_step(action, monkeypatch, level):
    """The potential is nearly zero where it is cut, so both runs accept the same moves."""
    monkeypatch.setattr("pcdmx._simulation.cutoffs._WEAKEST", 1e-6)
    monkeypatch.setattr("pcdmx._simulation.cutoffs._MOST_COVERED", 1)
    system = {"potential": lambda d: 3 * np.exp(-((d / 0.2) ** 2)), "action": action, "radius": 2}
    system |= {"species": [Species(4, 0, 40, statistics="bose")], "t": 0.2, "slices": 4}
    system |= {"sweeps": 4, "warmup": 4, "chains": 8, "rng": 1}
    whole = simulate(**system)
    monkeypatch.setattr(model, "FEWEST_PARTICLES", 2)
    cuts, make = [], model.Cutoff.of
    monkeypatch.setattr(model.Cutoff, "of", lambda *given: cuts.append(make(*given)) or cuts[-1])
    cut = simulate(**system, tables=whole.tables)
    assert cuts[0].haversine < 0.35
    np.testing.assert_allclose(cut.paths, whole.paths, atol=1e-9)
    assert cut.energy == pytest.approx(whole.energy, abs=1e-3 * whole.energy_error)


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_energy_has_the_tail_beyond_the_cutoff():
    """The particles are classical, so their kinetic energy is known."""
    gas = {"potential": lambda d: 1 / (1 + d**2) ** 3, "radius": 12, "action": "primitive"}
    run = simulate([(1e6, 0, 200)], 1, 1, **gas, sweeps=200, warmup=32, chains=8, rng=1)
    assert_near(run, "kinetic_energy", 200, 0.6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"field": 3}, "field=3 must be a function"),
        ({"field": {2: sum}}, "field's index=2"),
        ({"field": lambda r: r}, "one energy for each unit vector"),
        ({"field": lambda r: 1j * r[..., 0]}, "complex128 values"),
        ({"field": lambda r: np.sqrt(r[..., 2])}, "returned nan at"),
        ({"field": lambda r: math.log(r[2])}, "raised ValueError.* at"),
        ({"field": lambda x, y, z: z}, "field=.* must take unit vectors"),
        ({"observe": {"p": lambda permutation: permutation}}, "must take the paths first"),
        ({"field": lambda r: np.ma.masked_less(r[..., 2], 0)}, "masked"),
        ({"field": sum, "species": [(math.inf, 1, 1), (1, 1, 1)]}, "positions="),
        ({"positions": [[(0, 0), (1, 1)]]}, "particles that stay put"),
        ({"species": [(math.inf, 1, 2), (1, 1, 1)], "positions": [[(0, 0)], None]}, "count=2"),
        ({"species": [(math.inf, 1, 1), (1, 1, 1)], "positions": [(0, 0, 2), None]}, "length 2"),
        ({"species": [(math.inf, 1, 1), (1, 1, 1)], "positions": [(90, 0), None]}, "radians"),
        ({"species": [(math.inf, 1, 2), (1, 1, 1)], "positions": [[(1, 1)] * 2, None]}, "contact"),
        ({"start": np.eye(3)}, r"start has the shape \(3, 3\)"),
        ({"start": np.ones((2, 3))}, "give unit vectors"),
        ({"start": np.full((2, 3), np.nan)}, "length nan"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"species": [(1, 1, 2)], "t": 1, "slices": 4} | change)
