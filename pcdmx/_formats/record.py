"""What a table's file holds, whatever its format, and the checks that it is whole."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdmx._physics.system import MODELS, System, checked_links
from pcdmx._support import arguments as check

FORMAT_VERSION = 1
UNITS = "Hartree atomic units; angles in radians"
COLUMNS = {
    "theta": "radian",
    "distance": "bohr",
    "action": "1",
    "error": "1",
    "primitive": "1",
    "ratio": "1",
    "action_dt": "hartree",
    "samples": "1",
}
_PARAMETERS = "t n radius masses charges potential core theta delta model method tol samples rng"


@dataclass(frozen=True)
class Record:
    columns: dict[str, NDArray[Any]]
    parameters: dict[str, Any]
    problems: tuple[str, ...]

    def check(self) -> None:
        p = self.parameters
        for name in _PARAMETERS.split():
            if name not in p:
                raise ValueError(f"the parameter {name} is missing")
        potential = p["potential"]
        if isinstance(potential, str) and potential.startswith("<function"):
            potential = "geodesic"
        System.checked(p["radius"], p["masses"], p["charges"], potential, p["core"])
        check.scale("t", p["t"])
        check.choice("model", p["model"], MODELS)
        optional = {"action_dt": math.isinf(checked_links(p["n"])), "samples": False}
        for name in COLUMNS:
            if optional.get(name, True) and name not in self.columns:
                raise ValueError(f"the column {name} is missing")
        for name, column in self.columns.items():
            check.choice("column", name, COLUMNS)
            if column.ndim != 1 or not 0 < len(column) == len(self.columns["theta"]):
                raise ValueError(f"the column {name} does not have one value in each row")
        counts = self.columns.get("samples", np.zeros(1))
        if not np.all((counts >= 0) & (counts < 2**63) & (counts == np.floor(counts))):
            raise ValueError("the column samples does not hold counts, so it was altered")
        theta = check.angles("theta", self.columns["theta"])
        if not np.allclose(self.columns["distance"], p["radius"] * theta, rtol=1e-12, atol=0):
            raise ValueError("its distances are not radius times theta, so it was altered")


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has format {version}, newer than this pcdmx's {FORMAT_VERSION}; upgrade pcdmx"
        )
    if version < 1:
        raise ValueError(f"format {version} does not exist")
