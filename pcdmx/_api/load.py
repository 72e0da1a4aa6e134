"""`load`: a file becomes a result."""

from typing import Any

from pcdmx import _formats
from pcdmx._results.table import Table
from pcdmx._support.files import PathLike


def load(path: PathLike) -> Table:
    """Read a table from one of our files, or from one that the paper's program wrote."""
    record = _formats.read(path)
    columns: dict[str, Any] = dict.fromkeys(_formats.COLUMNS) | record.columns
    return Table(**columns, problems=record.problems, parameters=record.parameters)
