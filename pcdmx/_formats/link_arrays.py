"""How a table of format 2 holds the correction of whole links: as named arrays."""

import math
from collections.abc import Mapping

import numpy as np

from pcdmx._physics.links import POWERS, LinkFit, LinkScale, LinkSeries
from pcdmx._support.arguments import Floats

UNITS = {
    "link_sigma": "radian",
    "link_on_end_points": "1",
    "link_limits": "1",
    "link_powers": "1",
    "link_series": "1",
    "link_rate_series": "1",
    "link_error": "1",
    "link_checksum": "1",
}


def arrays_of(fit: LinkFit) -> dict[str, Floats]:
    values = {
        "link_sigma": fit.scale.sigma,
        "link_on_end_points": fit.on_end_points,
        "link_limits": (fit.correction.limit, fit.rate.limit),
        "link_powers": POWERS,
        "link_series": fit.correction.coefficients,
        "link_rate_series": fit.rate.coefficients,
        "link_error": fit.error,
    }
    arrays = {name: np.array(value, float) for name, value in values.items()}
    return arrays | {"link_checksum": np.array(_checksum(arrays))}


def fit_of(arrays: Mapping[str, Floats]) -> LinkFit:
    limit, rate_limit = arrays["link_limits"].tolist()
    return LinkFit(
        LinkScale(float(arrays["link_sigma"])),
        LinkSeries(arrays["link_series"], limit),
        LinkSeries(arrays["link_rate_series"], rate_limit),
        bool(arrays["link_on_end_points"]),
        float(arrays["link_error"]),
    )


def check(arrays: Mapping[str, Floats], sigma: float) -> None:
    """Refuse arrays that are not whole, or not those of a pair with this thermal length."""
    if odd := set(UNITS) ^ set(arrays):
        name = min(odd)
        raise ValueError(f"the array {name} is {'unknown' if name in arrays else 'missing'}")
    series = (max(arrays["link_series"].size // len(POWERS), 4), len(POWERS))
    shapes = [(), (), (2,), POWERS.shape, series, series, (), ()]
    for name, shape in zip(UNITS, shapes, strict=True):
        if arrays[name].shape != shape:
            raise ValueError(f"the array {name} does not have the shape {shape}")
    # The terms of a series cancel, so no error bar could cover their rounding.
    if not math.isclose(_checksum(arrays), arrays["link_checksum"], rel_tol=1e-13):
        raise ValueError("its links do not match their checksum, so they were rounded or altered")
    if not math.isclose(sigma, arrays["link_sigma"], rel_tol=1e-12):
        raise ValueError("its header contradicts its links: t, radius or masses were altered")


def _checksum(arrays: Mapping[str, Floats]) -> float:
    """Text has no other guard. Each value counts by its position, and a large one no more."""
    values = np.concatenate([arrays[name].ravel() for name in UNITS if name != "link_checksum"])
    return math.fsum((2 + np.arctan(values)) * np.sqrt(np.arange(1, len(values) + 1)))
