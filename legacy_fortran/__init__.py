"""Fortran oracles for the tests and benchmarks. pcdmx itself never imports them."""

import importlib
import importlib.util
from types import ModuleType

import numpy as np


def _wrapped(name: str) -> ModuleType | None:
    path = f"{__name__}.{name}"
    return importlib.import_module(path) if importlib.util.find_spec(path) else None


REFERENCE = _wrapped("_reference")  # our own program
PUBLISHED = _wrapped("_published")  # the paper's, if the build was given its text


def run(
    oracle: ModuleType,
    t: float,
    n: int,
    *,
    samples: int,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str = "ong",
    core: float = 1e-6,
    delta: float = 0.03,
    tol: float = 0.3,
    rng: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """P and the sample counts from an oracle's main loop, for the arguments of `tabulate`."""
    step = float(np.float32(delta))
    seed = 1 if rng is None else rng  # the state that an unseeded program starts in
    system = (t / n, *masses, *charges, n - 1, samples, potential.ljust(3))
    return oracle.main_loop(*system, seed, radius, step, tol, core, int(np.pi / step))
