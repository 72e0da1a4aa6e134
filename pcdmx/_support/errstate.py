"""Whatever the host has told `numpy.seterr`, our code runs with NumPy's defaults.

It counts on exp(-800) being 0, for one. The setting is each thread's own, and a thread that we
start has the defaults, so only the ways in need this: public functions, the members of results,
and whatever an executor calls.
"""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def default_errstate(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    @functools.wraps(function)
    def with_defaults(*values: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        with np.errstate(all="warn", under="ignore"):
            return function(*values, **keywords)

    return with_defaults


def give_default_errstate(kind: type) -> None:
    """The same for each method and property of a class, except the private ones."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and not name.endswith("__"):
            continue
        if inspect.isfunction(member):
            setattr(kind, name, default_errstate(member))
        elif isinstance(member, property) and member.fget:
            setattr(kind, name, member.getter(default_errstate(member.fget)))
