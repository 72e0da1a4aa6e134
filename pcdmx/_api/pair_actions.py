"""Which action a simulation takes, each pair's tables for it, and whether it will do."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from pcdmx._api import pair_tables
from pcdmx._physics.look_up import Cells
from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._physics.system import MOST_LINKS, System
from pcdmx._results.table import Table
from pcdmx._simulation import actions
from pcdmx._simulation.actions import PairAction
from pcdmx._simulation.timestep import LEAST_COHERENCE, Snapshots
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import warn

ACTIONS = ("pair", "table", "primitive")

# The links' errors add up along a ring, and a pair's energy is off by up to half that sum, in k T.
_WORST_RING_ERROR = 0.08
_WORST_LOOK_UP = 0.01  # in k T a pair
_HIGH_BARRIER = 45.0  # in P at contact; such tables are slow to make, and their peak is never seen
_SMALL_STEP = 0.02  # half of (omega tau)^2; the primitive action then has a vibration to 0.5%


def chosen_action(
    given: Any, mixture: Mixture, handed: tuple[Table, ...], resumed: str | None
) -> str:
    """The action asked for, or the default. `resumed` is that of the run's checkpoint."""
    diagonal = [index for index, table in enumerate(handed) if table.link_error is None]
    if given is not None:
        action = check.choice("action", given, ACTIONS)
    else:
        action = "table" if diagonal or resumed == "table" else "pair"

    if action == "primitive":
        if handed:
            raise ValueError("tables were given, but action='primitive' uses none; leave one out")
        actions.check_primitive(mixture)
    elif action == "pair" and diagonal:
        raise ValueError(
            f"tables[{diagonal[0]}] is diagonal, but action='pair' needs the action of whole "
            "links; tabulate with off_diagonal=True, or use action='table'"
        )
    elif action == "pair" and not handed and (enough := _primitive_slices(mixture)) <= MOST_LINKS:
        warn(
            "these heavy, cold charges never climb the barrier that makes their table slow; "
            f"action='primitive' would do, with slices={math.ceil(enough)} or more",
        )
    return action


@dataclass(frozen=True)
class PairActions:
    of_pair: dict[PairKind, PairAction | None]  # None where there is no interaction
    tables: tuple[Table, ...]
    complete: bool  # False if time ran out
    problems: tuple[str, ...]

    @classmethod
    def made(
        cls,
        mixture: Mixture,
        action: str,
        handed: tuple[Table, ...],
        make_table: Callable[[PairKind, System], Table | None],
    ) -> Self:
        found: dict[PairKind, PairAction | None] = dict.fromkeys(mixture.pairs)
        tables, whole_links = list(handed), action == "pair"
        for pair, system in mixture.systems.items():
            if system.uncharged and not system.core:
                continue
            if action == "primitive":
                found[pair] = actions.primitive_action(system, mixture.tau)
                continue
            if (table := pair_tables.table_for(system, tables)) is None:
                if (table := make_table(pair, system)) is None:
                    return cls(found, tuple(tables), False, ())
                tables.append(table)
            fit = table._link_fit if whole_links else None
            found[pair] = actions.table_action(table, system, fit)
        problems = [problem for each in found.values() if each for problem in each.problems]
        problems += _blur_problems(mixture, found)
        if action == "primitive":
            problems += _variance_problems(mixture) + _look_up_problems(mixture)
        return cls(found, tuple(tables), True, tuple(dict.fromkeys(problems)))

    def link_problems(self, mixture: Mixture, paths: Floats) -> list[str]:
        """Of a run with the action of whole links, given its last paths."""
        return _link_problems(Snapshots(mixture, self.of_pair, paths), self.tables)


def _variance_problems(mixture: Mixture) -> list[str]:
    """Close to the limit of 2, the weight sits at distances too small to be sampled."""
    if all(system.singular_power(mixture.tau) < 1 for system in mixture.systems.values()):
        return []
    return ["the primitive action is too singular to be sampled well; use more slices"]


