"""The arguments of `tabulate`, validated and with their defaults filled in."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pcdmx import _native
from pcdmx._physics.potentials import SHAPES
from pcdmx._physics.system import MODELS, System, checked_links
from pcdmx._running import Options, checkpoints
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats
from pcdmx._support.version import __version__

MOST_ANGLES = 100_000
MOST_SAMPLES = 10**15
PAPER_DELTA = 0.03
DEFAULT_TOL = {"bridge": 1e-3, "spectral": 1e-6, "legacy": 0.3}
_LISTING_CORE = 1e-6
_LISTING_SAMPLES = 10**6
_LISTING_MOST_LINKS = 11


@dataclass(frozen=True)
class Request:
    system: System
    t: float
    n: float
    model: str
    method: str
    theta: Floats | None
    delta: float | None
    tol: float
    samples: int | None
    seed: int | None
    off_diagonal: bool = False

    @classmethod
    def checked(
        cls,
        system: System,
        t: Any,
        n: Any,
        *,
        options: Options,
        theta: Any = None,
        delta: Any = None,
        model: Any = "sphere",
        method: Any = "auto",
        tol: Any = None,
        samples: Any = None,
        rng: Any = None,
        off_diagonal: Any = False,
    ) -> Self:
        t, n = check.scale("t", t), checked_links(n)
        model, method = _model_and_method(model, method, n)
        if model == "listing" and system.core is None:
            system = replace(system, core=_LISTING_CORE)
        _check_system(system, model, method)
        system.check_integral(t, n)
        off_diagonal = _checked_off_diagonal(off_diagonal, n, theta=theta, delta=delta)
        theta, delta = _grid(theta, delta, n)
        tol = DEFAULT_TOL[method] if tol is None else check.positive("tol", tol)
        if samples is not None:
            samples = check.whole("samples", samples, 1 if method == "legacy" else 2, MOST_SAMPLES)

        if method == "legacy":
            samples, seed = samples or _LISTING_SAMPLES, _listing_seed(rng)
        elif method == "bridge":
            seed = options.settle_seed(check.seed(rng))
            if options.checkpoint and (found := checkpoints.stored(options.checkpoint, {})):
                system = system.as_in_checkpoint(found.parameters.get("potential"))
        else:
            for name, value in (("samples", samples), ("checkpoint", options.checkpoint)):
                if value is not None:
                    raise ValueError(f"{name}={value} is for Monte Carlo; spectral takes only tol")
            check.seed(rng)
            seed = None
        return cls(system, t, n, model, method, theta, delta, tol, samples, seed, off_diagonal)

    def angles(self) -> Floats:
        """The angles asked for, singly or by their step."""
        if self.theta is not None:
            return self.theta
        assert self.delta is not None
        if self.method == "legacy":
            return listing_grid(self.delta)
        count = int(math.pi / self.delta * (1 + 1e-14))
        return np.minimum(self.delta * np.arange(1, count + 1), math.pi)

    def end_point(self, theta: Floats) -> Floats:
        return self.system.end_point(theta, self.t / self.n, self.model)

    def parameters(self) -> dict[str, Any]:
        return {
            "t": self.t,
            "n": self.n,
            **self.system.keywords(),
            "theta": None if self.theta is None else tuple(self.theta.tolist()),
            "delta": self.delta,
            "model": self.model,
            "method": self.method,
            "tol": self.tol,
            "samples": self.samples,
            "rng": self.seed,
            # Left out otherwise, so that the first release reads a diagonal table's file.
            **({"off_diagonal": True} if self.off_diagonal else {}),
            "version": __version__,
            "simd": _native.level(),
        }

    def identity(self) -> dict[str, Any]:
        """The parameters as a checkpoint holds them: a function is known by its values."""
        parameters = self.parameters()
        if callable(parameters["potential"]):
            parameters["potential"] = f"<values {self.system.potential.digest()}>"
            parameters.setdefault("features", None)
        return parameters


def listing_grid(delta: float) -> Floats:
    """The listing's angles. Its step is a single-precision literal."""
    step = float(np.float32(delta))
    return step * np.arange(1.0, int(math.pi / step) + 1)


