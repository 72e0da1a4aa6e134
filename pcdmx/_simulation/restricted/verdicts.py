"""What can go wrong in a restricted run, beyond what R-hat shows."""

import numpy as np

from pcdmx._physics.mixture import Mixture
from pcdmx._support.arguments import Floats

_LEAST_ACCEPTANCE = 0.02  # of the reference's move, whose shortest bridge the tuning has then tried
_COLD = 2  # T_Fermi / T, at which an ideal gas has about a tenth of its particles in cycles
# Times (N + 12) E_Fermi (tau E_Fermi)^(3/2), it covers the errors that benchmarks/restricted.py
# finds in cold ideal gases. Those of two or three fermions are the largest for their number.
_NODAL_ERROR = 0.01


def nodal_action_error(mixture: Mixture, within: Floats) -> float:
    """The size of what the nodal action's timestep does to the energy. The sign is not known.

    `within` is [kind of pair, bin]: how many pairs are surely within each bin's outer edge. A trap
    or an attraction that gathers a species raises its Fermi energy with its density.
    """
    areas = np.sin(np.linspace(0, np.pi / 2, within.shape[1] + 1)[1:]) ** 2
    total = 0.0
    for index in mixture.restricted:
        count, pair = mixture.species[index].count, (index, index)
        densities = within[mixture.pairs.index(pair)] / (areas * mixture.pair_count(pair))
        step = count * mixture.spread(index) * np.nanmax([1, *densities])  # tau E_Fermi
        total += _NODAL_ERROR * (count + 12) * step**2.5 / mixture.tau
    return float(total)


def frozen_problems(
    mixture: Mixture, bound: set[int], references: Floats, exchanges: Floats
) -> list[str]:
    """The arrays are [species, tried or accepted], for a mean chain.

    Chains that never exchange agree with each other. That is right for a hot species, and may be
    for one that is `bound` in atoms.
    """
    found = []
    for index in mixture.restricted:
        name, count = mixture.labels[index], mixture.species[index].count
        tried, accepted = references[index]
        if accepted < _LEAST_ACCEPTANCE * tried:
            found.append(
                f"the reference slice of species {name} is frozen, with {accepted / tried:.2%} of "
                "its moves accepted; raise warmup and slices, or take a smaller t"
            )
        cold = count * mixture.spread(index) * mixture.slices > _COLD
        if tried and cold and count > 2 and index not in bound and exchanges[index, 1] < 1:
            found.append(
                f"the permutation of species {name} is frozen, with {exchanges[index, 1]:.2g} "
                "changes in a chain, though it is under half its Fermi temperature; raise sweeps"
            )
    return found
