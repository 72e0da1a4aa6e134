"""Keeps pickles loading, wherever their classes have moved since."""

import importlib
import sys
from types import ModuleType

# The modules that pickles of format 1 name, and where their classes are now.
_MOVED = {
    "pcdmx._action": "pcdmx._results.action",
    "pcdmx._frozen": "pcdmx._support.frozen",
    "pcdmx._levels": "pcdmx._results.levels",
    "pcdmx._result": "pcdmx._support.problems",
    "pcdmx._simulation.mixture": "pcdmx._physics.mixture",
    "pcdmx._simulation.result": "pcdmx._results.simulation",
    "pcdmx._table": "pcdmx._results.table",
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that scan sys.modules must not set off imports
            raise AttributeError(name)
        return getattr(importlib.import_module(_MOVED[self.__name__]), name)


def forward_moved_modules() -> None:
    sys.modules.update({name: _Forwarder(name) for name in _MOVED})
