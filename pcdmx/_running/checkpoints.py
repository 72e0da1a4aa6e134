"""Checkpoint files: a NumPy .npz of a job's state, with a JSON header that identifies the run."""

import contextlib
import io
import json
import reprlib
import zipfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pcdmx._support.files import replacing, spare_copy

State: TypeAlias = dict[str, NDArray[Any]]

FORMAT_VERSION = 3
_UNCOMPARED = ("version", "simd")  # a run may be resumed elsewhere, or by a later release
_WAY_OUT = "it is left as it is; name another checkpoint"


@dataclass(frozen=True)
class Stored:
    format: int
    parameters: dict[str, Any]
    state: State


@dataclass(frozen=True)
class Sequel:
    """How a job goes on from a run that had other goals, or an older format."""

    may_differ: Collection[str] = ()
    adopt: Callable[[Stored], State] = lambda found: found.state


SAME_RUN = Sequel()


def save(path: Path, parameters: Mapping[str, Any], state: State) -> None:
    header = {"pcdmx_checkpoint": FORMAT_VERSION, "parameters": dict(parameters)}
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header).encode()), **state}
    with replacing(path, tidy=False) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def resume(
    path: Path, parameters: Mapping[str, Any], fresh: State, sequel: Sequel = SAME_RUN
) -> State:
    """The state stored for this run, or `fresh` if nothing is stored yet."""
    if (found := stored(path, parameters, sequel.may_differ)) is None:
        return fresh
    state = sequel.adopt(found)
    if _layout(state) != _layout(fresh):
        raise ValueError(f"checkpoint {path} does not hold this run's arrays; {_WAY_OUT}")
    return state


def stored(
    path: Path, parameters: Mapping[str, Any], may_differ: Collection[str] = ()
) -> Stored | None:
    """What `path` holds, if anything. It is refused if it belongs to another run."""
    if _is_vacant(path):
        return None
    found = _read(path)
    for name, value in json.loads(json.dumps(dict(parameters))).items():
        theirs = found.parameters.get(name)
        if name not in (*_UNCOMPARED, *may_differ) and theirs != value:
            raise ValueError(
                f"checkpoint {path} belongs to a run with {name}={reprlib.repr(theirs)}, "
                f"not {reprlib.repr(value)}; {_WAY_OUT}"
            )
    return found


def stored_seed(path: Path) -> int | None:
    return None if _is_vacant(path) else _read(path).parameters.get("rng")


def _is_vacant(path: Path) -> bool:
    return not path.exists() or path.stat().st_size == 0


def _layout(state: State) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in state.items()}


def _read(path: Path) -> Stored:
    found = _parsed(path.read_bytes())
    if found is None:  # its run may have been killed while it overwrote the file in place
        with contextlib.suppress(OSError):
            found = _parsed(spare_copy(path).read_bytes())
    if found is None:
        raise ValueError(f"{path} is not a pcdmx checkpoint, or is damaged; {_WAY_OUT}")
    if found.format > FORMAT_VERSION:
        raise ValueError(f"checkpoint {path} has the newer format {found.format}; upgrade pcdmx")
    return found


def _parsed(data: bytes) -> Stored | None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # NumPy trusts an array's shape before it has seen the checksum. And a wrong length
            # in the archive's index can hide the later entries in a comment.
            if archive.testzip() or any(entry.comment for entry in archive.filelist):
                return None
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            state = dict(arrays)
        header = json.loads(state.pop("header").item())
        return Stored(int(header["pcdmx_checkpoint"]), dict(header["parameters"]), state)
    except MemoryError:
        raise
    except Exception:  # zipfile, each of its codecs and NumPy have their own kinds
        return None
