"""Results that cannot be changed, and can be pickled."""

import abc
import functools
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pcdmx._support.arguments import describe
from pcdmx._support.errstate import give_default_errstate


class StandIn(abc.ABC):
    """Does the work of a caller's function, and survives any pickle."""

    @property
    @abc.abstractmethod
    def original(self) -> Callable[..., Any] | None:
        """The function itself, unless a pickle lost it."""


class Parameters(Mapping[str, Any]):
    """A read-only mapping that can be pickled, even if it holds a lambda.

    It shows the original of a `StandIn` for as long as there is one.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        entries = as_kept(values).items()
        self._values = {k: tuple(v) if isinstance(v, list) else v for k, v in entries}

    def __getitem__(self, name: str) -> Any:
        return _each_function(self._values[name], _shown)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __or__(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **changes}

    def __ror__(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        return {**defaults, **self}

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (self.for_pickle(),)

    def for_pickle(self) -> dict[str, Any]:
        """The values, with each function that cannot be pickled replaced by its name."""
        return {name: _each_function(value, _picklable) for name, value in self._values.items()}

    def as_data(self) -> dict[str, Any]:
        """The values, with a function replaced by its name."""
        return {name: _each_function(value, describe) for name, value in self.items()}


def as_kept(parameters: Mapping[str, Any]) -> Mapping[str, Any]:
    """The values with their stand-ins, which spare the caller's functions any further call."""
    return parameters._values if isinstance(parameters, Parameters) else parameters


def _shown(function: Any) -> Any:
    lost = not isinstance(function, StandIn) or function.original is None
    return function if lost else function.original


def _each_function(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _each_function(entry, change) for key, entry in value.items()}
    return change(value) if callable(value) else value


def _picklable(function: Callable[..., Any]) -> Any:
    try:
        if not isinstance(function, StandIn):
            pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return describe(function)
    return function


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What every public result has. Its arrays become read-only copies."""

    problems: tuple[str, ...]
    parameters: Mapping[str, Any]

    def __init_subclass__(cls) -> None:
        # Pickles then name the public class, and outlive any move of the private modules.
        if cls.__module__.startswith("pcdmx."):
            cls.__module__ = "pcdmx"
            give_default_errstate(cls)

    def __post_init__(self) -> None:
        for name, value in self._members().items():
            if isinstance(value, np.ndarray):
                fixed = np.frombuffer(value.tobytes(), value.dtype).reshape(value.shape)
                object.__setattr__(self, name, fixed)
        object.__setattr__(self, "problems", tuple(self.problems))
        object.__setattr__(self, "parameters", Parameters(self.parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        members = self._members()
        members["parameters"] = Parameters(self.parameters).for_pickle()
        return functools.partial(type(self), **members), ()

    @property
    def converged(self) -> bool:
        """False if anything missed its goal, or has an error that cannot be trusted."""
        return not self.problems

    def _members(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _verdict(self) -> str:
        return "converged" if self.converged else f"NOT converged: {'; '.join(self.problems)}"
