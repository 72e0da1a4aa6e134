"""Restricted paths: ideal gases against their levels, the nodal error, speed and growth.

Name parts on the command line to run only those.
"""

import math
import sys
import tempfile
import time
import warnings

import numpy as np
from reference import rows
from slow_nodes import ideal_correlation, ideal_energy
from thermal import thermodynamic_arguments
from timing import peak_megabytes, yardstick

import pcdmx
from pcdmx import Simulation, Species, simulate

FERMI_ROWS = [row for row in rows("thermodynamics") if row["statistics"] == "fermi"]


def gas(count: int, charge: float = 0) -> list[Species]:
    return [Species(1, charge, count, statistics="fermi")]


def electrons(count: int, r_s: float, degeneracy: float) -> dict:
    """Of one spin, at T / T_Fermi."""
    radius, t = r_s * math.sqrt(count) / 2, r_s**2 / (2 * degeneracy)
    return {"species": gas(count, -1), "t": t, "radius": radius, "potential": "chord"}


def percent(value: float, error: float, exact: float) -> str:
    return f"{100 * (value / exact - 1):+.2f} +- {100 * error / abs(exact):.2f}%"


def verdict(run: Simulation) -> str:
    return "; ".join(problem.split(";")[0] for problem in run.problems) or "converged"


def towards_limit(count: int, t: float, counts: tuple[int, ...], sweeps: int) -> Simulation:
    """An ideal gas at each of these slices, and extrapolated. Returns the last run."""
    exact, runs = ideal_energy(count, t), []
    print(f"  {count} fermions at t = {t:.3g}, which is T_Fermi / {count * t / 2:.3g}")
    for slices in counts:
        effort = {"chains": 32, "sweeps": sweeps, "rng": slices}
        runs.append(run := simulate(gas(count), t, slices, nodes="free", **effort, bins=20))
        print(
            f"    {slices} slices: {percent(run.energy, run.energy_error, exact)},",
            f"timestep's estimate {100 * run.timestep_bias_error / exact:.2f}%, {verdict(run)}",
            flush=True,
        )
    print("    extrapolated:", percent(*pcdmx.extrapolate(runs), exact))
    return run


def ideal() -> None:
    """The reference rows. The pressure's miss is the energy's."""
    for count, t, counts, sweeps in (
        (9, 0.9, (8, 16, 32, 64), 4000),
        (12, 0.65, (8, 16, 32, 64), 2500),
        (25, 0.64, (16, 32, 64), 1600),
    ):
        run = towards_limit(count, t, counts, sweeps)
        miss = abs(run.correlation[0] - ideal_correlation(count, t, run.edges))
        errors = np.max(miss / run.correlation_error[0])
        print(f"    g(d) at 64 slices within {miss.max():.4f} and {errors:.1f} errors")


def timestep() -> None:
    """A few cold fermions, whose timestep errs the most."""
    for count, t, sweeps in ((2, 4, 40_000), (3, 16 / 3, 20_000), (6, 8 / 3, 6000)):
        coarsest = round(count * t)  # half of 1 / E_Fermi
        towards_limit(count, t, tuple(coarsest * factor for factor in (1, 2, 4)), sweeps)


def nodal_error() -> None:
    for row in (row for row in FERMI_ROWS if row["counts"] <= 3):
        arguments = thermodynamic_arguments(row)
        run = simulate(**arguments, slices=24, nodes="free", sweeps=1500, rng=1)
        print(
            f"  {row['counts']:.0f} at t = {row['t']}, {row['potential']}: energy",
            percent(run.energy, run.energy_error, row["energy"]),
            f"pressure {percent(run.pressure, run.pressure_error, row['pressure'])},",
            verdict(run),
        )
    for r_s, degeneracy, slices, sweeps in ((2, 1, 8, 8000), (5, 1, 8, 2000), (5, 0.5, 12, 2000)):
        system = electrons(9, r_s, degeneracy) | {"slices": slices, "chains": 32, "rng": 1}
        signed = simulate(**system, sweeps=6 * sweeps)
        run = simulate(**system, sweeps=sweeps, nodes="free", tables=signed.tables)
        miss, error = run.energy - signed.energy, math.hypot(run.energy_error, signed.energy_error)
        print(
            f"  9 electrons at r_s = {r_s}, T / T_Fermi = {degeneracy}: sign {signed.sign:.3f},",
            f"E {signed.energy:.4f}, K {signed.kinetic_energy:.4f},",
            f"miss {miss:.4f} +- {error:.4f},",
            verdict(run),
        )


