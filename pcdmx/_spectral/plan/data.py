"""What the planner decides. It is plain data: it prints, and a test can write its own."""

import enum
import math
from dataclasses import dataclass


class Method(enum.StrEnum):
    """The values are the names in `Table.methods`."""

    SERIES = "heat-kernel series"
    SQUARING = "matrix squaring"
    EIGENSTATES = "eigenstate sum"
    WALL = "wall"  # so deep under one that P counts as infinite
    NONE = "out of range"


@dataclass(frozen=True)
class Region:
    """The angles that one method takes: from contact, or if `mirrored` from the antipode."""

    low: float
    high: float
    mirrored: bool
    method: Method

    @property
    def angles(self) -> tuple[float, float]:
        """From contact."""
        return (math.pi - self.high, math.pi - self.low) if self.mirrored else (self.low, self.high)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One choice of every cut-off, each meant for errors near exp(-efolds)."""

    efolds: float
    edges: tuple[float, ...]  # of the finite elements; an end that is no pole is a hard wall
    order: int  # of their polynomials
    panels: tuple[float, ...]  # the edges between which P is wanted
    lowest: float  # about the least t E


@dataclass(frozen=True, kw_only=True)
class EigenstatePlan(Plan):
    energy_range: float  # from there to the highest t E that matters
    tails: bool  # whether the states' tails are solved for again
    projections: int  # the fewest values of K
    precision: float  # of the amplitudes that the coupling of the K adds


@dataclass(frozen=True)
class Coupling:
    """The Coriolis coupling on a region's paths, and the steps in which it is applied."""

    stretch: float  # A / b_centre - 1
    shear: float  # B / sqrt(A D)
    effect: float  # about what it adds to P
    halvings: int = 0  # of t, in the finest run's steps; with none it is left out
    grading: int = 0  # further halvings, of the first step
    splits: int = 0  # further halvings, of every step


@dataclass(frozen=True, kw_only=True)
class SquaringPlan(Plan):
    squarings: int  # of the short step, up to the whole time
    stride: int  # between the values of K that are summed
    coupling: Coupling
