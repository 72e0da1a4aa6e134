"""Potentials as users bring them: helium's, those of data/*.csv, and seeded random sums."""

import dataclasses
import math

import numpy as np
import slow_solver

KINDS = "screened power lennard_jones morse soft_sphere step ramp shell oscillating".split()
ATOM = 0.0825137  # the mass of helium-4, in kelvin and angstrom with hbar = 1


def aziz(d):
    """Helium's potential, of Aziz, Nain, Carley, Taylor and McConville (1979)."""
    x = d / 2.9673
    damping = np.exp(-(np.maximum(1.241314 / x - 1, 0) ** 2))
    dispersion = 1.3732412 / x**6 + 0.4253785 / x**8 + 0.1781 / x**10
    return 10.8 * (544850.4 * np.exp(-13.353384 * x) - damping * dispersion)


def function(expression):
    """The function that an expression in d stands for."""
    return eval(f"lambda d: {expression}", {"np": np, "aziz": aziz})


# Those of the potentials in data/potentials.csv and data/plane_potentials.csv that have any.
BREAKPOINTS = {
    "np.maximum(0,1-d)**3": [1],
    "10*np.maximum(1-d,0)**2": [1],
    "np.where(d<0.8,-6.0,0.0)": [0.8],
    "np.where(d<np.pi/2,3.0,0.0)": [np.pi / 2],
    "16*np.exp(-((d-0.69)/0.003)**2)": 0.69 + 0.003 * np.array([-6, -2, 2, 6]),
    "1/d+50*np.exp(-((d-1.5)/0.001)**2)": 1.5 + 0.001 * np.array([-6, -2, 2, 6]),
    "np.interp(d,[0,0.5,1,1.5,2.5],[9,2,-3,-1,0])": [0.5, 1, 1.5, 2.5],
    "aziz(d)": [1.241314 * 2.9673],
}


@dataclasses.dataclass(frozen=True)
class Case:
    seed: int
    t: float
    n: float
    radius: float
    masses: tuple
    core: float  # 0 for none
    expression: str
    kinds: tuple
    breakpoints: tuple
    theta: tuple

    @property
    def potential(self):
        return function(self.expression)

    @property
    def thermal_length(self):
        """sqrt(2 lambda t) / a."""
        return math.sqrt(self.t * sum(1 / mass for mass in self.masses)) / self.radius

    @property
    def keywords(self):
        """The arguments of `tabulate`, without the angles."""
        found = {key: getattr(self, key) for key in ("t", "n", "radius", "masses", "potential")}
        if self.core:
            found["core"] = self.core
        if self.n < math.inf:
            found["method"] = "spectral"
        return found

    def __str__(self):
        return (
            f"seed {self.seed}: t={self.t}, n={self.n}, radius={self.radius}, "
            f"masses={self.masses}, core={self.core}, thermal length {self.thermal_length:.2g} a, "
            f"phi = {self.expression}"
        )


def _short(number):
    return float(f"{number:.4g}")


def _spread(rng, low, high):
    """Uniform in the logarithm."""
    return _short(math.exp(rng.uniform(math.log(low), math.log(high))))


class _Terms:
    """Each kind of term gives its expression, its breakpoints and the distances of its features."""

    def __init__(self, rng, t, radius, sigma, core, farthest, may_collapse):
        self.rng, self.t, self.radius, self.core = rng, t, radius, core
        self.sigma = min(sigma, radius)
        self.farthest, self.may_collapse = farthest, may_collapse

    def energy(self, signed=True, most=10):
        sign = self.rng.choice([-1, 1]) if signed else 1
        return _short(sign * _spread(self.rng, 0.05, most) / self.t)

    def place(self, farthest=3.1):
        """A distance: as often within a few thermal lengths of contact as anywhere."""
        room = min(farthest, self.farthest) * self.radius - self.core
        if self.rng.random() < 0.5:
            return _short(self.core + _spread(self.rng, 0.1, 1) * min(4 * self.sigma, room))
        return _short(self.core + self.rng.uniform(0.02, 1) * room)

    def width(self):
        return _spread(self.rng, 0.3 * self.sigma, 2 * self.radius)

    def screened(self):
        # An attraction of t Z / sigma = 3 binds by 18 / t.
        energy = self.energy(signed=False) if self.rng.random() < 0.5 else -self.energy(False, 3)
        length = self.sigma
        if energy < 0 and self.may_collapse:
            # At finite n the integral exists only with a core.
            energy = energy * min(1, 3 * self.core / length) if self.core else -energy
        reach = self.width()
        return f"{_short(energy * length)} * np.exp(-d / {reach}) / d", [], [self.sigma / 2]

    def power(self):
        power = self.rng.choice([0.5, 1, 1.5, 2, 3, 4, 6, 9, 12, _spread(self.rng, 0.3, 12)])
        if self.core and self.rng.random() < 0.5:
            return f"{-self.energy(False)} * ({self.core} / d)**{power:g}", [], []
        length = self.place(2) if power > 2 else _short(self.sigma)
        return f"{self.energy(False)} * ({length} / d)**{power:g}", [], [length]

    def lennard_jones(self):
        size = self.place(2)
        expression = f"{4 * self.energy(False)} * (({size} / d)**12 - ({size} / d)**6)"
        return expression, [], [size, 1.12 * size]

    def morse(self):
        bottom = self.place(2.5)
        fall = f"np.exp(-{_short(_spread(self.rng, 1.5, 8) / bottom)} * (d - {bottom}))"
        return f"{self.energy(False)} * ({fall}**2 - 2 * {fall})", [], [bottom]

    def soft_sphere(self):
        size, power = self.place(), self.rng.choice([2, 2.5, 3])
        return f"{self.energy(False)} * np.maximum(1 - d / {size}, 0)**{power:g}", [size], [size]

    def step(self):
        edge = self.place()
        return f"np.where(d < {edge}, {self.energy()}, 0.0)", [edge], [edge]

    def ramp(self):
        start = self.place(2.9)
        ends = [start, _short(start + self.width() / 3)]
        return f"np.interp(d, {ends}, [{self.energy()}, 0])", ends, ends

    def shell(self):
        middle, width = self.place(), _spread(self.rng, 0.001 * self.radius, 0.3 * self.radius)
        expression = f"{self.energy()} * np.exp(-((d - {middle}) / {width})**2)"
        return expression, [middle + width * i for i in (-6, -2, 2, 6)], [middle]

    def oscillating(self):
        wavelength = _spread(self.rng, max(0.3 * self.sigma, 0.05 * self.radius), 2 * self.radius)
        wave = f"np.cos({_short(2 * np.pi / wavelength)} * d + {self.rng.uniform(0, 6.28):.2f})"
        return f"{self.energy()} * {wave} * np.exp(-d / {3 * self.width():.4g})", [], [wavelength]


