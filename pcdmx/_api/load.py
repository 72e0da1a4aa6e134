"""`load`: a file becomes a result."""

from typing import Any

from pcdmx import _formats
from pcdmx._results.table import Table
from pcdmx._support.files import PathLike


def load(path: PathLike) -> Table:
    """Read a table from one of our files, or from one that the paper's program wrote.

    Parameters
    ----------
    path
        A `.dat` or HDF5 file; its content tells which. Text may have been through an editor, a
        spreadsheet or `numpy.savetxt`. Loading runs no code.

    Returns
    -------
    Table
        The saved table, to the last bit. If its numbers were rounded since, its errors cover
        that, and it is not `converged` once they pass its `tol`.

    Raises
    ------
    ValueError
        If the file is truncated, newer or ambiguous, or its header contradicts its columns.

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
    columns: dict[str, Any] = dict.fromkeys(_formats.COLUMNS) | record.columns
    return Table(
        **columns,
        problems=record.problems,
        parameters=record.parameters,
        _link_arrays=record.arrays or None,
    )
