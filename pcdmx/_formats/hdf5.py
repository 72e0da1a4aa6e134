"""Our HDF5 format: a dataset for each column, and attributes that describe them."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from pcdmx._formats.record import COLUMNS, FORMAT_VERSION, UNITS, Record, check_version
from pcdmx._support.extras import optional

SIGNATURE = b"\x89HDF"
_FORMAT = "pcdmx table"
_MOST_ROWS = 10**7


def write(path: Path, record: Record) -> None:
    # From HDF5 1.8 on, the file's own structure carries checksums.
    with optional("h5py").File(path, "w", libver=("v108", "v108")) as file:
        file.attrs.update(
            format=_text(_FORMAT),
            format_version=FORMAT_VERSION,
            description=_text("The diagonal pair action P = -ln(rho / rho_0) on a sphere"),
            units=_text(UNITS),
            converged=int(not record.problems),
            sha256=_text(_digest(record)),
        )
        header = {"parameters": record.parameters, "problems": record.problems}
        file["header"] = _text(json.dumps(header))
        for name, column in record.columns.items():
            file.create_dataset(name, data=column).attrs["units"] = _text(COLUMNS[name])
        # For other codes: the potential itself, and the parameters with no JSON to parse.
        potential = record.columns["primitive"] / record.parameters["t"]
        file.create_dataset("potential", data=potential).attrs["units"] = _text("hartree")
        group = file.create_group("parameters")
        for name, value in record.parameters.items():
            if value is not None and name != "theta":
                long_seed = isinstance(value, int) and abs(value) >= 2**63
                plain = isinstance(value, str) or long_seed
                group.attrs[name] = _text(str(value)) if plain else value


def parse(data: bytes) -> Record:
    try:
        with optional("h5py").File(io.BytesIO(data), "r") as file:
            return _read(file)
    except (OSError, RuntimeError, KeyError, OverflowError) as error:
        raise ValueError(f"it is a truncated or damaged HDF5 file ({error})") from None


def _read(file: Any) -> Record:
    if _attribute(file, "format") != _FORMAT:
        raise ValueError("it is an HDF5 file, but not a pcdmx table")
    check_version(int(file.attrs["format_version"]))
    header = json.loads(_dataset(file, "header", "S"))
    columns = {
        name: np.asarray(_dataset(file, name, "if"))
        for name in COLUMNS
        if file.get(name, getlink=True) is not None
    }
    record = Record(columns, dict(header["parameters"]), tuple(header["problems"]))
    if _attribute(file, "sha256") != _digest(record):
        raise ValueError("its contents do not match its checksum, so it is damaged or altered")
    for name, copy in file["parameters"].attrs.items() if _is_own(file, "parameters") else ():
        value = record.parameters.get(name, copy)
        if not np.array_equal(copy, _text(str(value)) if isinstance(copy, bytes) else value):
            raise ValueError(f"it is ambiguous: it gives two values for {name}")
    return record


def _is_own(file: Any, name: str) -> bool:
    return isinstance(file.get(name, getlink=True), optional("h5py").HardLink)


def _dataset(file: Any, name: str, kinds: str) -> Any:
    """A dataset's values, if reading them takes no other file and no filter plug-in."""
    h5py = optional("h5py")
    if not (_is_own(file, name) and isinstance(dataset := file[name], h5py.Dataset)):
        raise ValueError(f"{name} is missing, or is not a dataset of this file")
    plan = dataset.id.get_create_plist()
    filters = [plan.get_filter(index)[0] for index in range(plan.get_nfilters())]
    built_in = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)
    if dataset.is_virtual or dataset.external or not set(filters) <= set(built_in):
        raise ValueError(f"{name} needs another file or a filter plug-in; store it plainly")
    if dataset.dtype.kind not in kinds or (dataset.size or 0) not in range(1, _MOST_ROWS):
        raise ValueError(f"{name} has the wrong type or size, so the file was altered")
    return dataset[()]


def _attribute(file: Any, name: str) -> str:
    value = file.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _text(value: str) -> np.bytes_:
    """A string of fixed length, which Fortran reads most easily."""
    return np.bytes_(value.encode())


def _digest(record: Record) -> str:
    digest = hashlib.sha256(json.dumps([record.parameters, record.problems]).encode())
    for name, column in record.columns.items():
        digest.update(name.encode() + column.astype("<f8").tobytes())
    return digest.hexdigest()
