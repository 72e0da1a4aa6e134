"""Files."""

from pcdmx._formats.record import COLUMNS, Record
from pcdmx._formats.storage import check_destination, read, write

__all__ = ["COLUMNS", "Record", "check_destination", "read", "write"]
