"""Files."""

from pcdmx._formats.kinds import COLUMNS, KINDS, SIMULATION, TABLE
from pcdmx._formats.record import Kind, Record
from pcdmx._formats.storage import check_destination, names_format, read, write

__all__ = [
    "COLUMNS",
    "KINDS",
    "SIMULATION",
    "TABLE",
    "Kind",
    "Record",
    "check_destination",
    "names_format",
    "read",
    "write",
]
