"""What a file holds, whatever its format: header entries, named columns, and named arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

UNITS = "Hartree atomic units; angles in radians"


@dataclass(frozen=True)
class Kind:
    """One sort of file, such as a table. The formats know nothing else of it."""

    name: str
    newest: int  # the latest format version
    title: str
    entries: tuple[str, ...]  # the names in its header; any other line there is a user's note
    units: Mapping[str, str]  # of its columns and arrays, in order
    accept: Callable[["Record"], "Record"]  # refuses a record that is not whole, or amends it
    counts_rows: bool = True  # whether its text files have always had the entry `rows`
    scalars: tuple[str, ...] = ()  # arrays of one number, which text has among its entries
    # The columns that may be NaN in a given row, even if the result converged.
    undefined: Callable[[Mapping[str, float]], tuple[str, ...]] = lambda _: ()
    # Entries that only its text has. Like those below, they are for other codes.
    text_entries: Callable[["Record"], Mapping[str, Any]] = lambda _: {}
    # Datasets for other codes' convenience, each with its unit. They are never read back.
    derived: Callable[["Record"], Mapping[str, tuple[NDArray[Any], str]]] = lambda _: {}


@dataclass(frozen=True)
class Record:
    """`parameters` hold what JSON can; `columns` have one length; `arrays` have any shapes.

    `version` should be the oldest format that can hold the record, so that the most readers can.
    """

    kind: Kind
    columns: dict[str, NDArray[Any]]
    parameters: dict[str, Any]
    problems: tuple[str, ...]
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    version: int = 1


def kind_named(name: str, version: int, kinds: Mapping[str, Kind]) -> Kind:
    if name not in kinds:
        raise ValueError(f"it holds a pcdmx {name}; this pcdmx loads only a {' or a '.join(kinds)}")
    if version > (newest := kinds[name].newest):
        raise ValueError(
            f"it has format {version}, newer than this pcdmx's {newest}; upgrade pcdmx"
        )
    if version < 1:
        raise ValueError(f"format {version} does not exist")
    return kinds[name]
