"""The pair action P = -ln(rho / rho_0) of two charges on a sphere, in Hartree atomic units."""

from pcdmx._action import Action, action
from pcdmx._free import free_density, free_series
from pcdmx._levels import Levels, cusp, levels
from pcdmx._result import ConvergenceWarning
from pcdmx._simulation import Simulation, Species, simulate
from pcdmx._sweep import sweep
from pcdmx._table import Table, load
from pcdmx._tabulate import tabulate
from pcdmx._version import __version__

__all__ = [
    "Action",
    "ConvergenceWarning",
    "Levels",
    "Simulation",
    "Species",
    "Table",
    "__version__",
    "action",
    "cusp",
    "free_density",
    "free_series",
    "levels",
    "load",
    "simulate",
    "sweep",
    "tabulate",
]
