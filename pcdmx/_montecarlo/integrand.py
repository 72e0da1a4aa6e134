"""A path integral in the terms of bridge.pyx."""

import math
from dataclasses import dataclass, replace
from typing import Self

from pcdmx._montecarlo import proposals
from pcdmx._montecarlo.bead_action import BeadAction
from pcdmx._montecarlo.proposals import Point, Proposal
from pcdmx._physics.steps import link_spreads
from pcdmx._physics.system import MODELS, System

# Nanoseconds for a slice of a path: to draw it, and to use it at one angle. They size the steps
# and foretell long runs, and are fixed so that no result depends on the machine's speed.
_COSTS = {"sphere": (70, 5), "chart": (50, 20), "listing": (110, 45), "square": (30, 5)}


@dataclass(frozen=True)
class Integrand:
    model: int
    links: int
    bead: BeadAction
    first: Proposal
    second: Proposal

    @classmethod
    def of(cls, system: System, t: float, links: int, model: str) -> Self:
        """With closed paths."""
        tau = t / links
        spreads = link_spreads(system, tau)

        def proposal(spread: float) -> Proposal:
            if model == "sphere":
                plan = proposals.on_sphere(spread, links)
            elif model == "chart":
                plan = proposals.in_chart(spread, links, tau)
            elif model == "listing":
                plan = proposals.in_listing(spread, links, tau, system.radius)
            else:
                plan = proposals.on_square(spread, links)
            return replace(plan, share=math.sqrt(spread / sum(spreads)))

        bead = BeadAction.of(system, tau, model)
        return cls(MODELS.index(model), links, bead, *map(proposal, spreads))

    def opened(self, first_end: Point, second_end: Point) -> Self:
        """With paths on the sphere that go from the pole to these ends."""
        first, second = (
            replace(proposals.on_sphere(particle.spread, self.links, end), share=particle.share)
            for particle, end in zip(self.particles, (first_end, second_end), strict=True)
        )
        return replace(self, first=first, second=second)

    @property
    def particles(self) -> tuple[Proposal, Proposal]:
        return self.first, self.second

    @property
    def on_sphere(self) -> bool:
        return MODELS[self.model] == "sphere"

    def seconds_a_path(self, angles: int, *, drawing: bool = True) -> float:
        draw, use = _COSTS[MODELS[self.model]]
        return 1e-9 * ((self.links - 1) * (draw * drawing + use * angles) + 5 * angles)
