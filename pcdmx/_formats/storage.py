"""Files of results. The suffix chooses what is written; the content tells what is read."""

from collections.abc import Callable
from pathlib import Path

from pcdmx._formats import dat, hdf5, listing, text
from pcdmx._formats.kinds import KINDS
from pcdmx._formats.record import Record
from pcdmx._support.extras import optional
from pcdmx._support.files import PathLike, as_path, check_writable, is_stream, write_bytes

_ENCODERS = {".dat": dat.encode, ".h5": hdf5.encode, ".hdf5": hdf5.encode}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, such as a checkpoint or a spreadsheet's workbook",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x80": "binary, perhaps a pickle, which pickle.load reads",
    b"\x89PNG": "a picture",
}


def check_destination(path: Path, *, any_name: bool = False) -> None:
    """Raise now what `write` would raise later."""
    if _encoder(path, any_name) is hdf5.encode:
        optional("h5py")
    check_writable(path)


def write(destination: PathLike, record: Record, *, any_name: bool = False) -> None:
    """With `any_name`, a suffix that names no format gets text, as a device or a pipe does."""
    path = as_path("path", destination)
    write_bytes(path, _encoder(path, any_name)(record))


def names_format(path: Path) -> bool:
    return path.suffix.lower() in _ENCODERS


def _encoder(path: Path, any_name: bool) -> Callable[[Record], bytes]:
    if not (names_format(path) or any_name or is_stream(path)):
        raise ValueError(f"{path} names no format of pcdmx; end it with .dat or .h5")
    return _ENCODERS.get(path.suffix.lower(), dat.encode)


def read(source: PathLike) -> Record:
    path = as_path("path", source)
    data = path.read_bytes()
    try:
        record = _parse(data)
        return record.kind.accept(record)
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot load {path}: {error}") from None


def _parse(data: bytes) -> Record:
    if data.startswith(hdf5.SIGNATURE):
        return hdf5.parse(data, KINDS)
    raw = text.raw_lines(data)
    lines = text.unpacked(text.numbered_lines(raw))
    for index, (_, line) in enumerate(lines):
        if dat.SIGNATURE.match(line):
            text.check_title(lines[:index])
            return dat.parse(lines[index:], raw, KINDS)
        if listing.SIGNATURE.match(line):
            text.check_title(lines[:index])
            return listing.parse(lines[index:], raw)
    for mark, what in _FOREIGN.items():
        if data.startswith(mark):
            raise ValueError(f"it is no table or simulation: it is {what}")
    if any(text.is_data(line) for _, line in lines):
        raise ValueError(
            "it has rows of numbers, but its header was removed or altered: it lacks a line like "
            "'# pcdmx table, format 1'; numpy.loadtxt reads bare columns"
        )
    raise ValueError(
        "it has neither a line like '# pcdmx table, format 1' nor the listing's header, so it is "
        "empty, truncated, or no table or simulation"
    )
