"""`sweep`: many tables and simulations, on any executor."""

import collections
import contextlib
import functools
import inspect
import math
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pcdmx._api.cases import checked_case
from pcdmx._api.tabulate import solved
from pcdmx._physics.request import Request
from pcdmx._results.table import Table
from pcdmx._running import Options
from pcdmx._running.blas import serial_blas
from pcdmx._running.executors import abandonment, checked_executor
from pcdmx._running.progress import Bar, progress_bar
from pcdmx._support import arguments as check
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import real_path
from pcdmx._support.frozen import as_kept
from pcdmx._support.problems import warn, warn_of

if TYPE_CHECKING:
    from pcdmx._api.study import Study
    from pcdmx._results.simulation import Simulation

_Call: TypeAlias = "tuple[Request, Options] | Study"
_Wait: TypeAlias = Callable[[], Any]  # gives an outcome, which may be an exception


@default_errstate
def sweep(
    cases: Iterable[Mapping[str, Any]], *, executor: Executor | None = None, progress: bool = False
) -> "list[Table | Simulation | Exception]":
    """One result for each mapping of `tabulate`'s or `simulate`'s arguments, in order.

    A case that fails leaves its exception in its place, with a `RuntimeWarning`; the others are
    kept. Seeds are settled here, so the numbers do not depend on the executor.

    Parameters
    ----------
    cases
        Mappings from the names of arguments to their values; one with "species" is for
        `simulate`. A result's own `parameters` are such a mapping. All are checked before any work
        starts. A table that several simulations need is made once.
    executor
        Any `concurrent.futures` executor, which stays open. Each case then takes one thread,
        unless it names `threads`. With none, the cases run in turn, each on all cores.
    progress
        Whether to draw a bar for the whole sweep on standard error.

    Returns
    -------
    list
        For each case its `Table` or `Simulation`, or the exception that it raised.

    Warns
    -----
    RuntimeWarning
        If a case failed.
    ConvergenceWarning
        If a result missed its goal. The message names the case by its index.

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
    executor = checked_executor(executor)
    checkpoints: set[Path] = set()
    calls = [
        _attempt(_checked, case, f"case {index}", executor, checkpoints)
        for index, case in enumerate(cases)
    ]
    _warn_of_failures(calls)  # before the work, so that it can be stopped
    valid = {index: call for index, call in enumerate(calls) if not isinstance(call, Exception)}
    common = _common_tables([call for call in valid.values() if not isinstance(call, tuple)])
    with progress_bar(bool(progress), "sweep") as bar, contextlib.ExitStack() as unfinished:
        work = _Work(executor, unfinished, bar, len(valid) + len(common))
        tables = {key: work.table(*call) for key, call in common.items()}
        waits = {
            index: work.table(*call) if isinstance(call, tuple) else work.run(call, tables)
            for index, call in valid.items()
        }
        outcomes = [waits[index]() if index in waits else call for index, call in enumerate(calls)]
        unfinished.pop_all()

    _warn_of_failures(None if new is old else new for new, old in zip(outcomes, calls, strict=True))
    warn_of(
        f"in case {index}, {problem}"
        for index, outcome in enumerate(outcomes)
        for problem in getattr(outcome, "problems", ())
    )
    return outcomes


class _Work:
    """Starts tasks on the executor; with none, a task is done when it is first waited for."""

    def __init__(
        self, executor: Executor | None, unfinished: contextlib.ExitStack, bar: Bar, tasks: int
    ) -> None:
        self._executor, self._unfinished = executor, unfinished
        self._bar, self._tasks, self._drawing = bar, tasks, threading.Lock()
        self._abandoned = abandonment(executor)
        if self._abandoned is not None:
            unfinished.callback(self._abandoned.set)

    def table(self, request: Request, options: Options) -> _Wait:
        if self._executor is None:
            return self._started(solved, request, options)
        sent = replace(request, system=request.system.without_function())
        wait = self._started(solved, sent, replace(options, abandoned=self._abandoned))
        return _with_functions(wait, {"potential": request.system.potential.argument})

    def run(self, study: "Study", tables: Mapping[Hashable, _Wait]) -> _Wait:
        # A table that failed, or may have been cut short, is left to each run that needs it.
        made = {key: tables[key]() for key in study.wanted if key in tables}
        shared = {
            key: table
            for key, table in made.items()
            if isinstance(table, Table) and not any("max_seconds" in p for p in table.problems)
        }
        if self._executor is None:
            return self._started(study.finished, shared)
        options = replace(study.options, abandoned=self._abandoned)
        sent = replace(study.without_fields(), options=options, wanted={})
        names = study.parameters.keys() & {"potential", "field"}
        functions = {name: study.parameters[name] for name in names}
        return _with_functions(self._started(sent.finished, shared), functions)

    def _started(self, function: Callable[..., Any], *arguments: Any) -> _Wait:
        if self._executor is None:
            return functools.cache(lambda: self._counted(_attempt(function, *arguments)))
        task = functools.partial(function, *arguments)  # which no engine looks into
        future = _attempt(self._executor.submit, _alone, task)
        if isinstance(future, Exception):
            return lambda: future
        self._unfinished.callback(future.cancel)
        future.add_done_callback(self._counted)
        return lambda: _attempt(future.result)

    def _counted(self, outcome: Any) -> Any:
        with self._drawing:
            self._bar.update(1 / self._tasks)
        return outcome


def _checked(case: Any, label: str, executor: Executor | None, checkpoints: set[Path]) -> _Call:
    if not isinstance(case, Mapping):
        raise TypeError(f"the case {case!r} must be a mapping of arguments")
    if executor is not None and case.get("executor") is not None:
        raise ValueError("the case has an executor, and so has the sweep; give one of them")
    if executor is not None and case.get("threads") is None:
        case = {**case, "threads": 1}
    call = _study(case, label, executor) if "species" in case else checked_case(case, label)
    options = call[1] if isinstance(call, tuple) else call.options
    if options.checkpoint is not None:
        if real_path(options.checkpoint) in checkpoints:
            raise ValueError(f"checkpoint={options.checkpoint} is an earlier case's; name another")
        checkpoints.add(real_path(options.checkpoint))
    return call


def _study(case: Mapping[str, Any], label: str, executor: Executor | None) -> "Study":
    from pcdmx._api.simulate import simulate  # which a sweep of tables need not wait for
    from pcdmx._api.study import Study

    signature = inspect.signature(simulate)
    for name in case:
        check.choice("argument", name, signature.parameters)
    bound = signature.bind(**case)
    bound.apply_defaults()
    study = Study.checked(label, **bound.arguments)
    study.check_sendable(executor)
    return study


def _common_tables(studies: "list[Study]") -> dict[Hashable, tuple[Request, Options]]:
    """Those that several need. Each may take as long as the most patient of them."""
    users = collections.defaultdict(list)
    for study in studies:
        for key in study.wanted:
            users[key].append(study)
    found = {}
    for key, sharing in users.items():
        if len(sharing) > 1:
            patient = max(sharing, key=lambda study: study.options.max_seconds or math.inf)
            options = replace(patient.options, checkpoint=None, label="table")
            found[key] = patient.wanted[key], options
    return found


def _alone(task: Callable[[], Any]) -> Any:
    with serial_blas():
        return task()


def _with_functions(wait: _Wait, functions: Mapping[str, Any]) -> _Wait:
    """A worker had only their surveys."""

    def restored() -> Any:
        if isinstance(result := wait(), Exception):
            return result
        return replace(result, parameters={**as_kept(result.parameters), **functions})

    return restored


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