def _thermal_length(rng, ratio, n):
    """In radii, and whether the case is about the poles alone.

    For two finite masses the slow solver's cost grows as the inverse sixth power of the lighter
    one's thermal length, except within a few of those lengths of a pole.
    """
    if n < math.inf:
        return _spread(rng, (0.1 if ratio == math.inf else 0.25) * math.sqrt(n), 2), False
    if ratio == math.inf:
        return _spread(rng, 0.02, 2), False
    share = rng.random()
    if share < 0.15:
        return _spread(rng, 0.02, 0.15), True
    if share < 0.35:
        return _spread(rng, 0.15 if ratio > 20 else 0.24 * math.sqrt(1 + 1 / ratio), 0.5), False
    return _spread(rng, 0.5, 2), False


def _angles(rng, features, sigma, core, farthest, n, u):
    """The poles, angles on and beside features, and others anywhere that u = t phi allows."""
    near = min(sigma, 1)
    angles = [core + near * _spread(rng, 0.02, 0.5) if core else 0, np.pi]
    for feature in rng.permutation([x for x in features if core < x < np.pi and u(x) < 50])[:2]:
        # At finite n, P jumps where the potential does.
        angles.append(feature + (0 if n == math.inf else 1e-6))
        angles.append(feature + rng.choice([-1, 1]) * near * _spread(rng, 0.02, 1.5))
    angles.append(core + near * _spread(rng, 0.2, 2))
    angles = angles[:2] + [angle for angle in angles[2:] if core < angle < farthest]
    others = sorted(rng.uniform(core, farthest, 20), key=lambda angle: bool(u(angle) > 50))
    angles += others[: 8 - len(angles)]
    return tuple(np.unique(angles).tolist())


def draw(seed):
    """A sum of one to three terms, with a pair, a sphere, a time and about eight angles."""
    rng = np.random.default_rng(seed)
    n = math.inf if rng.random() < 0.8 else int(rng.choice([2, 3, 4, 6, 8]))
    mass = _spread(rng, 0.05, 50)
    ratio = rng.choice([math.inf, 1, _spread(rng, 1.1, 2000)], p=[0.5, 0.25, 0.25])
    masses = (_short(ratio * mass), mass)[:: rng.choice([-1, 1])]
    radius = _spread(rng, 0.3, 30)
    length, polar = _thermal_length(rng, ratio, n)
    sigma, farthest = radius * length, 3 * length if polar else np.pi
    t = _short(sigma**2 / sum(1 / mass for mass in masses))
    core = _short(min(sigma, radius / 2) * _spread(rng, 0.05, 2 if polar else 3))
    core = core if rng.random() < 0.2 else 0

    terms = _Terms(rng, t, radius, sigma, core, farthest, may_collapse=n < math.inf)
    kinds = tuple(rng.choice(KINDS, rng.integers(1, 4)).tolist())
    expressions, breakpoints, features = zip(*(getattr(terms, k)() for k in kinds), strict=True)
    features = [distance / radius for some in features for distance in some]
    expression = " + ".join(expressions).replace("+ -", "- ")
    phi = function(expression)
    theta = _angles(
        rng, features, length, core / radius, farthest, n, lambda x: t * phi(radius * x)
    )
    breakpoints = sorted(d for some in breakpoints for d in some if core < d < np.pi * radius)
    return Case(seed, t, n, radius, masses, core, expression, kinds, tuple(breakpoints), theta)


def expected(case):
    """The slow solver's result at the case's angles: `action`, `uncertainty` and `action_dt`."""
    keys = "n", "radius", "masses", "core", "breakpoints"
    keywords = {key: getattr(case, key) for key in keys}
    return slow_solver.sphere(case.potential, case.t, case.theta, **keywords)
