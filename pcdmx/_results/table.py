"""The result of `tabulate`."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx import _formats
from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.interpolation_error import InterpolationError
from pcdmx._physics.request import DEFAULT_TOL
from pcdmx._results import plots, terminal
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.files import PathLike
from pcdmx._support.frozen import Parameters, Result
from pcdmx._support.problems import problem_at, warn_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Table(Result):
    """The pair action on a grid of distances, as `tabulate` and `load` return it.

    Call it for P at any distance, and `error_at` for the error of that. It cannot be changed, and
    can be pickled. Lengths are in bohr, and P = -ln(rho / rho_0) has no unit.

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

    Examples
    --------
    >>> table = pcdmx.tabulate(0.2, math.inf)
    >>> print(table([0, 0.3]).round(5), table.error_at(0.3) < 2e-6)
    [1.18647 0.6612 ] True
    >>> print(table(0, nu=1).round(6))  # the cusp, -2 Z1 Z2 / lambda
    -2.0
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

        A cubic spline carries P less its singular part, which is added back exactly. It reaches
        one row's spacing beyond the rows; farther out is a `ValueError`.

        Warns
        -----
        ConvergenceWarning
            Where `error_at(d)` passes `warning_level`.
        """
        theta, nu = self._angles(d), check.whole("nu", nu, 0, 1)
        values = self._interpolant(theta, nu) / self.parameters["radius"] ** nu
        error = self._interpolation_error.known_part(theta)
        if (rough := error > self.warning_level).any():
            cause = (
                f"P may be off by {error.max():.1g}: the table's rows are too far apart or too "
                "rough; see error_at, and tabulate more angles or more closely"
            )
            warn_of(problem_at(theta, rough, cause))
        return values[()]

    def error_at(self, d: ArrayLike) -> Any:
        """The error of `table(d)`: that of the rows, and that of interpolating.

        Parameters
        ----------
        d
            Geodesic distances in [0, pi a], of any shape.

        Returns
        -------
        float or ndarray
            On a row, its `error`. Elsewhere, the rows' errors as the spline spreads them, plus a
            cautious estimate of what it misses. It is infinite where the table does not reach,
            zero where P is truly infinite, and NaN if the rows have no errors.

        Examples
        --------
        >>> coarse = pcdmx.tabulate(0.2, math.inf, delta=0.5)
        >>> print(coarse.error_at(0.5) < 1e-6, coarse.error_at(0) > 0.2)
        True True
        """
        return self._interpolation_error(self._angles(d))[()]

    @property
    def warning_level(self) -> float:
        """The error past which calling the table warns: ten times `tol`, and at least 1e-4."""
        return float(max(1e-4, 10 * (self.parameters["tol"] or DEFAULT_TOL["legacy"])))

    def save(self, path: PathLike) -> None:
        """Write a `.dat` or `.h5` file, which appears whole or not at all.

        A device or a pipe, such as /dev/stdout, gets the text of a `.dat`.
        """
        _formats.write(path, as_record(self))

    def plot(self, ax: "Axes | None" = None, *, ratio: bool = False, **style: Any) -> "Axes":
        """Draw P, or its `ratio` to t phi, against distance. `style` goes to Matplotlib."""
        return plots.draw_table(self, ax, ratio, style)

    def __str__(self) -> str:
        rows = np.unique(np.linspace(0, len(self.theta) - 1, 6).round().astype(int))
        return terminal.rows_of(self, rows)

    def __repr__(self) -> str:
        return (
            f"<pcdmx.Table t={self.parameters['t']:g} n={self.parameters['n']} "
            f"distances={len(self.theta)} converged={self.converged}>"
        )

    @functools.cached_property
    def _interpolant(self) -> Interpolant:
        return Interpolant(self.theta, self.action, self.parameters)

    @functools.cached_property
    def _interpolation_error(self) -> InterpolationError:
        p = self.parameters
        probed = p["theta"] is None and p["delta"] is None and self.converged
        sampled = p["method"] != "spectral"
        return InterpolationError(self._interpolant, self.error, probed=probed, sampled=sampled)

    def _angles(self, d: ArrayLike) -> Floats:
        radius = self.parameters["radius"]
        distance = check.between("d", d, math.pi * radius, f"[0, pi a] = [0, {math.pi * radius}]")
        return np.asarray(np.minimum(distance / radius, math.pi))


def _columns(table: Table) -> dict[str, Any]:
    columns = {name: getattr(table, name) for name in _formats.COLUMNS}
    return {name: column for name, column in columns.items() if column is not None}


def as_record(table: Table) -> _formats.Record:
    parameters = Parameters(table.parameters).as_data()
    return _formats.Record(_formats.TABLE, _columns(table), parameters, table.problems)
