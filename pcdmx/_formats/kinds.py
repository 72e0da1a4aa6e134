"""The sorts of file that pcdmx reads and writes."""

from pcdmx._formats import link_arrays, table_checks
from pcdmx._formats.record import Kind
from pcdmx._formats.table_checks import COLUMNS

__all__ = ["COLUMNS", "KINDS", "TABLE"]

TABLE = Kind(
    name="table",
    newest=2,
    title="The pair action P = -ln(rho / rho_0)",
    entries=(*table_checks.REQUIRED, "off_diagonal", "version", "simd"),
    units=COLUMNS | link_arrays.UNITS,
    accept=table_checks.accepted,
    derived=lambda r: {"potential": (r.columns["primitive"] / r.parameters["t"], "hartree")},
)
KINDS = {kind.name: kind for kind in (TABLE,)}
