"""`load`: a file becomes a result."""

from typing import Any

from pcdmx import _formats
from pcdmx._formats import run_layout
from pcdmx._results import run_record
from pcdmx._results.simulation import Simulation
from pcdmx._results.table import Table
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike


@default_errstate
def load(path: PathLike) -> Table | Simulation:
    """Read a table or a simulation from one of our files, or a table of the paper's program.

    Parameters
    ----------
    path
        A `.dat` or HDF5 file; its content tells which. Text may have been through an editor, a
        spreadsheet or `numpy.savetxt`. Loading runs no code.

    Returns
    -------
    Table or Simulation
        What was saved, to the last bit; of a function, only its name. If a table's numbers were
        rounded since, its errors cover that, and it is not `converged` once they pass its `tol`.

    Raises
    ------
    ValueError
        If the file is truncated, newer or ambiguous, or its parts contradict each other.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> table = pcdmx.tabulate(0.2, math.inf, theta=[0.3])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.save(path := pathlib.Path(folder, "p.dat"))
    ...     print(pcdmx.load(path).action == table.action)
    [ True]
    """
    record = _formats.read(path)
    if record.kind is _formats.TABLE:
        return _table(record)
    tables = map(_table, run_layout.unpacked_tables(record, _formats.TABLE))
    return Simulation(**run_record.members_of(record), tables=tuple(tables))


def _table(record: _formats.Record) -> Table:
    columns: dict[str, Any] = dict.fromkeys(_formats.COLUMNS) | record.columns
    parameters = dict(record.parameters)
    methods = parameters.pop("methods", ())
    return Table(
        **columns,
        problems=record.problems,
        parameters=parameters,
        _methods=tuple(map(tuple, methods)),
        _link_arrays=record.arrays or None,
    )
