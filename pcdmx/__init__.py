"""The pair action P = -ln(rho / rho_0) of two charges on a sphere, in Hartree atomic units."""

from pcdmx._free import free_density, free_series
from pcdmx._result import ConvergenceWarning
from pcdmx._table import Table, load
from pcdmx._tabulate import tabulate
from pcdmx._version import __version__

__all__ = [
    "ConvergenceWarning",
    "Table",
    "__version__",
    "free_density",
    "free_series",
    "load",
    "tabulate",
]
