import math

import pytest

from pcdmx import tabulate

NOT_POSITIVE = [0, -1, math.nan, math.inf]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(
            ({name: bad}, f"{name}=")
            for name in ("t", "radius", "delta", "tol")
            for bad in NOT_POSITIVE
        ),
        *(({"n": bad}, "n=.*whole number from 1 to 4096") for bad in (2.5, 0, -math.inf, 5000)),
        *(({"theta": [1, bad]}, r"theta=.*\[0, pi\]") for bad in (-0.1, 3.2, math.nan)),
        ({"theta": []}, "theta has shape"),
        ({"theta": [[1, 2]]}, "theta has shape"),
        ({"theta": 1, "delta": 0.1}, "both"),
        ({"delta": 1e-9}, "delta=1e-09"),
        ({"potential": "geodesik"}, "did you mean 'geodesic'"),
        ({"model": "Sphere"}, "did you mean 'sphere'"),
        ({"masses": (math.inf, math.inf)}, "at most one"),
        ({"masses": (1, 0)}, "masses=0"),
        ({"masses": (1, 1, 1)}, "two numbers"),
        ({"masses": (1, 1e28)}, "use an infinite mass"),
        ({"charges": (1, math.nan)}, "charges=nan"),
        ({"charges": (1, -1)}, "diverges.*core"),
        ({"charges": (1, -1), "model": "chart", "core": 0}, "diverges.*core"),
        ({"charges": (1, -50), "potential": "log-sin"}, "diverges.*n above 5"),
        ({"charges": (1, 100), "potential": "log-tan", "core": 0.1}, "diverges.*n above 5"),
        ({"core": -1}, "core=-1"),
        ({"core": 4}, "core=4"),
        ({"n": math.inf, "method": "bridge"}, "needs a finite n"),
        ({"n": math.inf, "model": "chart"}, "needs a finite n"),
        ({"n": math.inf, "samples": 100}, "for Monte Carlo"),
        ({"model": "square", "potential": "log-tan"}, "takes 'geodesic'"),
        ({"potential": lambda d: 1 / d, "method": "legacy"}, "method='spectral'"),
        ({"method": "legacy", "n": 12}, "2 to 11"),
        ({"method": "legacy", "model": "chart"}, "listing's integral"),
        ({"method": "legacy", "potential": "log-sin"}, "neither log-sin"),
        ({"method": "legacy", "rng": 2**31 - 1}, "rng="),
        ({"samples": 0}, "samples=0"),
        ({"threads": 0}, "threads=0"),
        ({"max_seconds": -1}, "max_seconds=-1"),
        ({"rng": -1}, "rng=-1"),
    ],
)
def test_bad_values_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tabulate(**{"t": 0.2, "n": 4} | arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"t": "0.2"},
        {"n": True},
        {"masses": 1},
        {"theta": "a"},
        {"rng": 0.5},
        {"potential": 3},
        {"checkpoint": 1},
    ],
)
def test_bad_types_are_named(arguments):
    with pytest.raises(TypeError, match=f"{next(iter(arguments))}="):
        tabulate(**{"t": 0.2, "n": 4} | arguments)


def test_unknown_vector_level_is_refused(monkeypatch):
    monkeypatch.setenv("PCDMX_SIMD", "mmx")
    with pytest.raises(ValueError, match="PCDMX_SIMD='mmx'.*baseline"):
        tabulate(0.2, 2)
