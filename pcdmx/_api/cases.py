"""A case: the arguments of `tabulate` as a mapping, checked now to be solved later."""

import inspect
from collections.abc import Mapping
from typing import Any

from pcdmx._api.tabulate import tabulate
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._running import Options
from pcdmx._support import arguments as check

_SIGNATURE = inspect.signature(tabulate)


def checked_case(case: Mapping[str, Any], label: str = "") -> tuple[Request, Options]:
    for name in case:
        check.choice("argument", name, _SIGNATURE.parameters)
    bound = _SIGNATURE.bind(**case)
    bound.apply_defaults()
    arguments = bound.arguments

    def taken(*names: str) -> list[Any]:
        return [arguments.pop(name) for name in names]

    system = System.checked(
        *taken("radius", "masses", "charges", "potential", "core", "features"),
        model=arguments["model"],
    )
    taken("version", "simd")
    threads, max_seconds, progress, checkpoint = taken(
        "threads", "max_seconds", "progress", "checkpoint"
    )
    options = Options.checked(threads, max_seconds, progress, checkpoint, label)
    return Request.checked(system, **arguments, options=options), options
