"""The many-body loop's cost, and hydrogen's energy as the timestep shrinks."""

import math
import os
from unittest import mock

import numpy as np
from reference import PROTON
from thermal import energy_from_levels, energy_from_table, extrapolated
from timing import best

from pcdmx import _native, simulate, tabulate
from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.actions import primitive_action
from pcdmx._simulation.job import LANES, ChainJob
from pcdmx._simulation.model import Model


def warm_job(particles: int, slices: int) -> tuple[Model, np.ndarray, np.ndarray]:
    """Electrons after a warm-up: their model, one group's rings and its moves' scales."""
    mixture = Mixture.checked([(1, -1, particles)], 0.05 * slices, slices, 3, "geodesic", None)
    model = Model.of(mixture, [primitive_action(mixture.system((0, 0)), mixture.tau)], 50)
    job = ChainJob(mixture, model, LANES, warmup=30, sweeps=2, seed=1, threads=1)
    state = job.start()
    while following := job.step(state):
        state = following
    return model, state["rings"], state["scales"]


def costs() -> None:
    model, rings, _ = warm_job(16, 32)
    for level in _native.LEVELS:
        with mock.patch.dict(os.environ, PCDMX_SIMD=level):
            seconds = best(_native.kernel("chains").pair_actions, model, rings[0], 1000)
        print(f"{level:9} {seconds / (1000 * 120 * 32 * LANES) * 1e9:.1f} ns a pair and slice")
    for particles, slices in ((16, 16), (16, 64), (16, 256), (32, 16), (64, 16), (128, 16)):
        model, rings, scales = warm_job(particles, slices)
        arguments = (model, rings, np.ones(1, np.uint64), np.full(1, 20), scales, 1)
        sweep = best(_native.kernel("chains").advance, *arguments) / (20 * LANES)
        each = sweep / (particles**2 * slices)
        print(
            f"N = {particles:3}, M = {slices:3}: {sweep * 1e6:6.0f} us = {each * 1e9:.0f} ns N^2 M"
        )


def hydrogen(t: float, nucleus: float, exact: float, sweeps: int) -> None:
    atom = [(1, -1, 1), (nucleus, 1, 1)]
    runs = [simulate(atom, t, slices, sweeps=sweeps, rng=slices) for slices in (4, 16, 64, 256)]
    limit, error = extrapolated(runs)
    print(f"t = {t}, nucleus {nucleus}:", *(f"{r.energy:.4f}({r.energy_error:.4f})" for r in runs))
    print(f"  limit {limit:.4f} +- {error:.4f}, exact {exact:.4f}: {limit / exact - 1:+.2%}")


def main() -> None:
    costs()
    table = tabulate(0.5, math.inf, masses=(1, PROTON), charges=(-1, 1))
    hydrogen(0.5, PROTON, energy_from_table(table), 40_000)
    fixed = {"masses": (1, math.inf), "charges": (-1, 1)}
    hydrogen(1, math.inf, energy_from_levels(1, 10, 12, **fixed), 100_000)
