"""A `Simulation` as the record of a file, and back."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pcdmx._formats import SIMULATION, Record, checksums, dat, run_layout
from pcdmx._results import table
from pcdmx._support.frozen import Parameters

if TYPE_CHECKING:
    from pcdmx._results.simulation import Simulation

_STORED = run_layout.SCALARS | run_layout.ARRAYS
_BOTH = ("mean", "error")


def as_record(run: "Simulation") -> Record:
    header = Parameters(run.parameters).as_data()
    if any(names := [kind.name for kind in run.species]):
        header["names"] = names  # which the parameters of version 0.1 lack
    if isinstance(header["potential"], Mapping):  # JSON has no pairs for keys
        header["potential"] = [[*pair, name] for pair, name in header["potential"].items()]
    header |= {"moves": list(run.moves), "observed": list(run.observed)}
    header["tables"], tables = run_layout.packed_tables(map(table.as_record, run.tables))

    values = {name: getattr(run, name) for name in _STORED}
    values |= {f"moves/{index}": shares for index, shares in enumerate(run.moves.values())}
    for index, both in enumerate(run.observed.values()):
        values |= {f"observed/{index}/{k}": v for k, v in zip(_BOTH, both, strict=True)}
    arrays = {name: np.asarray(value) for name, value in values.items() if value is not None}
    columns = run_layout.columns_of(run_layout.mixture_of(header), arrays)
    record = Record(SIMULATION, columns, header, run.problems, arrays | tables, version=2)
    return dataclasses.replace(record, arrays=record.arrays | checksums.of(record))


def short_text(run: "Simulation") -> str:
    """Format 1, for a stream: the parameters, the energy and g(d)."""
    header = Parameters(run.parameters).as_data()
    header = {k: v for k, v in header.items() if v is not None or k in run_layout.REQUIRED}
    means = {name: np.asarray(getattr(run, name)) for name in run_layout.short_scalars(header)}
    arrays = {name: getattr(run, name) for name in ("edges", "histogram", "histogram_error")}
    columns = run_layout.columns_of(run_layout.mixture_of(header), arrays)
    return dat.dumps(Record(SIMULATION, columns, header, run.problems, means), bare=True)


def members_of(record: Record) -> dict[str, Any]:
    """The arguments of `Simulation`, but for its tables."""
    header, arrays = record.parameters, record.arrays
    mixture = run_layout.mixture_of(header)
    parameters = {name: header[name] for name in header if name not in run_layout.GROUPS}
    parameters["species"] = tuple(map(tuple, header["species"]))
    if isinstance(header["potential"], list):
        parameters["potential"] = {(a, b): name for a, b, name in header["potential"]}

    members: dict[str, Any] = {name: arrays[name] for name in _STORED if name in arrays}
    members |= {name: float(arrays[name]) for name in run_layout.SCALARS if name in arrays}
    if "permutation" in members:  # text has only floats
        members["permutation"] = members["permutation"].astype(np.int64)
    return members | {
        "species": mixture.species,
        "pairs": mixture.pairs,
        "moves": {
            name: tuple(arrays[f"moves/{index}"].tolist())
            for index, name in enumerate(header["moves"])
        },
        "observed": {
            name: tuple(arrays[f"observed/{index}/{part}"] for part in _BOTH)
            for index, name in enumerate(header["observed"])
        },
        "problems": record.problems,
        "parameters": parameters,
    }