def _look_up_problems(mixture: Mixture) -> list[str]:
    errors = [
        Cells.of(s).classical_error(mixture.tau, mixture.slices, s.step(mixture.tau))
        for s in mixture.systems.values()
        if callable(s.potential.argument)
    ]
    if max(errors, default=0) <= _WORST_LOOK_UP:
        return []
    return [
        "the potential has a feature under 1% of its distance wide, which holds whole paths and is "
        f"too narrow for the look-up table: a pair's free energy is off by {max(errors):.1g} k T"
    ]


def _blur_problems(mixture: Mixture, found: dict[PairKind, PairAction | None]) -> list[str]:
    """A longer timestep spreads a feature of the action over more of the look-up's cells."""
    least = max((each.least_timestep for each in found.values() if each), default=0)
    if least <= mixture.tau:
        return []
    most = math.floor(mixture.t / least)
    return [
        "a pair's action changes too quickly, so far from contact, for the simulation's look-up "
        + (f"table; use at most {most} slices" if most else "table, at any number of slices")
    ]


def _link_problems(seen: Snapshots, tables: tuple[Table, ...]) -> list[str]:
    slices, errors = seen.mixture.slices, []
    for pair, system in seen.mixture.systems.items():
        if (table := pair_tables.table_for(system, tables)) and table.link_error:
            error = table.link_error * seen.crowding(pair) * seen.coherence(pair)
            errors.append((error, table.link_error, system, pair))
    if not errors:
        return []
    error, stated, system, pair = max(errors, key=lambda entry: entry[0])
    if slices * error <= _WORST_RING_ERROR:
        return []
    who = f"the pair with masses={system.masses} and charges={system.charges}"
    if math.isinf(error):
        return [
            f"{who} has only its end points' action, for the reason in its table's problems; "
            f"make that table again if it ran out of time, or else try {4 * slices} slices"
        ]
    # A ring's error falls as the timestep, but only once the thermal length is under the radius.
    start = slices * max(2 * sum(system.spreads(seen.mixture.tau)), 1)
    needed = math.ceil(1.5 * start * slices * error / _WORST_RING_ERROR)
    crowded = f" ({error:.2g} where this run finds it)" if error > 2 * stated else ""
    advice = f"use about {needed} slices"
    if system.core and seen.coherence(pair) <= LEAST_COHERENCE:  # a wall is alike at every scale
        bias = slices * error / (2 * seen.mixture.t)
        advice = f"the energy may be off by {bias:.1g} a pair, which more slices would not lessen"
    return [f"{who} has link_error={stated:.2g}{crowded}, too much for {slices} slices; {advice}"]


def _primitive_slices(mixture: Mixture) -> float:
    """For like charges with a high barrier, the slices at which the primitive action would do."""
    systems = [system for system in mixture.systems.values() if not system.uncharged]
    repulsive = all(
        not callable(system.potential.argument) and system.potential.coulomb_charge > 0
        for system in systems
    )
    if not repulsive or all(_contact_action(s, mixture.tau) < _HIGH_BARRIER for s in systems):
        return math.inf
    stiffness = max(_stiffness(system, mixture) for system in systems)
    return mixture.slices * math.sqrt(stiffness / _SMALL_STEP)


def _contact_action(system: System, tau: float) -> float:
    """Gamow's limit, 3 (pi g / 2)^(2/3), with g = Z1 Z2 sqrt(tau / lambda)."""
    coupling = system.potential.coulomb_charge * math.sqrt(tau / system.diffusion)
    return 3 * (math.pi * coupling / 2) ** (2 / 3)


def _stiffness(system: System, mixture: Mixture) -> float:
    """tau^2 lambda phi'' where neighbours come closest: 3 k T above their usual potential."""
    charge = system.potential.coulomb_charge
    spacing = mixture.radius * math.sqrt(4 * math.pi / mixture.particles)
    closest = 1 / (1 / spacing + 3 / (mixture.t * charge))
    return mixture.tau**2 * system.diffusion * 2 * charge / closest**3
