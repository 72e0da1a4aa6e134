"""The result of `tabulate`."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx import _formats
from pcdmx._physics.interpolation import Interpolant
from pcdmx._results import plots
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.files import PathLike
from pcdmx._support.frozen import Parameters, Result
from pcdmx._support.problems import warn_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Table(Result):
    """The pair action on a grid of distances; call it for P in between.

    Attributes
    ----------
    theta, distance
        The angles, and the geodesic distances a theta.
    action, error
        P, and its standard error (Monte Carlo) or error bound (spectral).
    primitive, ratio
        t phi, and P / (t phi).
    action_dt
        dP/dt at n = inf, else None.
    samples
        The paths used at each distance, or None.
    converged, problems
        Whether every distance met its goal with an error that can be trusted; and if not, why.
    parameters
        The arguments of `tabulate` that make this table again, with "version" and "simd".
    """

    theta: Floats
    distance: Floats
    action: Floats
    error: Floats
    primitive: Floats
    ratio: Floats
    action_dt: Floats | None
    samples: Integers | None

    def __post_init__(self) -> None:
        for name, column in _columns(self).items():
            kind = np.int64 if name == "samples" else float
            object.__setattr__(self, name, np.asarray(column, kind))
        super().__post_init__()

    def __call__(self, d: ArrayLike, nu: int = 0) -> Any:
        """P at geodesic distances `d`, or with `nu=1` its slope dP/dd.

        A cubic spline carries P less its end-point term, which is added back exactly.
        """
        radius = self.parameters["radius"]
        distance = check.between("d", d, math.pi * radius, f"[0, pi a] = [0, {math.pi * radius}]")
        nu = check.whole("nu", nu, 0, 1)
        theta = np.minimum(distance / radius, math.pi)
        values = self._interpolant(theta, nu) / radius**nu
        warn_of(self._interpolant.doubts(theta))
        return values[()]

    def save(self, path: PathLike) -> None:
        """Write a `.dat` or `.h5` file, atomically."""
        _formats.write(path, as_record(self))

    def plot(self, ax: "Axes | None" = None, *, ratio: bool = False, **style: Any) -> "Axes":
        """Draw P, or its `ratio` to t phi, against distance. `style` goes to Matplotlib."""
        return plots.draw_table(self, ax, ratio, style)

    def __str__(self) -> str:
        p = Parameters(self.parameters).as_data()
        rows = np.unique(np.linspace(0, len(self.theta) - 1, 6).round().astype(int))
        lines = [
            f"Pair action at t = {p['t']:g}, n = {p['n']} ({p['model']} model, {p['method']})",
            f"radius {p['radius']:g}, masses {p['masses']}, charges {p['charges']}, "
            f"{p['potential']} potential" + (f", core {p['core']:g}" if p["core"] else ""),
            f"{'distance':>12} {'action':>15} {'error':>9}",
            *(
                f"{self.distance[i]:12.6g} {self.action[i]:15.9g} {self.error[i]:9.1e}"
                for i in rows
            ),
            f"{len(self.theta)} distances, largest error {self.error.max():.1e}, {self._verdict()}",
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"<pcdmx.Table t={self.parameters['t']:g} n={self.parameters['n']} "
            f"distances={len(self.theta)} converged={self.converged}>"
        )

    @functools.cached_property
    def _interpolant(self) -> Interpolant:
        return Interpolant(self.theta, self.action, self.parameters)


def _columns(table: Table) -> dict[str, Any]:
    columns = {name: getattr(table, name) for name in _formats.COLUMNS}
    return {name: column for name, column in columns.items() if column is not None}


def as_record(table: Table) -> _formats.Record:
    return _formats.Record(_columns(table), Parameters(table.parameters).as_data(), table.problems)
