"""Links by hard and steep cores, in runs and for random potentials, against other solvers."""

import dataclasses
import math
import time
import warnings

import numpy as np
import random_potentials
import reference
import thermal_links
from random_potentials import ATOM, aziz
from thermal import energy_of_discs
from timing import best, yardstick

import pcdmx

SEEDS = range(30)
_SHORTEST_FIXED = 0.1  # thermal length in radii, under which the slow solver takes minutes
_SHORTEST_PAIR = 0.4  # and likewise `action`, for two finite masses


def cores() -> None:
    print("plane_potentials.csv, on a radius of 100 thermal lengths. Target: 0.01")
    for system in thermal_links.PLANE_SYSTEMS:
        print(f"  {system!s:44} worst miss {np.abs(thermal_links.plane_misses(system)).max():.1e}")
    print("thermal links within five thermal lengths of the core. Target: 0.002")
    for name, case in ("helium", thermal_links.HELIUM), ("hard discs", thermal_links.DISCS):
        error, end_point_error = thermal_links.errors_near_core(*case, count=5000, seed=7)
        print(f"  {name:10} link {error:.1e}, end points {end_point_error:.1e}")


def cost() -> None:
    helium = {"radius": 6, "masses": (ATOM, ATOM), "potential": aziz}
    diagonal, whole = (
        best(pcdmx.tabulate, 1 / 40, math.inf, **helium, off_diagonal=links, repeats=2)
        for links in (False, True)
    )
    print(f"helium's table: {whole / yardstick():.2f} Y (target 0.5), {diagonal:.1f} s diagonal")


def runs() -> None:
    print("energies with the default action. Target: within 0.005 and three errors, converged")
    discs = {"species": [(1, 0, 2)], "slices": 16, "core": 0.5}
    cases = [("hard discs", discs, energy_of_discs(1, 0.5))]
    for row in reference.rows("thermodynamics"):
        if row["potential"] == "aziz(d)":
            atoms = [pcdmx.Species(ATOM, 0, 2, statistics=row["statistics"])]
            helium = {"species": atoms, "slices": 40, "radius": 4, "potential": aziz}
            cases.append((f"helium, {row['statistics']}", helium, row["energy"]))
    for name, system, exact in cases:
        run = pcdmx.simulate(**system, t=1, sweeps=40_000, rng=7)
        print(
            f"  {name:18} {run.energy:.4f} +- {run.energy_error:.4f}, exact {exact:.4f}, "
            f"converged {run.converged}"
        )


def draw(seeds: range = SEEDS) -> None:
    shortfalls, claims, errors, flagged, start = [], [], [], [], time.process_time()
    for seed in seeds:
        case = dataclasses.replace(random_potentials.draw(seed), n=math.inf)
        table = pcdmx.tabulate(**case.keywords, off_diagonal=True, tol=1e-4, max_seconds=60)
        if not math.isfinite(table.link_error):
            flagged.append(seed)
            continue
        shortfalls.append(thermal_links.shortfall(table, case.potential, 5000, seed))
        fixed = math.inf in case.masses
        if case.thermal_length > (_SHORTEST_FIXED if fixed else _SHORTEST_PAIR):
            vectors = thermal_links.drawn(table, 1500 if fixed else 300, seed)
            if fixed:
                exact = thermal_links.slow_action(case, vectors)
            else:
                exact = thermal_links.exact_action(table, vectors, tol=1e-3)
            claims.append(table.link_error / thermal_links.weighted_error(table, vectors, exact))
            errors.append(table.link_error)
    print(f"{len(seeds)} random potentials in {time.process_time() - start:.0f} CPU-seconds")
    print(f"  with no fit, and flagged: {flagged}")
    print(f"  the most that a link is under either bound: {max(shortfalls):.1e}")
    for name, values in ("link_error", errors), ("that over the measured error", claims):
        least, median, most = np.quantile(values, [0, 0.5, 1])
        print(f"  {name}, for {len(values)}: {least:.2g} to {most:.2g}, median {median:.2g}")


def main() -> None:
    cores()
    cost()
    runs()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
        draw()
