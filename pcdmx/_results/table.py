"""The result of `tabulate`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx import _formats
from pcdmx._formats import dat, link_arrays
from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.interpolation_error import InterpolationError
from pcdmx._physics.link_batches import LinkBatches, evaluator_of
from pcdmx._physics.links import LinkFit
from pcdmx._physics.request import DEFAULT_TOL
from pcdmx._results import plots, terminal
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.caching import cached_property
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
    methods
        Which method gave which distances, as (from, to, name).
    link_error
        The root-mean-square error of `link` over thermal links; None for a diagonal table.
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
    _methods: tuple[tuple[float, float, str], ...] = ()
    _link_arrays: Mapping[str, Floats] | None = None  # plain data, so that pickles last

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
        warn_of(self._roughness(theta))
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

    def link(self, r1: ArrayLike, r2: ArrayLike, r1p: ArrayLike, r2p: ArrayLike) -> Any:
        """P for particles that go from `r1` and `r2` to `r1p` and `r2p` in the time t.

        It is the diagonal action plus a fitted correction, whose error over thermal links is
        `link_error`. It is infinite where the table is at either end, as in a hard core. Elsewhere
        it is continuous and finite, but steps of many thermal lengths get only a rough value.

        Parameters
        ----------
        r1, r2, r1p, r2p
            Points, each as (theta, phi) in radians or as a unit vector (x, y, z); or arrays of
            them, which broadcast together. A particle of infinite mass must end where it starts.

        Returns
        -------
        float or ndarray
            In the end points' shape less its last axis.

        Raises
        ------
        ValueError
            Unless the table was made with `off_diagonal=True`.

        Examples
        --------
        >>> table = pcdmx.tabulate(0.1, math.inf, off_diagonal=True)
        >>> ends = (0.2, 0), (0.9, 0.3), (0.5, 1), (1.1, 0.1)
        >>> print(f"{table.link(*ends):.3f} {pcdmx.action(*ends, 0.1, math.inf).value:.3f}")
        0.139 0.139
        """
        return self._of_links(self._evaluator.action, (), r1, r2, r1p, r2p)

    def link_dt(self, r1: ArrayLike, r2: ArrayLike, r1p: ArrayLike, r2p: ArrayLike) -> Any:
        """The derivative of `link` in t, in hartree, with the same arguments."""
        return self._of_links(self._evaluator.action_dt, (), r1, r2, r1p, r2p)

    def link_gradient(self, r1: ArrayLike, r2: ArrayLike, r1p: ArrayLike, r2p: ArrayLike) -> Any:
        """The gradient of `link` at each of its four points, with the same arguments.

        Returns
        -------
        ndarray
            [..., 4, xyz], for r1, r2, r1p and r2p: vectors tangent to the sphere, in 1 / bohr. They
            are zero where the link is infinite. An infinite mass cannot move one end alone, so
            only the sum of its two vectors has a meaning.

        Examples
        --------
        A repulsive pair's action grows as the second particle nears the first, at the pole:

        >>> table = pcdmx.tabulate(0.1, math.inf, off_diagonal=True)
        >>> pole, equator = (0, 0, 1), (1, 0, 0)
        >>> gradient = table.link_gradient(pole, equator, pole, equator)
        >>> print(f"{gradient[1, 2] + gradient[3, 2]:.4f} {-table(math.pi / 2, nu=1):.4f}")
        0.0415 0.0415
        """
        return self._of_links(self._evaluator.gradient, (4, 3), r1, r2, r1p, r2p)

    @property
    def methods(self) -> tuple[tuple[float, float, str], ...]:
        """Which method gave which distances, as (from, to, name) in order of distance.

        A Monte Carlo table, or one from before version 0.3, has one entry, named by its `method`.

        Examples
        --------
        >>> [name for _, _, name in pcdmx.tabulate(0.2, math.inf, radius=10).methods]
        ['matrix squaring', 'heat-kernel series', 'matrix squaring']
        """
        span = float(self.distance.min()), float(self.distance.max())
        return self._methods or ((*span, self.parameters["method"]),)

    @property
    def link_error(self) -> float | None:
        """The root-mean-square error of `link` over thermal links; None for a diagonal table."""
        return None if self._link_arrays is None else float(self._link_arrays["link_error"])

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

    @cached_property
    def _interpolant(self) -> Interpolant:
        return Interpolant(self.theta, self.action, self.parameters)

    @cached_property
    def _interpolation_error(self) -> InterpolationError:
        p = self.parameters
        probed = p["theta"] is None and p["delta"] is None and self.converged
        sampled = p["method"] != "spectral"
        return InterpolationError(self._interpolant, self.error, probed=probed, sampled=sampled)

    @cached_property
    def _link_fit(self) -> LinkFit:
        return link_arrays.fit_of(self._checked_link_arrays())

    @cached_property
    def _evaluator(self) -> Any:
        self._checked_link_arrays()
        record = as_record(self)
        # Its text then has checksums, and the library does not question what `load` has accepted.
        record.parameters.pop("version", None)
        return evaluator_of(dat.encode(record))

    def _checked_link_arrays(self) -> Mapping[str, Floats]:
        if self._link_arrays is None or self.action_dt is None:
            raise ValueError(
                "this table is diagonal; tabulate(t, math.inf, off_diagonal=True) holds links"
            )
        if np.isfinite(self.action).sum() < 2:
            raise ValueError(f"this table has no values to make links of: {self._verdict()}")
        return self._link_arrays

    def _of_links(self, method: Callable[..., Any], each: tuple[int, ...], *points: Any) -> Any:
        if not self.problems and (found := method(*points)) is not None:
            return found
        batches = LinkBatches(self.parameters["masses"], points)
        found = batches.evaluated(method, each)
        if self.problems:
            warn_of(self.problems if self.link_error == math.inf else self._link_roughness(batches))
        return found

    def _link_roughness(self, batches: LinkBatches) -> tuple[str, ...]:
        """Of the least, the greatest and the worst of the rough angles that links end at."""
        kept, rows = np.empty(0), self._interpolant.rows
        for separations in batches.separations():
            theta = np.r_[kept, separations.clip(rows[0], rows[-1])]
            error = self._interpolation_error.known_part(theta)
            if len(rough := theta[error > self.warning_level]):
                kept = np.unique([rough.min(), rough.max(), theta[error.argmax()]])
        return self._roughness(kept)

    def _roughness(self, theta: Floats) -> tuple[str, ...]:
        error = self._interpolation_error.known_part(theta)
        cause = (
            f"P may be off by {error.max(initial=0):.1g}: the table's rows are too far apart or "
            "too rough; see error_at, and tabulate more angles or more closely"
        )
        return problem_at(theta, error > self.warning_level, cause)

    def _angles(self, d: ArrayLike) -> Floats:
        radius = self.parameters["radius"]
        distance = check.between("d", d, math.pi * radius, f"[0, pi a] = [0, {math.pi * radius}]")
        return np.asarray(np.minimum(distance / radius, math.pi))


def _columns(table: Table) -> dict[str, Any]:
    columns = {name: getattr(table, name) for name in _formats.COLUMNS}
    return {name: column for name, column in columns.items() if column is not None}


def as_record(table: Table) -> _formats.Record:
    parameters = Parameters(table.parameters).as_data()
    if table._methods:
        parameters["methods"] = [list(entry) for entry in table._methods]
    arrays, columns = dict(table._link_arrays or {}), _columns(table)
    version = link_arrays.version_of(arrays)
    return _formats.Record(_formats.TABLE, columns, parameters, table.problems, arrays, version)
