"""The sorts of file that pcdmx reads and writes."""

import functools

from pcdmx._formats import link_arrays, run_checks, run_layout, table_checks, table_crcs
from pcdmx._formats.record import Kind
from pcdmx._formats.table_checks import COLUMNS

__all__ = ["COLUMNS", "KINDS", "SIMULATION", "TABLE"]

TABLE = Kind(
    name="table",
    newest=3,
    title="The pair action P = -ln(rho / rho_0)",
    entries=(*table_checks.REQUIRED, "features", "off_diagonal", "version", "simd", "methods"),
    units=COLUMNS | link_arrays.UNITS,
    accept=table_checks.accepted,
    undefined=table_checks.undefined,
    text_entries=table_crcs.entries,
    derived=lambda r: {"potential": (r.columns["primitive"] / r.parameters["t"], "hartree")},
)
SIMULATION = Kind(
    name="simulation",
    newest=3,
    title="Thermal averages of charges on a sphere",
    entries=(
        *run_layout.PARAMETERS,
        *run_layout.GROUPS,
        *run_layout.NEWER_GROUPS,
        *run_layout.SCALARS,
    ),
    units={"distance": "bohr"} | run_layout.SCALARS | run_layout.ARRAYS,
    accept=functools.partial(run_checks.accepted, table=TABLE),
    counts_rows=False,
    scalars=tuple(run_layout.SCALARS),
)
KINDS = {kind.name: kind for kind in (TABLE, SIMULATION)}