def _model_and_method(model: Any, method: Any, n: float) -> tuple[str, str]:
    model = check.choice("model", model, MODELS)
    method = check.choice("method", method, ("auto", *DEFAULT_TOL))
    if method == "auto":
        method = "spectral" if math.isinf(n) else "bridge"
    if method == "spectral" and model != "sphere":
        raise ValueError(f"model={model!r} needs a finite n and method='bridge'; or use 'sphere'")
    if method != "spectral" and math.isinf(n):
        raise ValueError(f"method={method!r} needs a finite n; n=inf takes method='spectral'")
    if method != "legacy":
        return model, method
    if model not in ("sphere", "listing"):
        raise ValueError(f"method='legacy' takes the listing's integral; drop model={model!r}")
    if not 2 <= n <= _LISTING_MOST_LINKS:
        raise ValueError(
            f"n={n} is outside the listing's range, 2 to {_LISTING_MOST_LINKS}; "
            "use model='listing' with method='bridge'"
        )
    return "listing", method


def _check_system(system: System, model: str, method: str) -> None:
    if method == "legacy":
        potential = system.named_potential("method='legacy'")
        if potential.shape.listing_name is None or math.inf in system.masses:
            absent = " nor ".join(name for name, shape in SHAPES.items() if not shape.listing_name)
            raise ValueError(
                f"potential={potential.name!r}, masses={system.masses}: the listing has neither "
                f"{absent} nor infinite masses; use model='listing' with method='bridge'"
            )
    if model == "square":
        given = system.potential.argument
        flat = [name for name, shape in SHAPES.items() if shape.square_twin]
        if given not in flat:
            shown = check.describe(given) if callable(given) else repr(given)
            raise ValueError(
                f"potential={shown} is the sphere's; "
                f"model='square' takes {' or '.join(map(repr, flat))}"
            )


def _checked_off_diagonal(off_diagonal: Any, n: float, **grid: Any) -> bool:
    if not isinstance(off_diagonal, bool | np.bool_):
        raise TypeError(f"off_diagonal={off_diagonal!r} must be True or False")
    if off_diagonal and not math.isinf(n):
        raise ValueError(f"off_diagonal=True needs n=math.inf, not n={n}; at a finite n use action")
    for name, value in grid.items():
        if off_diagonal and value is not None:
            raise ValueError(
                f"off_diagonal=True takes no {name}: links need the default grid, which "
                "resolves the whole sphere; call the table for other distances"
            )
    return bool(off_diagonal)


def _grid(theta: Any, delta: Any, n: float) -> tuple[Floats | None, float | None]:
    if theta is not None and delta is not None:
        raise ValueError(f"theta and delta={delta} were both given; give one of them")
    if theta is not None:
        theta = np.atleast_1d(check.angles("theta", theta))
        if theta.ndim != 1 or not 1 <= len(theta) <= MOST_ANGLES:
            raise ValueError(f"theta has shape {theta.shape}; give 1 to {MOST_ANGLES} angles")
        return theta, None
    if delta is None:
        return None, None if math.isinf(n) else PAPER_DELTA
    delta = check.positive("delta", delta)
    if not math.pi / MOST_ANGLES <= delta <= math.pi:
        raise ValueError(f"delta={delta} must lie from pi / {MOST_ANGLES} to pi")
    return None, delta


def _listing_seed(rng: Any) -> int | None:
    if rng is None:
        return None
    if not isinstance(rng, int | np.integer):
        raise TypeError(f"rng={rng!r}: method='legacy' takes an integer, as srand does, or None")
    return check.whole("rng", rng, -(2**31), 2**31 - 2)
