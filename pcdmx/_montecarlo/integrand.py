"""A path integral in the terms of bridge.pyx."""

import math
from dataclasses import dataclass, replace
from typing import Self

from pcdmx._montecarlo import proposals
from pcdmx._montecarlo.bead_action import BeadAction
from pcdmx._montecarlo.proposals import POLE, Point, Proposal
from pcdmx._physics.steps import link_spreads
from pcdmx._physics.system import MODELS, System

Ends = tuple[Point, Point]

# Nanoseconds for a slice of a path: to draw it, and to use it at one angle. They size the steps
# and foretell long runs, and are fixed so that no result depends on the machine's speed.
_COSTS = {"sphere": (90, 5), "chart": (50, 20), "listing": (110, 45), "square": (30, 5)}


@dataclass(frozen=True)
class Integrand:
    model: int
    links: int
    bead: BeadAction
    first: Proposal
    second: Proposal

    @classmethod
    def of(
        cls,
        system: System,
        t: float,
        links: int,
        model: str,
        ends: tuple[Ends, Ends] = ((POLE, POLE), (POLE, POLE)),
    ) -> Self:
        tau = t / links
        spreads = link_spreads(system, tau)

        def proposal(spread: float, start: Point, end: Point) -> Proposal:
            if model == "sphere":
                plan = proposals.on_sphere(spread, links, start, end)
            elif model == "chart":
                plan = proposals.in_chart(spread, links, tau)
            elif model == "listing":
                plan = proposals.in_listing(spread, links, tau, system.radius)
            else:
                plan = proposals.on_square(spread, links)
            return replace(plan, share=math.sqrt(spread / sum(spreads)))

        return cls(
            MODELS.index(model),
            links,
            BeadAction.of(system, tau, model),
            proposal(spreads[0], *ends[0]),
            proposal(spreads[1], *ends[1]),
        )

    def seconds_a_path(self, angles: int, *, drawing: bool = True) -> float:
        draw, use = _COSTS[MODELS[self.model]]
        return 1e-9 * ((self.links - 1) * (draw * drawing + use * angles) + 5 * angles)
