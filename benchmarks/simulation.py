"""What a simulation costs: the pair loop, an error bar, exchange, starting and stopping."""

import math
import os
import warnings
from unittest import mock

import numpy as np
from reference import PROTON
from timing import best, timed, yardstick

from pcdmx import Simulation, Species, _native, simulate
from pcdmx._api.pair_actions import PairActions
from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.model import Model

ATOM = [(math.inf, 1, 1), (1, -1, 1)]
PLASMA = {"species": [(1, -1, 8), (PROTON, 1, 8)], "t": 0.8, "radius": 3}


def quoted(run: Simulation) -> str:
    return f"{run.energy:.4f} +- {run.energy_error:.4f}, converged {run.converged}"


def pair_loop() -> None:
    """On the plasma's own paths."""
    run = simulate(**PLASMA, slices=16, sweeps=50, chains=8, rng=1)
    closed = np.concatenate([run.paths, run.paths[:, :, :1]], axis=2)
    rings = np.ascontiguousarray(closed.transpose(1, 3, 2, 0))
    mixture = Mixture.checked(**PLASMA, slices=16, potential="geodesic", core=None)
    made = [
        PairActions.made(mixture, action, run.tables, make_table=lambda *_: None)
        for action in ("table", "pair")
    ]
    models = [Model.of(mixture, each.of_pair, 1) for each in made]
    for level in _native.LEVELS:
        with mock.patch.dict(os.environ, PCDMX_SIMD=level):
            loop = _native.kernel("chains").pair_actions
        seconds = [[timed(loop, model, rings, 100)[0] for model in models] for _ in range(20)]
        ends, links = np.min(seconds, axis=0) / (100 * 120 * 16 * 8) * 1e9
        print(
            f"{level:9} a pair and link: end points {ends:.1f} ns, whole links {links:.1f} ns, "
            f"ratio {links / ends:.2f} (target 2.5)"
        )


def hydrogen() -> None:
    seconds, run = timed(simulate, ATOM, 1, 16, sweeps=18_000, rng=1)
    print(
        f"hydrogen with its table: {quoted(run)} in {seconds / yardstick():.2f} Y "
        "(target 0.003 in 0.5 Y)"
    )
    noise = {m: simulate(ATOM, 1, m, rng=1).energy_error for m in (8, 16, 64, 256)}
    print("  error after 2000 sweeps:", *(f"{e:.4f} at {m} slices;" for m, e in noise.items()))


def plasma() -> None:
    costs = []
    for slices in (16, 64):
        arguments = PLASMA | {"slices": slices, "action": "table", "sweeps": 600, "rng": 1}
        whole, run = timed(simulate, **arguments)
        seconds, _ = timed(simulate, **arguments, tables=run.tables)
        costs.append(run.energy_error**2 * seconds)
        print(
            f"plasma, {slices} slices of end points: {quoted(run)} in {whole / yardstick():.2f} Y, "
            f"or {seconds / yardstick():.2f} Y without its tables"
            + " (target 0.03 in 1.3 Y)"
            * (slices == 16)
        )
    print(f"  error^2 x seconds grows {costs[1] / costs[0]:.1f} times (target 8)")


def threads() -> None:
    arguments = PLASMA | {"slices": 16, "action": "table", "sweeps": 400, "warmup": 100, "rng": 1}
    arguments["tables"] = simulate(**arguments | {"sweeps": 2, "warmup": 0}).tables
    one, two = (best(simulate, **arguments, threads=count, repeats=3) for count in (1, 2))
    print(f"the plasma: a second thread gains {one / two:.2f} times (target 1.8)")


def exchange() -> None:
    for charge in (0, 1):
        arguments = {"radius": 2, "action": "primitive", "sweeps": 60, "warmup": 40, "chains": 16}
        boltzmann, bose = (
            best(simulate, [Species(1, charge, 64, "", name)], 2, 16, **arguments, repeats=3)
            for name in ("boltzmann", "bose")
        )
        print(
            f"64 bosons of charge {charge}: {bose / boltzmann:.2f} times the cost, with their worm"
        )


def starting_and_stopping() -> None:
    seconds, run = timed(simulate, [(1836, 1, 4)], 100, 16, potential="chord")
    print(
        f"four cold protons, {run.parameters['action']} action: "
        f"done in {seconds / yardstick():.2f} Y (target: started in 1 Y)"
    )
    crowd = {"species": [(1, -1, 1000)], "t": 0.4, "slices": 64, "action": "primitive"}
    for name, arguments in ("a sweep", crowd), ("the tables", PLASMA | {"slices": 16}):
        seconds, _ = timed(simulate, **arguments, max_seconds=1)
        print(f"max_seconds=1 inside {name}: {seconds:.2f} s (target 2)")


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        pair_loop()
        hydrogen()
        plasma()
        threads()
        exchange()
        starting_and_stopping()
