"""The errors of pressure and heat capacity: whether they are honest, their growth and cost."""

import contextlib
import sys
import time
import warnings
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from equation_of_state import CORES_AND_STEPS, exact_state, two_bodies
from reference import PROTON, rows
from thermal import thermodynamic_arguments

import pcdmx
from pcdmx._simulation.model import Model

NAMES = ("pressure", "heat_capacity")
DISC = CORES_AND_STEPS["a disc about a centre"]


def deviations(label: str, exact: dict, seeds: int, **arguments: Any) -> None:
    arguments |= {"chains": 32, "sweeps": 200, "warmup": 60, "threads": 1}
    arguments["tables"] = pcdmx.simulate(**arguments).tables or None
    runs = pcdmx.scalars(pcdmx.simulate(**arguments, rng=seed) for seed in range(seeds))
    words = []
    for name in NAMES:
        misses = (np.array(runs[name]) - exact[name]) / runs[f"{name}_error"]
        words.append(f"{name} {np.sqrt(np.mean(misses**2)):.2f}, mean {misses.mean():+.2f};")
    print(f"  {label:12}", *words)


def growth(label: str, **arguments: Any) -> None:
    runs = pcdmx.scalars(
        pcdmx.simulate(**arguments, slices=slices, sweeps=400, warmup=100, rng=1)
        for slices in (8, 32, 128)
    )
    print(f"  {label:12}", *(f"{name} {np.round(runs[f'{name}_error'], 5)}" for name in NAMES))


def cost(label: str, **arguments: Any) -> None:
    """Against a model that has neither the heat capacity's segments nor the pressure's tables."""
    arguments |= {"chains": 8, "threads": 1, "warmup": 40, "rng": 1}
    arguments["tables"] = pcdmx.simulate(**arguments | {"sweeps": 2}).tables or None
    whole = Model.of

    def bare(*given: Any) -> Model:
        with mock.patch("pcdmx._simulation.model.Response"):
            return replace(whole(*given), segments=0, responses={})

    def seconds(measured: bool) -> float:
        with contextlib.nullcontext() if measured else mock.patch.object(Model, "of", bare):
            began = time.process_time()
            pcdmx.simulate(**arguments)
            return time.process_time() - began

    without, with_them = np.min([[seconds(False), seconds(True)] for _ in range(3)], axis=0)
    print(f"  {label:12} {with_them / without - 1:+.1%} of {without:.2f} s")


def main(seeds: int = 200) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    table = rows("thermodynamics")
    print("CPU time that they add (target 10%):")
    cost("plasma", species=[(1, -1, 8), (PROTON, 1, 8)], t=1, slices=16, radius=3, sweeps=600)
    bosons = thermodynamic_arguments(table[7]) | {"species": [(1, 0, 20, "", "bose")]}
    cost("20 bosons", **bosons, slices=16, action="primitive", sweeps=600)
    cost("16 discs", species=[(1, 0, 16)], t=1, slices=16, radius=3, core=1, sweeps=600)
    print(
        f"Deviations over errors, as a root mean square over {seeds} seeds (target 0.85 to 1.15):"
    )
    deviations("two fermions", table[3], seeds, **thermodynamic_arguments(table[3]), slices=8)
    disc = {"species": [(np.inf, 0, 1), (1, 0, 1)], "core": DISC["core"], "t": 1, "slices": 8}
    deviations("a disc", exact_state(t=1, **DISC)._asdict(), seeds, **disc)
    print("Errors at 8, 32 and 128 slices:")
    growth("three bosons", **thermodynamic_arguments(table[7]))
    growth("hydrogen", **thermodynamic_arguments(table[5]))
    growth("a disc", **two_bodies(**DISC), t=1)


if __name__ == "__main__":
    main(int(sys.argv[1]))
