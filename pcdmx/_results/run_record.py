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
_NAMED_ARRAYS = {"per_chain": "per_chain", "evidence": "_evidence"}  # each group's member


def as_record(run: "Simulation") -> Record:
    header = header_of(run)
    if any(names := [kind.name for kind in run.species]):
        header["names"] = names  # which the parameters of version 0.1 lack
    header |= {name: list(getattr(run, name)) for name in ("moves", "observed", "traces")}
    header["tables"], tables = run_layout.packed_tables(map(table.as_record, run.tables))

    values = {name: getattr(run, name) for name in _STORED}
    values |= {f"moves/{index}": shares for index, shares in enumerate(run.moves.values())}
    for index, both in enumerate(run.observed.values()):
        values |= {f"observed/{index}/{k}": v for k, v in zip(_BOTH, both, strict=True)}
    for index, (name, trace) in enumerate(run.traces.items()):
        values[f"traces/{index}/blocks"] = trace
        values[f"traces/{index}/diagnostics"] = run.diagnostics[name]
    for group, member in _NAMED_ARRAYS.items():
        header[group] = list(named := getattr(run, member))
        values |= {f"{group}/{index}": array for index, array in enumerate(named.values())}
    arrays = {name: np.asarray(value) for name, value in values.items() if value is not None}
    columns = run_layout.columns_of(run_layout.mixture_of(header), arrays)
    record = Record(SIMULATION, columns, header, run.problems, arrays | tables, version=3)
    return dataclasses.replace(record, arrays=record.arrays | checksums.of(record))


def short_text(run: "Simulation") -> str:
    """Format 1, for a stream: the parameters, the energy and g(d)."""
    header = {k: v for k, v in header_of(run).items() if v is not None or k in run_layout.REQUIRED}
    means = {name: np.asarray(getattr(run, name)) for name in run_layout.short_scalars(header)}
    arrays = {name: getattr(run, name) for name in ("edges", "histogram", "histogram_error")}
    columns = run_layout.columns_of(run_layout.mixture_of(header), arrays)
    return dat.dumps(Record(SIMULATION, columns, header, run.problems, means), bare=True)


def header_of(run: "Simulation") -> dict[str, Any]:
    """JSON has only strings for keys, so mappings become lists."""
    header = Parameters(run.parameters).as_data()
    if isinstance(header["potential"], Mapping):
        header["potential"] = [[*pair, name] for pair, name in header["potential"].items()]
    if isinstance(header.get("field"), Mapping):
        header["field"] = [list(entry) for entry in header["field"].items()]
    return header


def members_of(record: Record) -> dict[str, Any]:
    """The arguments of `Simulation`, but for its tables."""
    header, arrays = record.parameters, record.arrays
    mixture = run_layout.mixture_of(header)
    groups = run_layout.GROUPS + run_layout.NEWER_GROUPS
    parameters = {name: header[name] for name in header if name not in groups}
    parameters["species"] = tuple(map(tuple, header["species"]))
    if isinstance(header["potential"], list):
        parameters["potential"] = {(a, b): name for a, b, name in header["potential"]}
    if isinstance(header.get("field"), list):
        parameters["field"] = dict(header["field"])
    if header.get("positions"):
        parameters["positions"] = tuple(kind.positions for kind in mixture.species)
    watched = dict(enumerate(header.get("traces", ())))

    members: dict[str, Any] = {name: arrays[name] for name in _STORED if name in arrays}
    members |= {name: float(arrays[name]) for name in run_layout.SCALARS if name in arrays}
    for group, member in _NAMED_ARRAYS.items():
        members[member] = {n: arrays[f"{group}/{i}"] for i, n in enumerate(header.get(group, ()))}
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
        "traces": {name: arrays[f"traces/{index}/blocks"] for index, name in watched.items()},
        "diagnostics": {
            name: tuple(arrays[f"traces/{index}/diagnostics"].tolist())
            for index, name in watched.items()
        },
        "problems": record.problems,
        "parameters": parameters,
    }
