"""A helium film: what its errors cost, and how a sweep's cost grows with the atoms.

If the environment variable PIMC names DelMaestroGroup/pimc's program, built for two dimensions,
that is run on a periodic square of the same area.
"""

import math
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from random_potentials import ATOM, aziz
from timing import cpu_yardstick, peak_megabytes

from pcdmx import Simulation, Species, simulate
from pcdmx._simulation.batches import Sweeper
from pcdmx._simulation.diagnostics import effective_size

DENSITY = 0.0432  # per square angstrom
GOAL = 0.02  # in the superfluid fraction, and in kelvin an atom


def film(atoms: int, t: float, slices: int, **more: object) -> tuple[Simulation, float, float]:
    """The run, its CPU seconds, and those of the sweeps that count."""
    counting, advance = [], Sweeper._advance

    def timed(job: Sweeper, state: dict, end: int) -> object:
        counts, start = state["done"] >= state["warmup"], time.process_time()
        signs = advance(job, state, end)
        counting.append(counts * (time.process_time() - start))
        return signs

    sphere = {"radius": math.sqrt(atoms / DENSITY / 4 / math.pi), "potential": aziz, "rng": 1}
    start = time.process_time()
    with mock.patch.object(Sweeper, "_advance", timed):
        run = simulate(
            [Species(ATOM, 0, atoms, "", "bose")], t, slices, **sphere, threads=1, **more
        )
    return run, time.process_time() - start, sum(counting)


def quoted(run: Simulation) -> str:
    return (
        f"{run.energy / 25:.3f} +- {run.energy_error / 25:.3f} K an atom, superfluid "
        f"{run.superfluid_fraction:.3f} +- {run.superfluid_fraction_error:.3f}, condensate "
        f"{run.condensate_fraction[0]:.3f} +- {run.condensate_fraction_error[0]:.3f}, "
        f"{run.problems or 'converged'} after {run.parameters['warmup']} sweeps of warm-up"
    )


def costs(errors: np.ndarray, seconds: float, counting: float) -> np.ndarray:
    return (seconds - counting + counting * (errors / GOAL) ** 2) / cpu_yardstick()


def block_error(trace: np.ndarray) -> float:
    return trace.std() / math.sqrt(effective_size(trace))


def pair_action() -> tuple[Simulation, np.ndarray]:
    run, *seconds = film(25, 2, 80, chains=16, sweeps=1000)
    print(f"pair action at 1/40: {quoted(run)}; {seconds[0]:.0f} s, {seconds[1]:.0f} s measuring")
    scatter = np.array([run.superfluid_fraction_error, run.energy_error / 25])
    blocks = [
        block_error(run.traces["superfluid_fraction"]),
        block_error(run.traces["energy"]) / 25,
    ]
    for name, errors in ("the chains' scatter", scatter), ("the traces", np.array(blocks)):
        found = costs(errors, *seconds)
        print(f"  by {name}, errors of {GOAL} take {found[0]:.1f} and {found[1]:.1f} Y (target 12)")
    return run, found


def primitive_action(start: Simulation) -> None:
    length = {"chains": 8, "sweeps": 200, "warmup": 64}
    run, seconds, _ = film(25, 2, 1280, action="primitive", start=start, **length)
    print(f"primitive action at 1/640: {quoted(run)}; {seconds:.0f} s")


def peer(program: str) -> np.ndarray:
    line = (
        "-T 0.5 -N 25 -n 0.0432 -t 0.00625 -M 32 -C 0.05 -u -0.8 -I aziz -X free -l 7 --canonical"
    )
    line += " --action primitive --no_save_state -E 500 -S 120 --bin_size 25 -e energy -e"
    before, start = os.times().children_user, time.time()
    with tempfile.TemporaryDirectory() as folder:
        command = [program, *line.split(), "superfluid fraction"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as running:
            (begun,) = [time.time() for said in running.stdout if b"Measurement Stage" in said]
        seconds = os.times().children_user - before
        counting = seconds * (time.time() - begun) / (time.time() - start)
        traces = [
            np.loadtxt(next(Path(folder).glob(f"OUTPUT/ce-{name}-*")))[None, :, column]
            for name, column in (("super", 0), ("estimator", -1))
        ]
    errors = np.array([block_error(trace) for trace in traces])
    print(
        f"pimc: {traces[1].mean():.2f} +- {errors[1]:.2f} K an atom with its tail correction, "
        f"superfluid {traces[0].mean():.2f} +- {errors[0]:.2f}; {seconds:.0f} s"
    )
    return costs(errors, seconds, counting)


def growth() -> None:
    for action, t, slices in ("primitive", 0.25, 40), ("pair", 0.5, 20):
        beads = []
        for atoms in 100, 1000:
            _, _, counting = film(atoms, t, slices, action=action, chains=8, warmup=24, sweeps=20)
            beads.append(1e6 * counting / (8 * 20 * atoms * slices))
        print(
            f"{action} action at {1 / t:g} K: a bead's sweep takes {beads[0]:.2f} us among 100 "
            f"atoms and {beads[1]:.2f} among 1000; ratio {beads[1] / beads[0]:.2f} (target 2)"
        )


def memory() -> None:
    call = (
        f"simulate([({ATOM}, 0, 1000, '', 'bose')], 2, 80, radius=42.9, action='primitive', "
        "potential=lambda d: 40.9 * ((2.556 / d)**12 - (2.556 / d)**6), "
        "chains=16, warmup=0, sweeps=2, threads=2)"
    )
    print(
        f"1000 atoms, 80 slices, 16 chains, 2 threads: {peak_megabytes(call):.0f} MB (target 500)"
    )


def main() -> None:
    run, ours = pair_action()
    if program := os.environ.get("PIMC"):
        theirs = peer(program)
        print(f"  it takes {theirs.round()} Y; ratios {(theirs / ours).round(1)} (targets 5, 10)")
    primitive_action(run)
    with warnings.catch_warnings(action="ignore"):
        growth()
    memory()
