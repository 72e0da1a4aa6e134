"""Seeded draws from the range in which the exact solver promises its tolerance."""

import math

import numpy as np
from reference import PROTON

LARGEST_VARIATION = 35
PAIRS = [  # masses, charges, and about the t at which P varies by 35 on a large sphere
    ((1, 1), (-1, -1), 100),
    ((PROTON, 1), (1, -1), 15),
    ((PROTON, PROTON), (1, 1), 0.42),
    ((1, 1), (1, -1), 30),
    ((math.inf, 1), (1, -1), 15),
]


def draw_system(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    masses, charges, longest = PAIRS[seed % len(PAIRS)]
    potential = str(random.choice(["geodesic", "chord", "log-tan", "log-sin"]))
    longest = 12 if potential.startswith("log") else longest
    t, radius = between(1e-3, 100 if random.random() < 0.2 else longest), between(0.1, 1000)
    if random.random() < 0.3:  # the strongest coupling
        t = between(longest / 3, longest)
    if random.random() < 0.4:  # the awkward middle
        radius = min(max(round(math.sqrt(between(5, 100) * t / min(masses)), 3), 0.1), 1000)
    return {"t": t, "radius": radius, "masses": masses, "charges": charges, "potential": potential}