def field() -> None:
    """The nodal error of four ideal fermions in the field 10 z^2, against their levels."""
    levels = []
    for m in range(-12, 13):
        degrees = np.arange(abs(m), 40)
        z = np.diag(np.sqrt((degrees[1:] ** 2 - m * m) / (4 * degrees[1:] ** 2 - 1)), 1)
        kinetic = np.diag(degrees * (degrees + 1) / 2)
        levels += list(np.linalg.eigvalsh(kinetic + 10 * (z + z.T) @ (z + z.T)))
    colder, hotter = (np.poly(-np.exp(-t * np.array(levels)))[4] for t in (1.0001, 0.9999))
    exact = math.log(hotter / colder) / 2e-4
    run = simulate(
        gas(4), 1, 32, field=lambda r: 10 * r[..., 2] ** 2, nodes="free", chains=16, rng=1
    )
    print(f"  {percent(run.energy, run.energy_error, exact)} of {exact:.4f},", verdict(run))


def speed() -> None:
    """25 electrons at r_s = 2 and a quarter of the Fermi temperature, with their tables."""
    system = electrons(25, 2, 0.25) | {"slices": 24, "nodes": "free", "chains": 16, "threads": 2}
    for seed in range(1, 4):
        start = time.perf_counter()
        run = simulate(**system, sweeps=800, rng=seed)
        seconds = time.perf_counter() - start
        print(
            f"  energy {run.energy:.3f}, to {100 * run.energy_error / run.kinetic_energy:.2f}% of",
            f"K = {run.kinetic_energy:.3f}, timestep {run.timestep_bias:.3f}",
            f"+- {run.timestep_bias_error:.3f}, {seconds:.1f} s or {seconds / yardstick():.1f} Y,",
            f"largest R-hat {max(r for r, _ in run.diagnostics.values()):.3f}, {verdict(run)}",
        )


def growth() -> None:
    """At a quarter of the Fermi temperature and 16 slices."""
    for count, sweeps in ((12, 400), (25, 60), (50, 12), (100, 4)):
        system = electrons(count, 2, 0.25) | {"slices": 16, "nodes": "free", "chains": 8}
        system |= {"action": "primitive", "threads": 1, "rng": 1}
        with tempfile.TemporaryDirectory() as folder:  # so that only tuned sweeps are timed
            system |= {"warmup": 32, "checkpoint": f"{folder}/run.npz"}
            seconds = []
            for measured in (2, 4, 6 + sweeps):
                start = time.process_time()
                simulate(**system, sweeps=measured)
                seconds.append(time.process_time() - start)
        sweep = (seconds[2] - seconds[1]) / sweeps
        call = f"simulate([(1, 0, {count}, '', 'fermi')], 0.1, 16, nodes='free', sweeps=2, "
        megabytes = peak_megabytes(call + "warmup=0, chains=8)")
        print(f"  {count}: {1e3 * sweep / 8:.2f} ms for a sweep of one chain, {megabytes:.0f} MB")


PARTS = (ideal, timestep, nodal_error, field, speed, growth)


def main(names: tuple[str, ...] = ()) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)  # each verdict is printed
    for part in PARTS:
        if part.__name__ in names or not names:
            print(f"{part.__name__}. {part.__doc__ or ''}")
            part()


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
