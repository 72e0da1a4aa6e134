"""The pair action P = -ln(rho / rho_0) on a sphere, and path-integral simulations that use it.

Units are Hartree atomic. Start with `tabulate` for two particles, and `simulate` for many.
"""

import typing as _typing

from pcdmx import _native  # noqa: F401 (a source folder with no kernels is refused at once)
from pcdmx._api.pickles import forward_moved_modules as _forward_moved_modules

if _typing.TYPE_CHECKING:
    from pcdmx._api.action import action
    from pcdmx._api.combine import combine
    from pcdmx._api.extrapolate import extrapolate
    from pcdmx._api.include import get_include
    from pcdmx._api.levels import cusp, levels
    from pcdmx._api.load import load
    from pcdmx._api.runs import scalars
    from pcdmx._api.simulate import simulate
    from pcdmx._api.sweep import sweep
    from pcdmx._api.tabulate import tabulate
    from pcdmx._physics.free import free_density, free_series
    from pcdmx._physics.mixture import Species
    from pcdmx._results.action import Action
    from pcdmx._results.levels import Levels
    from pcdmx._results.simulation import Simulation
    from pcdmx._results.table import Table
    from pcdmx._support.problems import ConvergenceWarning
    from pcdmx._support.version import __version__
else:
    from pcdmx._api import names as _names

    __getattr__, __dir__ = _names.public, _names.listed

_forward_moved_modules()

__all__ = [
    "Action",
    "ConvergenceWarning",
    "Levels",
    "Simulation",
    "Species",
    "Table",
    "__version__",
    "action",
    "combine",
    "cusp",
    "extrapolate",
    "free_density",
    "free_series",
    "get_include",
    "levels",
    "load",
    "scalars",
    "simulate",
    "sweep",
    "tabulate",
]
