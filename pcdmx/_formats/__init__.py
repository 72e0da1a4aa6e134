"""Files."""

from pcdmx._formats.kinds import COLUMNS, KINDS, TABLE
from pcdmx._formats.record import Kind, Record
from pcdmx._formats.storage import check_destination, check_text_destination, read, write

__all__ = [
    "COLUMNS",
    "KINDS",
    "TABLE",
    "Kind",
    "Record",
    "check_destination",
    "check_text_destination",
    "read",
    "write",
]
