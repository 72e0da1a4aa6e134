"""The public names, each imported when it is first used, so that a call loads only its own."""

import importlib
import os
import sys
import threading
from typing import Any

HOMES = {
    "Action": "_results.action",
    "ConvergenceWarning": "_support.problems",
    "Levels": "_results.levels",
    "Simulation": "_results.simulation",
    "Species": "_physics.mixture",
    "Table": "_results.table",
    "__version__": "_support.version",
    "action": "_api.action",
    "combine": "_api.combine",
    "cusp": "_api.levels",
    "extrapolate": "_api.extrapolate",
    "free_density": "_physics.free",
    "free_series": "_physics.free",
    "get_include": "_api.include",
    "levels": "_api.levels",
    "load": "_api.load",
    "scalars": "_api.runs",
    "simulate": "_api.simulate",
    "sweep": "_api.sweep",
    "tabulate": "_api.tabulate",
}

# Threads that enter one package by different modules can deadlock Python's own import locks.
_importing = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: globals().update(_importing=threading.RLock()))


def public(name: str) -> Any:
    if name == "_SurveyedFunction":  # which only pickles name
        with _importing:
            return importlib.import_module("pcdmx._physics.survey").SurveyedFunction
    if name not in HOMES:
        raise AttributeError(f"module 'pcdmx' has no attribute {name!r}")
    with _importing:
        value = getattr(importlib.import_module(f"pcdmx.{HOMES[name]}"), name)
    setattr(sys.modules["pcdmx"], name, value)
    return value


def listed() -> list[str]:
    return sorted({*vars(sys.modules["pcdmx"]), *HOMES})
