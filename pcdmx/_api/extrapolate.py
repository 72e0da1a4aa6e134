"""`extrapolate`: runs at several timesteps give the limit."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from pcdmx._api.runs import check_alike, check_independent, checked_runs
from pcdmx._formats import run_layout
from pcdmx._results import run_record
from pcdmx._results.simulation import Simulation
from pcdmx._simulation.summary import TIMESTEP
from pcdmx._simulation.timestep import Law
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of

_FALSE_ALARM = 2e-3  # the chance that a law which holds is said not to fit
_MEMBERS = [
    name
    for name in (*run_layout.SCALARS, *run_layout.ARRAYS, "correlation")
    if name == "correlation" or f"{name}_error" in run_layout.SCALARS | run_layout.ARRAYS
]


class _Fit(NamedTuple):
    limit: float
    error: float
    misfit: float  # chi^2
    freedom: int

    def holds(self, chance: float) -> bool:
        return self.freedom > 0 and bool(chdtrc(self.freedom, self.misfit) > chance)


@default_errstate
def extrapolate(runs: Iterable[Simulation | PathLike], name: str = "energy") -> tuple[Any, Any]:
    """A quantity at zero timestep, by the law of the runs' action and potential.

    The law's leading term is fitted, and the error also covers the change that the next term
    would make. If the leading term does not fit, both are taken, with half that change.

    Parameters
    ----------
    runs
        Runs of one system with one action, or their files, at three or more numbers of slices.
    name
        A member that has an error, such as "pressure", or a name in `observed`.

    Returns
    -------
    value, error
        Floats; or arrays, for a quantity that is one.

    Raises
    ------
    ValueError
        If the runs are of different systems or actions, or all have one timestep.

    Warns
    -----
    ConvergenceWarning
        If the law does not fit, if there are only two timesteps to show whether it does, or if a
        run has a problem other than its timestep.

    Examples
    --------
    >>> runs = [pcdmx.simulate([(1, 0, 2)], 0.1, slices, rng=slices) for slices in (2, 4, 8)]
    >>> value, error = pcdmx.extrapolate(runs, "heat_capacity")
    >>> round(value, 1), error < 0.05
    (2.0, True)
    """
    listed = checked_runs(runs)
    slices = [run.parameters["slices"] for run in listed]
    if listed:
        check_alike(listed, may_differ=("slices", "bins"))
    if len(set(slices)) < 2:
        raise ValueError(
            f"runs are too few: they have slices={sorted(set(slices))}, and a limit needs at "
            "least two timesteps, or three to check its law"
        )
    for count in set(slices):
        check_independent({i: run for i, run in enumerate(listed) if slices[i] == count})
    values, errors = _measured(listed, name)
    law, tau = _law(listed[np.argmax(slices)]), listed[0].parameters["t"] / np.array(slices)

    columns = zip(*(each.reshape(len(listed), -1).T for each in (values, errors)), strict=True)
    chance = _FALSE_ALARM / max(values[0].size, 1)
    found = np.reshape([_limit(law, tau, v, e, chance) for v, e in columns], (-1, 3))
    problems = [
        f"in runs[{index}], {problem}"
        for index, run in enumerate(listed)
        for problem in run.problems
        if not problem.startswith(TIMESTEP)
    ]
    if tau.max() > (longest := min(_law(run).longest for run in listed)):
        problems.append(
            f"the error follows a simple law only up to a timestep of {longest:.2g}; take runs of "
            f"{math.ceil(listed[0].parameters['t'] / longest)} slices or more"
            + ", or action='pair'"
            * (listed[0].parameters["action"] != "pair")
        )
    elif found[:, 2].any():
        problems.append(
            f"{name} does not fit the law of the {listed[0].parameters['action']} action here, "
            f"an error in {law}; leave out the runs with the fewest slices, and add one with more"
        )
    elif len(set(slices)) == 2:
        problems.append(f"two timesteps cannot show whether the error goes as {law}; add a third")
    warn_of(problems)
    value, error = (each.reshape(values.shape[1:]) for each in found.T[:2])
    return (value, error) if value.ndim else (float(value), float(error))


def _measured(runs: list[Simulation], name: Any) -> tuple[Floats, Floats]:
    """[run, ...]."""
    observed = [each for each in runs[0].observed if all(each in run.observed for run in runs)]
    check.choice("name", name, (*_MEMBERS, *observed))
    values: list[Any] = []
    errors = []
    for index, run in enumerate(runs):
        value, error = (
            (getattr(run, name), getattr(run, f"{name}_error"))
            if name in _MEMBERS
            else run.observed[name]
        )
        if value is None or not np.isfinite(value + error).any():
            raise ValueError(f"runs[{index}] has no {name} with a finite error; leave it out")
        if values and np.shape(value) != np.shape(values[0]):
            raise ValueError(f"runs[0] and runs[{index}] differ in the shape of {name}")
        values.append(value)
        errors.append(error)
    return np.array(values, float), np.array(errors, float)


def _law(run: Simulation) -> Law:
    if run._evidence:
        return Law(*run._evidence["law"].tolist())
    header = run_record.header_of(run)
    mixture, potential = run_layout.mixture_of(header), run_layout.unnamed(header["potential"])
    if not isinstance(potential, str):  # an earlier release kept only a function's name
        smooth = tuple(replace(kind, charge=0) for kind in mixture.species)
        mixture = replace(mixture, species=smooth, potential="chord")
    return Law.of(mixture, header["action"])


def _limit(
    law: Law, tau: Floats, values: Floats, errors: Floats, chance: float
) -> tuple[float, float, bool]:
    """The value, its error, and whether the law fails."""
    if not np.isfinite(values + errors).all():
        return math.nan, math.inf, False
    if not errors.all():  # as for the sign of bosons
        return values[tau.argmin()], float(np.ptp(values)), False
    terms = np.vstack([np.ones_like(tau), law.terms(tau)])
    leading = _fit(terms[:2], values, errors)
    if len(set(tau)) == 2:
        return leading.limit, leading.error, leading.freedom > 0 and not leading.holds(chance)
    both = _fit(terms, values, errors)
    change = both.limit - leading.limit
    if leading.holds(chance):
        return leading.limit, math.hypot(leading.error, change), False
    if both.holds(chance):
        return both.limit, math.hypot(both.error, change / 2), False  # for the term after
    excess = math.sqrt(max(both.misfit / max(both.freedom, 1), 1))
    return both.limit, math.hypot(excess * both.error, change), True


def _fit(terms: Floats, values: Floats, errors: Floats) -> _Fit:
    design = (terms / np.abs(terms).max(axis=1, keepdims=True) / errors).T
    inverse, scaled = np.linalg.pinv(design), (values - values[0]) / errors
    misfit = np.sum((design @ (inverse @ scaled) - scaled) ** 2)
    limit, error = values[0] + inverse[0] @ scaled, np.linalg.norm(inverse[0])
    return _Fit(float(limit), float(error), float(misfit), len(values) - len(terms))
