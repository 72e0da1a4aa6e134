"""Seeded draws from the range in which the exact solver promises its tolerance."""

import math

import numpy as np
from reference import PROTON

LARGEST_VARIATION = 500
HELIUM, CARBON = 7294.29954, 21868.66
PAIRS = [  # masses, charges, and about the t at which P varies by 500 on a large sphere
    ((1, 1), (-1, -1), 1.8e6),
    ((PROTON, 1), (1, -1), 240),
    ((PROTON, PROTON), (1, 1), 1000),
    ((1, 1), (1, -1), 480),
    ((math.inf, 1), (1, -1), 240),
    ((HELIUM, HELIUM), (2, 2), 16),
    ((CARBON, PROTON), (6, 1), 15),
    ((CARBON, CARBON), (6, 6), 0.065),
    ((CARBON, 1), (6, -1), 6.7),
]


def draw_system(seed, strength=1.0):
    """`strength` scales the longest t."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    masses, charges, longest = PAIRS[seed % len(PAIRS)]
    potential = str(random.choice(["geodesic", "chord", "log-tan", "log-sin"]))
    if potential.startswith("log"):
        longest = 80 / abs(math.prod(charges))
    longest *= strength
    t, radius = between(1e-4 * min(longest, 10), longest), between(0.1, 1000)
    if random.random() < 0.4:  # the strongest coupling
        t = between(longest / 10, longest)
    if random.random() < 0.4:  # the awkward middle
        radius = float(f"{math.sqrt(between(5, 100) * t / min(masses)):.3g}")
    return {"t": t, "radius": radius, "masses": masses, "charges": charges, "potential": potential}
