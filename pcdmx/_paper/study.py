"""The tables behind Figure 1, Table I and the comparison with a flat square."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pcdmx._api.cases import checked_case
from pcdmx._api.tabulate import solved
from pcdmx._results.table import Table
from pcdmx._running import Options, progress_bar
from pcdmx._support.problems import warn_of

T = 0.2
LINKS = range(2, 8)
POTENTIALS = ("geodesic", "chord", "log-tan")
RADII = (0.5, 1.0, 2.0, 4.0)
SIDES = {"1": 1.0, "2": 2.0, "2pi": 2 * math.pi}
MODELS = ("listing", "sphere")
# Table I of the paper: n to P(0) and the ratio R(0).
PUBLISHED = {
    2: (5.50, 0.517),
    3: (4.31, 0.364),
    4: (3.50, 0.250),
    5: (3.10, 0.207),
    6: (3.40, 0.162),
    7: (2.33, 0.143),
}


@dataclass(frozen=True)
class Study:
    tables: dict[str, Table]

    @classmethod
    def computed(cls, tol: float, rng: int, options: Options) -> Self:
        cases = _cases(tol, rng).items()
        calls = {
            name: checked_case(case | {"t": T, "threads": options.threads}) for name, case in cases
        }
        tables = {}
        with progress_bar(options.progress, "paper") as bar:
            for name, call in calls.items():
                tables[name] = solved(*call)
                bar.update(1 / (len(calls) + 1e-9))
        warn_of(f"in {name}, {problem}" for name, t in tables.items() for problem in t.problems)
        return cls(tables)

    def table(self, model: str, n: float, potential: str = "geodesic", radius: float = 1) -> Table:
        return self.tables[_name(model, n, potential, radius)]

    def square(self, side: str) -> Table:
        return self.tables[f"square-n2-side{side}"]

    def contact(self, model: str, n: int) -> tuple[float, float, float, float]:
        """P(0) and R(0) as the paper extrapolates them from its first two rows, with errors."""
        table = self.table(model, n)
        weights, spread = np.array([2, -1]), table.error[:2] * [2, 1]
        return (
            weights @ table.action[:2],
            spread.sum(),  # the rows share their paths, so their errors are not independent
            weights @ table.ratio[:2],
            np.sum(spread / table.primitive[:2]),
        )

    def summary(self) -> str:
        def columns(n: int, index: int, digits: int) -> str:
            pairs = (self.contact(model, n)[2 * index : 2 * index + 2] for model in MODELS)
            measured = "".join(f"{value:9.{digits}f}{error:8.{digits}f}" for value, error in pairs)
            return f"{PUBLISHED[n][index]:11.{digits - 2}f}{measured}"

        heading = f"{'published':>11}{'listing':>9}{'+-':>8}{'sphere':>9}{'+-':>8}"
        exact = self.table("sphere", math.inf).action[0]
        worst = max(t.error.max() for name, t in self.tables.items() if name.startswith(MODELS))
        lines = [
            f"# Table I, at t = {T}. At finite n, the value at 0 is 2 f(0.03) - f(0.06).",
            f"#   {'P(0)':^45}{'R(0) = P / (t phi)':^45}".rstrip(),
            f"#  n{heading}{heading}",
            *(f"{n:4}{columns(n, 0, 4)}{columns(n, 1, 5)}" for n in LINKS),
            f"# The exact limit, n = inf, has P(0) = {exact:.7f} and R(0) = 0.",
            f"# The largest error in P, over all curves of Figure 1, is {worst:.1e}.",
        ]
        return "\n".join(lines) + "\n"


def _name(model: str, n: float, potential: str = "geodesic", radius: float = 1) -> str:
    return f"{model}-n{n}-{potential}-a{radius:g}"


def _cases(tol: float, rng: int) -> dict[str, dict[str, Any]]:
    """The listing's integral is by far the hardest, so the others are taken further."""
    cases: dict[str, dict[str, Any]] = {}
    plain = {"n": 2, "rng": rng, "tol": tol / 20}
    for model in MODELS:
        own = plain | {"model": model}
        for radius in RADII:
            cases[_name(model, 2, radius=radius)] = own | {"radius": radius, "delta": 0.03 / radius}
        for potential in POTENTIALS:
            cases[_name(model, 2, potential)] = own | {"potential": potential}
        for n in LINKS[1:]:
            cases[_name(model, n)] = own | {"n": n} | ({"tol": tol} if model == "listing" else {})
    cases[_name("sphere", math.inf)] = {"n": math.inf, "tol": 1e-8}
    cases[_name("program", 2)] = {"n": 2, "method": "legacy"}
    for name, side in SIDES.items():
        cases[f"square-n2-side{name}"] = plain | {"model": "square", "radius": side / (2 * math.pi)}
    return cases
