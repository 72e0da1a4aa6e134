"""Checkpoint files: a NumPy .npz of a job's state, with a JSON header that identifies the run."""

import json
import reprlib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pcdmx._support.files import replacing

State: TypeAlias = dict[str, NDArray[Any]]

FORMAT_VERSION = 1
_UNCOMPARED = ("version", "simd")  # a run may be resumed elsewhere, or by a later release
_WAY_OUT = "it is left as it is; name another checkpoint"


def save(path: Path, parameters: Mapping[str, Any], state: State) -> None:
    header = {"pcdmx_checkpoint": FORMAT_VERSION, "parameters": dict(parameters)}
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header).encode()), **state}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def resume(path: Path, parameters: Mapping[str, Any], fresh: State) -> State:
    """The state stored for this very run, or `fresh` if nothing is stored yet."""
    state = stored_state(path, parameters) or fresh
    if _layout(state) != _layout(fresh):
        raise ValueError(f"checkpoint {path} does not hold this run's arrays; {_WAY_OUT}")
    return state


def stored_state(path: Path, parameters: Mapping[str, Any]) -> State | None:
    if _is_vacant(path):
        return None
    stored, state = _read(path)
    for name, value in json.loads(json.dumps(dict(parameters))).items():
        if name not in _UNCOMPARED and stored.get(name) != value:
            raise ValueError(
                f"checkpoint {path} belongs to a run with {name}={reprlib.repr(stored.get(name))}, "
                f"not {reprlib.repr(value)}; {_WAY_OUT}"
            )
    return state


def stored_seed(path: Path) -> int | None:
    return None if _is_vacant(path) else _read(path)[0].get("rng")


def _is_vacant(path: Path) -> bool:
    return not path.exists() or path.stat().st_size == 0


def _layout(state: State) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in state.items()}


def _read(path: Path) -> tuple[dict[str, Any], State]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            state = dict(archive)
        header = json.loads(state.pop("header").item())
        version, parameters = int(header["pcdmx_checkpoint"]), dict(header["parameters"])
    except (ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile):
        raise ValueError(f"{path} is not a pcdmx checkpoint, or is damaged; {_WAY_OUT}") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"checkpoint {path} has the newer format {version}; upgrade pcdmx")
    return parameters, state
