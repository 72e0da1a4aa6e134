"""`sweep`: many tables, on any executor."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from pcdmx._api.cases import checked_case
from pcdmx._api.tabulate import solved
from pcdmx._physics.request import Request
from pcdmx._results.table import Table
from pcdmx._running import Options
from pcdmx._running.blas import serial_blas
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import real_path
from pcdmx._support.problems import warn, warn_of


@default_errstate
def sweep(
    cases: Iterable[Mapping[str, Any]], *, executor: Executor | None = None
) -> list[Table | Exception]:
    """One table for each mapping of `tabulate`'s arguments, in order.

    A case that fails leaves its exception in its place, with a `RuntimeWarning`; the others are
    kept. Seeds are settled here, so the numbers do not depend on the executor.

    Parameters
    ----------
    cases
        Mappings from the names of `tabulate`'s arguments to their values. A table's own
        `parameters` are such a mapping. All are checked before any work starts.
    executor
        Any `concurrent.futures` executor, which stays open. Each case then takes one thread,
        unless it names `threads`. With none, the cases run in turn, each on all cores.

    Returns
    -------
    list
        For each case its `Table`, or the exception that it raised.

    Warns
    -----
    RuntimeWarning
        If a case failed.
    ConvergenceWarning
        If a table missed its goal. The message names the case by its index.

    Examples
    --------
    A single link has the primitive action t Z1 Z2 / d:

    >>> from concurrent.futures import ThreadPoolExecutor
    >>> cases = [{"t": t, "n": 1, "theta": [0.5]} for t in (0.1, 0.2)]
    >>> with ThreadPoolExecutor(2) as pool:
    ...     tables = pcdmx.sweep(cases, executor=pool)
    >>> [round(float(table.action[0]), 6) for table in tables]
    [0.2, 0.4]

    A table again, with one thing changed:

    >>> (stronger,) = pcdmx.sweep([{**tables[0].parameters, "charges": (3, 1)}])
    >>> round(float(stronger.action[0]), 6)
    0.6
    """
    if isinstance(cases, Mapping | str) or not isinstance(cases, Iterable):
        raise TypeError(f"cases={cases!r} must be a list of mappings, as [{{'t': 0.2, 'n': 4}}]")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor={executor!r} must be a concurrent.futures executor, or None")
    checkpoints: set[Path] = set()
    calls = [
        _attempt(_checked, case, f"case {index}", executor is not None, checkpoints)
        for index, case in enumerate(cases)
    ]
    _warn_of_failures(calls)  # before the work, so that it can be stopped
    outcomes: list[Any] = list(calls)
    # Ctrl-C reaches other processes by itself, but not other threads.
    abandoned = threading.Event() if _is_thread_pool(executor) else None
    with contextlib.ExitStack() as unfinished:
        if abandoned is not None:
            unfinished.callback(abandoned.set)

        def start(call: tuple[Request, Options]) -> Callable[[], Table]:
            if executor is None:
                return functools.partial(solved, *call)
            request, options = call
            sent = replace(request, system=request.system.without_function())
            future = executor.submit(_solved_alone, sent, replace(options, abandoned=abandoned))
            unfinished.callback(future.cancel)
            return lambda: _with_function(future.result(), request)

        valid = [index for index, call in enumerate(calls) if not isinstance(call, Exception)]
        for index, wait in [(index, _attempt(start, calls[index])) for index in valid]:
            outcomes[index] = wait if isinstance(wait, Exception) else _attempt(wait)
        unfinished.pop_all()

    _warn_of_failures(None if new is old else new for new, old in zip(outcomes, calls, strict=True))
    warn_of(
        f"in case {index}, {problem}"
        for index, outcome in enumerate(outcomes)
        for problem in getattr(outcome, "problems", ())
    )
    return outcomes


def _checked(
    case: Any, label: str, shares_cores: bool, checkpoints: set[Path]
) -> tuple[Request, Options]:
    if not isinstance(case, Mapping):
        raise TypeError(f"the case {case!r} must be a mapping of tabulate's arguments")
    if shares_cores and case.get("threads") is None:
        case = {**case, "threads": 1}
    request, options = checked_case(case, label)
    if options.checkpoint is not None:
        if real_path(options.checkpoint) in checkpoints:
            raise ValueError(f"checkpoint={options.checkpoint} is an earlier case's; name another")
        checkpoints.add(real_path(options.checkpoint))
    return request, options


def _solved_alone(request: Request, options: Options) -> Table:
    with serial_blas():
        return solved(request, options)


def _with_function(table: Table, request: Request) -> Table:
    potential = request.system.potential.argument
    return replace(table, parameters={**table.parameters, "potential": potential})


def _is_thread_pool(executor: Executor | None) -> bool:
    """The class is not imported, which fails once the main thread has ended."""
    threads = sys.modules.get("concurrent.futures.thread")
    return isinstance(executor, getattr(threads, "ThreadPoolExecutor", ()))


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _warn_of_failures(outcomes: Iterable[Any]) -> None:
    failures = [
        f"case {index} failed with {type(outcome).__name__}: {outcome}"
        for index, outcome in enumerate(outcomes)
        if isinstance(outcome, Exception)
    ]
    if failures:
        warn("; ".join(failures), RuntimeWarning)
