import math
import re
from pathlib import Path

import numpy as np
import pytest
from equation_of_state import (
    CORES_AND_STEPS,
    exact_state,
    free_log_z,
    primitive_state,
    state_of,
    two_bodies,
)
from reference import rows
from thermal import ideal_gas, in_gravity, thermodynamic_arguments

import pcdmx
from pcdmx import ConvergenceWarning, Species, simulate

DATA = Path(__file__).parent / "data"
QUICK = {"sweeps": 1000, "chains": 32, "rng": 1, "threads": 1}


def soft(d):
    return 3 * np.exp(2 * (np.cos(d) - 1))


def assert_meets(run, exact, share=0.0, names=("pressure", "heat_capacity")):
    """Within four errors, which are small enough for that to mean something."""
    for name in names:
        value, error = getattr(run, name), getattr(run, f"{name}_error")
        assert abs(value - exact[name]) < 4 * error + share * abs(exact[name]), name
        # A bound pair's pressure is a small difference, so its scale is an ideal particle's.
        least = 0.02 * max(exact[name], 1 / (4 * math.pi))
        assert error < (least if name == "pressure" else 0.08 * exact[name]), name


@pytest.mark.parametrize(
    ("statistics", "t", "slices"), [("bose", 1, 1), ("bose", 1, 7), ("fermi", 0.3, 2)]
)
def test_ideal_gas_is_exact_at_any_slices(statistics, t, slices):
    parity = 1 if statistics == "bose" else -1
    exact = state_of(lambda time, a: math.log(ideal_gas(4, time, a, parity)[0]), t, 1.2)
    run = simulate([Species(1, 0, 4, "", statistics)], t, slices, radius=1.2, **QUICK)
    assert_meets(run, exact._asdict())
    assert run.timestep_bias == 0


@pytest.mark.parametrize("index", [2, 5, 6, 7])
def test_interacting_rows_hold(index):
    row = rows("thermodynamics")[index]
    assert_meets(simulate(**thermodynamic_arguments(row), slices=16, **QUICK), row, 0.003)


@pytest.mark.parametrize("name", [name for name in CORES_AND_STEPS if "two" not in name])
def test_cores_and_steps_meet_the_slow_solver(name):
    exact = exact_state(t=1, **CORES_AND_STEPS[name])._asdict()
    run = simulate(
        **two_bodies(**CORES_AND_STEPS[name]), t=1, slices=16, **QUICK | {"sweeps": 3000}
    )
    assert_meets(run, exact, 0.003)


@pytest.mark.parametrize("name", ["a disc about a centre", "a step about a centre"])
def test_primitive_action_has_its_own_pressure_and_knows_its_error(name):
    system = CORES_AND_STEPS[name]
    own, exact = primitive_state(t=1, slices=4, **system), exact_state(t=1, **system)
    with pytest.warns(ConvergenceWarning, match="the timestep leaves the energy about .* too low"):
        run = simulate(**two_bodies(**system), t=1, slices=4, action="primitive", rng=1)
    assert_meets(run, own._asdict(), names=["pressure"])
    assert run.timestep_bias == pytest.approx(own.energy - exact.energy, rel=0.3)


def test_end_points_near_the_pressure_of_a_disc():
    system = CORES_AND_STEPS["a disc about a centre"]
    run = simulate(**two_bodies(**system), t=1, slices=32, action="table", rng=1)
    assert_meets(run, exact_state(t=1, **system)._asdict(), 0.02, ["pressure"])


def test_one_primitive_slice_is_classical():
    exact = primitive_state(soft, 1, 1)._asdict()
    assert_meets(simulate(**two_bodies(soft), t=1, slices=1, action="primitive", **QUICK), exact)


def test_field_is_held_on_the_unit_sphere():
    """So it adds nothing to p A = K."""
    energies = [in_gravity(t, 3) for t in (0.99, 1, 1.01)]
    exact = {
        "pressure": (energies[1][0] - 3 * energies[1][1]) / (4 * math.pi),
        "heat_capacity": (energies[0][0] - energies[2][0]) / 0.02,
    }
    assert_meets(simulate([(1, 0, 1)], 1, 32, field=lambda r: 3 * r[..., 2], **QUICK), exact)


def test_fixed_charges_push_too():
    centres = Species(math.inf, 2, 2, positions=[(0, 0), (1, 0)])
    run = simulate([centres, (1, 0, 1)], 0.5, 4, radius=2, **QUICK)
    exact = state_of(lambda t, a: free_log_z(t, a) - t * 4 / a, 0.5, 2)
    assert_meets(run, exact._asdict())


def test_many_slices_bring_little_noise():
    few, many = (
        simulate([(1, 0, 3)], 0.5, slices, potential=soft, action="primitive", sweeps=400, rng=1)
        for slices in (8, 64)
    )
    # The plain derivative of the action would have a variance of one for each bead.
    assert many.pressure_error < 0.1 * math.sqrt(3 * 64 / (64 * 400)) / (4 * math.pi * 0.5)
    assert many.heat_capacity_error < 1.5 * few.heat_capacity_error


@pytest.mark.parametrize(("action", "slices"), [("primitive", 2), ("table", 4)])
def test_advised_slices_bring_the_error_under_its_bar(action, slices):
    arguments = two_bodies(soft) | {"t": 1, "action": action, "sweeps": 600, "rng": 1}
    exact = exact_state(soft, 1).energy
    with pytest.warns(ConvergenceWarning, match="the timestep leaves"):
        coarse = simulate(**arguments, slices=slices)
    assert abs(coarse.energy - exact - coarse.timestep_bias) < (
        0.3 * abs(coarse.timestep_bias) + 3 * coarse.energy_error
    )
    fine = simulate(**arguments, slices=int(re.search(r"about (\d+) sl", coarse.problems[0])[1]))
    assert fine.converged
    assert abs(fine.energy - exact) < 4 * fine.energy_error


def test_fields_timestep_is_judged_with_the_pair_action():
    with pytest.warns(ConvergenceWarning, match="the timestep leaves"):
        run = simulate([(1, 0, 1)], 1, 3, field=lambda r: 6 * r[..., 2], **QUICK)
    assert run.timestep_bias == pytest.approx(run.energy - in_gravity(1, 6)[0], rel=0.5)


@pytest.mark.parametrize(
    "file",
    ["format-1/simulation.txt", "format-1/fermions.txt", "format-2/run.dat", "format-2/run.h5"],
)
def test_earlier_run_has_nan_for_what_it_did_not_measure(file):
    run = pcdmx.load(DATA / file)
    assert np.isnan([run.pressure, run.heat_capacity, run.timestep_bias]).all()
    assert run.pressure_error == run.heat_capacity_error == math.inf
    assert not run.per_chain
    assert "pressure" not in str(run)
    assert math.isnan(pcdmx.scalars([run])["pressure"][0])
    with pytest.raises(ValueError, match="has not kept its chains' sums"):
        pcdmx.combine([run])
