"""The sorts of file that pcdmx reads and writes."""

from pcdmx._formats import table_checks
from pcdmx._formats.record import Kind
from pcdmx._formats.table_checks import COLUMNS

__all__ = ["COLUMNS", "KINDS", "TABLE"]

TABLE = Kind(
    name="table",
    newest=1,
    title="The pair action P = -ln(rho / rho_0)",
    entries=(*table_checks.REQUIRED, "off_diagonal", "version", "simd"),
    units=COLUMNS,
    accept=table_checks.accepted,
    derived=lambda r: {"potential": (r.columns["primitive"] / r.parameters["t"], "hartree")},
)
KINDS = {kind.name: kind for kind in (TABLE,)}
