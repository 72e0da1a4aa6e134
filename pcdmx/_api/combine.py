"""`combine`: independent runs of one system become one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import chdtrc

from pcdmx._api.runs import check_alike, check_independent, checked_runs, seeds_of
from pcdmx._formats import run_layout
from pcdmx._results import run_record
from pcdmx._results.simulation import Simulation
from pcdmx._simulation.evidence import Evidence
from pcdmx._simulation.summary import Summary
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike
from pcdmx._support.frozen import as_kept
from pcdmx._support.problems import warn_of

_FALSE_ALARM = 1e-4  # the chance that sound runs are said to disagree


@default_errstate
def combine(runs: Iterable[Simulation | PathLike]) -> Simulation:
    """One run with all the chains of several, such as those of a job array.

    Every average and error is computed anew from the chains' own sums, and so is the verdict.

    Parameters
    ----------
    runs
        Runs or their files. They may differ in `sweeps`, `warmup` and `chains`, and must differ
        in their seeds.

    Returns
    -------
    Simulation
        Its `parameters` have all the seeds as "rng", the sum of the chains, and a chain's mean
        numbers of sweeps.

    Raises
    ------
    ValueError
        If the runs differ in anything else, share chains, or have not kept their chains' sums.

    Warns
    -----
    ConvergenceWarning
        As `simulate` does, and if the runs disagree by more than their errors allow.

    Examples
    --------
    >>> runs = [pcdmx.simulate([(1, 0, 2)], 1, 4, sweeps=100, rng=seed) for seed in (1, 2)]
    >>> both = pcdmx.combine(runs)
    >>> both.parameters["chains"], both.parameters["rng"]
    (128, (1, 2))
    """
    listed = checked_runs(runs)
    if not listed:
        raise ValueError("runs is empty; give at least one")
    parts = [_evidence(run, index) for index, run in enumerate(listed)]
    check_alike(listed)
    check_independent(dict(enumerate(listed)))
    _check_estimators(parts)
    first, mixture = listed[0], run_layout.mixture_of(run_record.header_of(listed[0]))
    pooled, chains = Evidence.pooled(parts), [part.chains for part in parts]
    summary = Summary(mixture, pooled)

    lasting: dict[str, list[int]] = {}
    for index, (run, part) in enumerate(zip(listed, parts, strict=True)):
        own = Summary(mixture, part)
        judged_anew = set(own.problems())
        if not part.is_traced_in(pooled.facts["block"]):
            judged_anew -= set(own.mixing_problems())
        for problem in run.problems:
            if problem not in judged_anew:
                lasting.setdefault(problem, []).append(index)
    problems = [
        problem if len(where) == len(listed) else f"in runs{where}, {problem}"
        for problem, where in lasting.items()
    ]
    problems += summary.problems() + _disagreements(listed)
    warn_of(problems)

    def mean(values: Any) -> Any:
        tried = np.ma.masked_invalid(values)
        return np.ma.filled(np.ma.average(tried, axis=0, weights=chains), np.nan)

    counts = {
        name: round(np.average([run.parameters[name] for run in listed], weights=chains))
        for name in ("sweeps", "warmup")
    }
    seeds = tuple(seed for run in listed for seed in seeds_of(run))
    counts |= {"chains": sum(chains), "rng": seeds if seeds[1:] else seeds[0]}
    return Simulation(
        species=first.species,
        pairs=first.pairs,
        tables=first.tables,
        problems=tuple(problems),
        parameters={**as_kept(first.parameters), **counts},
        paths=np.concatenate([np.asarray(run.paths) for run in listed]),
        permutation=np.concatenate([np.asarray(run.permutation) for run in listed]),
        acceptance=mean([run.acceptance for run in listed]),
        moves={
            name: tuple(mean([run.moves[name] for run in listed]).tolist()) for name in first.moves
        },
        **summary.members(),
    )


def _evidence(run: Simulation, index: int) -> Evidence:
    if not run._evidence:
        raise ValueError(
            f"runs[{index}] has not kept its chains' sums: standard output and releases before "
            "0.3 keep none; resume its checkpoint, and save the run to a file"
        )
    evidence = Evidence.from_arrays(run._evidence, run.traces)
    if not evidence.facts["counted"]:
        raise ValueError(f"runs[{index}] was stopped in its warm-up; resume it, or leave it out")
    return evidence


def _check_estimators(parts: list[Evidence]) -> None:
    first, *others = ({name: len(rows) for name, rows in part.tallies.items()} for part in parts)
    for index, other in enumerate(others, 1):
        if parts[index].observers != parts[0].observers:
            raise ValueError(
                f"runs[0] and runs[{index}] differ in `observe`: their names and shapes are "
                f"{parts[0].observers} and {parts[index].observers}"
            )
        if first != other:
            raise ValueError(f"runs[0] and runs[{index}] differ in the cut-off of their potential")


def _disagreements(runs: list[Simulation]) -> list[str]:
    """R-hat asks only that chains overlap. Runs must agree to their far smaller errors."""
    chains = np.array([run.parameters["chains"] for run in runs])
    found = []
    for name in ("energy", "superfluid_fraction"):
        values, errors = np.transpose(
            [(getattr(r, name), getattr(r, f"{name}_error")) for r in runs]
        )
        known = np.isfinite(values + errors) & (errors > 0)
        if known.sum() < 2:
            continue
        values, errors, freedom = values[known], errors[known], chains[known] - 1
        squares = ((values - np.average(values, weights=errors**-2)) / errors) ** 2
        # An error from few chains is itself uncertain: Student's t as a normal deviate.
        normal = (freedom - 0.5) * np.log1p(squares / freedom)
        if chdtrc(known.sum() - 1, normal.sum()) < _FALSE_ALARM / 2:
            found.append(name)
    if not found:
        return []
    return [
        f"the runs disagree in {' and '.join(found)} by more than their errors allow, so some had "
        "not settled; raise warmup"
    ]
