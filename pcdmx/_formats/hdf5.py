"""Our HDF5 format: a dataset for each column or array, and attributes that describe them."""

import contextlib
import hashlib
import io
import itertools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdmx._formats.record import UNITS, Kind, Record, kind_named
from pcdmx._support.extras import optional

SIGNATURE = b"\x89HDF"
_MOST_VALUES = 10**8
_LONGEST_ATTRIBUTE = 1000  # characters of JSON; HDF5 limits an attribute's size


def encode(record: Record) -> bytes:
    """The file, built in memory: HDF5 does not survive a failed write, and locks what it opens."""
    kind, image = record.kind, io.BytesIO()
    # From HDF5 1.8 on, the file's own structure carries checksums.
    with optional("h5py").File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(
            format=_text(f"pcdmx {kind.name}"),
            format_version=record.version,
            description=_text(kind.title),
            units=_text(UNITS),
            converged=int(not record.problems),
            sha256=_text(_digest(record)),
        )
        file["header"] = _text(json.dumps(_header(record)))
        for name, values in (record.columns | record.arrays).items():
            dataset = file.create_dataset(name, data=values)
            if name in kind.units:
                dataset.attrs["units"] = _text(kind.units[name])
        # For other codes: what they would have to derive, and parameters with no JSON to parse.
        for name, (values, unit) in kind.derived(record).items():
            file.create_dataset(name, data=values).attrs["units"] = _text(unit)
        group = file.create_group("parameters")
        for name, value in record.parameters.items():
            repeated = name in record.columns or len(json.dumps(value)) > _LONGEST_ATTRIBUTE
            if value is not None and not repeated:
                group.attrs[name] = _plain(value)
    return image.getvalue()


def _header(record: Record) -> dict[str, Any]:
    names = {"columns": list(record.columns), "arrays": list(record.arrays)}
    return {"parameters": record.parameters, "problems": record.problems} | names


def _plain(value: Any) -> Any:
    """An attribute for `value`: numbers if HDF5 has a type for them, else text."""
    with contextlib.suppress(ValueError):  # ragged
        if np.asarray(value).dtype.kind in "bif":
            return value
    return _text(value if isinstance(value, str) else json.dumps(value))


def parse(data: bytes, kinds: Mapping[str, Kind]) -> Record:
    try:
        with optional("h5py").File(io.BytesIO(data), "r") as file:
            return _read(file, kinds)
    except (OSError, RuntimeError, KeyError, OverflowError) as error:
        raise ValueError(f"it is a truncated or damaged HDF5 file ({error})") from None


def _read(file: Any, kinds: Mapping[str, Kind]) -> Record:
    maker, _, kind_name = _attribute(file, "format").partition(" ")
    if maker != "pcdmx":
        raise ValueError(f"it is an HDF5 file, but not a pcdmx {' or '.join(kinds)}")
    version = int(file.attrs["format_version"])
    kind = kind_named(kind_name, version, kinds)
    header = json.loads(_dataset(file, "header", "S"))
    parameters, problems = dict(header["parameters"]), tuple(header["problems"])
    # A file of format 1 need not list its datasets.
    present = [name for name in kind.units if file.get(name, getlink=True) is not None]
    columns, arrays = (
        {name: np.asarray(_dataset(file, name, "if")) for name in names}
        for names in (header.get("columns", present), header.get("arrays", ()))
    )
    record = Record(kind, columns, parameters, problems, arrays, version)
    if _attribute(file, "sha256") != _digest(record):
        raise ValueError("its contents do not match its checksum, so it is damaged or altered")
    for name, copy in file["parameters"].attrs.items() if _is_own(file, "parameters") else ():
        if name in parameters and not np.array_equal(copy, _plain(parameters[name])):
            raise ValueError(f"it is ambiguous: it gives two values for {name}")
    return record


def _is_own(file: Any, name: str) -> bool:
    """Whether each step of the path to `name` stays within this file."""
    steps = itertools.accumulate(name.split("/"), "{}/{}".format)
    return all(isinstance(file.get(s, getlink=True), optional("h5py").HardLink) for s in steps)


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
    if dataset.dtype.kind not in kinds or dataset.size is None or dataset.size > _MOST_VALUES:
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
    for name, array in record.arrays.items():
        digest.update(f"{name}{array.shape}".encode() + array.astype("<f8").tobytes())
    return digest.hexdigest()
