"""Table files. The suffix chooses what is written; the content tells what is read."""

from pathlib import Path

from pcdmx._formats import dat, hdf5, listing, text
from pcdmx._formats.record import Record
from pcdmx._support.extras import optional
from pcdmx._support.files import PathLike, as_path, check_writable, replacing

_WRITERS = {".dat": dat.write, ".h5": hdf5.write, ".hdf5": hdf5.write}


def check_destination(path: Path) -> None:
    """Raise now what `write` would raise later."""
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"{path} names no table format; end it with .dat or .h5")
    if _WRITERS[path.suffix.lower()] is hdf5.write:
        optional("h5py")
    check_writable(path)


def write(destination: PathLike, record: Record) -> None:
    path = as_path("path", destination)
    check_destination(path)
    with replacing(path) as scratch:
        _WRITERS[path.suffix.lower()](scratch, record)


def read(source: PathLike) -> Record:
    path = as_path("path", source)
    data = path.read_bytes()
    try:
        record = _parse(data)
        record.check()
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    return record


def _parse(data: bytes) -> Record:
    if data.startswith(hdf5.SIGNATURE):
        return hdf5.parse(data)
    lines = text.numbered_lines(data)
    for index, (_, line) in enumerate(lines):
        for layout in (dat, listing):
            if layout.SIGNATURE.match(line):
                text.check_title(lines[:index])
                return layout.parse(lines[index:])
    raise ValueError(
        "it has neither the line '# pcdmx table, format 1' nor the listing's header, so it is "
        "empty, truncated, or no table"
    )
