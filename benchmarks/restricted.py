"""Restricted paths: ideal gases against their levels, the nodal error, speed and growth.

Name parts on the command line to run only those.
"""

import math
import sys
import time
import warnings

import numpy as np
from reference import rows
from slow_nodes import ideal_correlation, ideal_energy
from thermal import thermodynamic_arguments
from timing import cpu_yardstick, peak_megabytes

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


def ideal() -> None:
    """At 64 slices."""
    for count, t, effort in (
        (9, 0.9, {"chains": 16, "sweeps": 1200}),
        (12, 0.65, {"chains": 16, "sweeps": 800}),
        (25, 0.64, {"chains": 8, "sweeps": 600, "warmup": 150}),
    ):
        run = simulate(gas(count), t, 64, nodes="free", **effort, bins=20, rng=1)
        miss = run.correlation[0] - ideal_correlation(count, t, run.edges)
        print(
            f"  {count} at t = {t}: energy and pressure",
            percent(run.energy, run.energy_error, ideal_energy(count, t)),
            f"g(d) within {abs(miss).max():.4f} and",
            f"{np.max(abs(miss) / run.correlation_error[0]):.1f} errors,",
            verdict(run),
        )


def timestep() -> None:
    """Where the timestep's error shows: its bound, and the extrapolation."""
    for count, t, counts in ((2, 2, (4, 8, 16)), (4, 2, (4, 8, 16)), (9, 0.9, (4, 8, 16))):
        exact = ideal_energy(count, t)
        runs = [simulate(gas(count), t, m, nodes="free", chains=32, rng=m) for m in counts]
        for slices, run in zip(counts, runs, strict=True):
            print(
                f"  {count} at tau E_Fermi = {count * t / 2 / slices:.2f}:",
                percent(run.energy, run.energy_error, exact),
                f"within {100 * run.timestep_bias_error / exact:.2f}%",
            )
        print("    extrapolated:", percent(*pcdmx.extrapolate(runs), exact))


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
    for r_s, degeneracy, slices, sweeps in ((2, 1, 8, 2000), (5, 1, 8, 2000), (5, 0.5, 12, 2000)):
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
    start = time.process_time()
    run = simulate(
        **electrons(25, 2, 0.25), slices=16, nodes="free", chains=16, sweeps=700, warmup=150, rng=1
    )
    seconds = time.process_time() - start
    print(
        f"  energy {run.energy:.3f} +- {100 * run.energy_error / run.kinetic_energy:.2f}% of K,",
        f"timestep {run.timestep_bias:.3f} +- {run.timestep_bias_error:.3f},",
        f"K {run.kinetic_energy:.3f}, {seconds:.0f} CPU s,",
        f"which two cores share in {seconds / 2 / cpu_yardstick():.1f} Y,",
        verdict(run),
    )


def growth() -> None:
    """At a quarter of the Fermi temperature and 16 slices."""
    for count, sweeps in ((12, 100), (25, 20), (50, 6), (100, 2)):
        system = electrons(count, 2, 0.25) | {"slices": 16, "nodes": "free", "chains": 8}
        system |= {"action": "primitive", "warmup": 2, "threads": 1, "rng": 1}
        seconds = []
        for measured in (2, 2, 2 + sweeps):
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
