"""The quantities that may be slow, of which every chain keeps a trace.

Each is a weighted sum of the estimators' values, taken without the fermions' sign. A trace has its
means over blocks of sweeps, and the blocks double in length whenever it is full.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.averages import Layout
from pcdmx._simulation.model import Model
from pcdmx._simulation.restricted.kernels import CROWDING
from pcdmx._support.arguments import Floats

BLOCKS = 128
ROUNDING = 1e-7  # of one bead's share of t E, by the free kernel's tables
OVERLAPS = "overlaps"


@dataclass(frozen=True)
class Quantity:
    name: str
    terms: dict[int, float]  # the factor for each row of the tallies
    rounding: float = 1e-9  # values that differ by less must be equal, since R-hat ranks them
    counted: bool = False  # whether it changes only by a jump, as cycles and bonds do


@dataclass(frozen=True)
class Watch:
    quantities: tuple[Quantity, ...]
    # For the kernel: each term's row in the tallies, its quantity, and its factor.
    rows: NDArray[np.intc]
    targets: NDArray[np.intc]
    factors: Floats

    @classmethod
    def of(cls, mixture: Mixture, model: Model, layout: Layout) -> Self:
        found = tuple(_quantities(mixture, model, layout))
        terms = [(row, at, f) for at, each in enumerate(found) for row, f in each.terms.items()]
        rows, targets, factors = map(np.array, zip(*terms, strict=True))
        return cls(found, rows.astype(np.intc), targets.astype(np.intc), factors.astype(float))

    def named(self, means: Floats) -> dict[str, Floats]:
        """[block, quantity, chain] as [chain, block] by name."""
        found = {}
        for index, quantity in enumerate(self.quantities):
            trace, unit = means[:, index].T, quantity.rounding
            usual = np.median(trace) if trace.size else 0.0
            with np.errstate(invalid="ignore"):
                found[quantity.name] = usual + unit * np.round((trace - usual) / unit)
        return found


def block_length(sweeps: int) -> int:
    """That of a trace which holds so many."""
    return 1 << (max(sweeps - 1, 0) // BLOCKS).bit_length()


def merge_blocks(trace: Floats) -> None:
    """Make room in [group, block, quantity, lane]."""
    trace[:, : BLOCKS // 2] = trace[:, ::2] + trace[:, 1::2]
    trace[:, BLOCKS // 2 :] = 0


def _quantities(mixture: Mixture, model: Model, layout: Layout) -> list[Quantity]:
    def terms(estimator: str, factors: ArrayLike = 1.0, first: int = 0) -> dict[int, float]:
        return dict(zip(layout.value_rows(estimator)[first:], np.ravel(factors), strict=False))

    unit, names = 1 / mixture.t, mixture.labels
    energy = terms("energy", unit) | terms("virial", -unit) | terms("field", unit)
    energy |= terms("nodes", [unit, -unit])
    found = [Quantity("energy", energy, 10 * ROUNDING * mixture.particles * mixture.slices * unit)]
    if any(kind.parity < 0 for kind in model.kinds) and not model.restricted:
        found.append(Quantity("sign", terms("sign"), counted=True))
    if any(kind.parity > 0 for kind in model.kinds):
        found.append(Quantity("superfluid_fraction", terms("superfluid"), 1e-5))
    for index, (name, kind) in enumerate(zip(names, model.kinds, strict=True)):
        if kind.parity:
            lengths = terms("cycles", np.arange(kind.count) + 1, kind.first)
            found.append(Quantity(f"cycle length {name}", lengths, counted=True))
        if index in mixture.restricted:
            found.append(Quantity(f"reference slice {name}", terms("nodes", 1, CROWDING + index)))
        for axis in range(3 if model.bands and kind.spread else 0):
            place = terms("position", 1, 3 * index + axis)
            found.append(Quantity(f"{'xyz'[axis]} {name}", place))
    middles = (np.arange(model.bins) + 0.5) * np.pi * mixture.radius / model.bins
    for index, (pair, tables) in enumerate(model.pairs.items()):
        name = "-".join(names[each] for each in pair)
        if pair in model.bonds:
            found.append(Quantity(f"bound pairs {name}", terms("bonds", 1, index), counted=True))
        for word, values in ("distance", middles), ("inverse distance", 1 / middles):
            if tables and model.period == 1:
                mean = terms("distances", values / mixture.pair_count(pair), index * model.bins)
                found.append(Quantity(f"{word} {name}", mean, 1e-9 * values.max()))
    return [*found, Quantity(OVERLAPS, terms("overlaps"))]
