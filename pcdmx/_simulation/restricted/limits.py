"""What restricted paths can be asked for, and where they can start."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.starts import Configurations

_MOST_FERMIONS = 128  # of one species; as in matrices.pxd
_MOST_SLICES = 1024
_MOST_ENTRIES = 1 << 21  # count^2 slices, over the species; they take 670 MB in each thread
# Half way round, the Fermi shell's share of the kernel is exp(-this), and a determinant loses so
# many digits. The energy is a difference of two, which needs most of the rest.
_MOST_DECAY = 14


def check_nodes(mixture: Mixture) -> None:
    if mixture.nodes is None:
        return
    given = f"nodes={mixture.nodes!r}"
    if not mixture.restricted:
        raise ValueError(
            f"{given} restricts fermions, but no species has two or more that move with "
            "statistics='fermi'; leave nodes out"
        )
    if not 2 <= mixture.slices <= _MOST_SLICES:
        raise ValueError(f"{given} takes 2 to {_MOST_SLICES} slices, not slices={mixture.slices}")
    counts = [mixture.species[index].count for index in mixture.restricted]
    if max(counts) > _MOST_FERMIONS:
        raise ValueError(
            f"{given} takes at most {_MOST_FERMIONS} fermions of a species, not {max(counts)}"
        )
    if (most := _MOST_ENTRIES // sum(count**2 for count in counts)) < mixture.slices:
        raise ValueError(
            f"{given} keeps matrices for every slice, and for these fermions has room for {most}, "
            f"not slices={mixture.slices}; use fewer slices or fermions"
        )
    for index, count in zip(mixture.restricted, counts, strict=True):
        shell = math.isqrt(count - 1)
        decay = shell * (shell + 1) * mixture.spread(index) * mixture.slices / 2
        if decay > _MOST_DECAY:
            raise ValueError(
                f"{given} loses the determinant of species {mixture.labels[index]} to rounding at "
                f"t={mixture.t:g}; use a t under {0.999 * mixture.t * _MOST_DECAY / decay:.4g}"
            )


def within_nodes(
    start: Configurations, mixture: Mixture, theirs: Mapping[str, Any]
) -> Configurations:
    """Paths that kept within other nodes, or none, shrink to their first beads.

    `theirs` has the parameters of the run that they come from, if there is one.
    """
    ours, paths, permutation = mixture.keywords(), start.paths.copy(), start.permutation.copy()
    alike = ("nodes", "t", "slices", "radius", "statistics")
    same = all(theirs.get(name) == ours.get(name) for name in alike)
    for index in mixture.restricted:
        if not (same and theirs["species"][index][0] == mixture.species[index].mass):
            own = mixture.particles_of(index)
            paths[:, own], permutation[:, own] = paths[:, own, :1], np.arange(own.start, own.stop)
    return Configurations(paths, permutation)
