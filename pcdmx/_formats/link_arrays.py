"""How a table holds the correction of whole links: as named arrays.

Format 2 has even knots and no bounds, and so lacks three of the arrays of format 3.
"""

import math
from collections.abc import Mapping

import numpy as np

from pcdmx._physics.links import LinkBounds, LinkFit, LinkScale, LinkSeries, even_knots
from pcdmx._support.arguments import Floats

UNITS = {
    "link_sigma": "radian",
    "link_on_end_points": "1",
    "link_limits": "1",
    "link_powers": "1",
    "link_series": "1",
    "link_rate_series": "1",
    "link_error": "1",
    "link_knots": "1",
    "link_floor": "1",
    "link_free": "1",
    "link_checksum": "1",
}
_NEW_IN_3 = {"link_knots", "link_floor", "link_free"}


def version_of(arrays: Mapping[str, Floats]) -> int:
    """The format of a table with these arrays."""
    return 3 if _NEW_IN_3 & set(arrays) else 2 if arrays else 1


def arrays_of(fit: LinkFit) -> dict[str, Floats]:
    assert fit.bounds is not None
    values = {
        "link_sigma": fit.scale.sigma,
        "link_on_end_points": fit.on_end_points,
        "link_limits": (fit.correction.limit, fit.rate.limit),
        "link_powers": fit.powers,
        "link_series": fit.correction.coefficients,
        "link_rate_series": fit.rate.coefficients,
        "link_error": fit.error,
        "link_knots": fit.knots,
        "link_floor": fit.bounds.floor,
        "link_free": fit.bounds.free,
    }
    arrays = {name: np.array(value, float) for name, value in values.items()}
    return arrays | {"link_checksum": np.array(_checksum(arrays))}


def fit_of(arrays: Mapping[str, Floats]) -> LinkFit:
    limit, rate_limit = arrays["link_limits"].tolist()
    knots, bounds = even_knots(len(arrays["link_series"]) - 3), None
    if version_of(arrays) > 2:
        knots = arrays["link_knots"]
        bounds = LinkBounds(float(arrays["link_floor"]), arrays["link_free"])
    return LinkFit(
        LinkScale(float(arrays["link_sigma"])),
        knots,
        arrays["link_powers"].astype(np.int64),
        LinkSeries(arrays["link_series"], limit),
        LinkSeries(arrays["link_rate_series"], rate_limit),
        bool(arrays["link_on_end_points"]),
        float(arrays["link_error"]),
        bounds,
    )


def check(arrays: Mapping[str, Floats], version: int, sigma: float) -> None:
    """Refuse arrays that are not whole, or not those of a pair with this thermal length."""
    if odd := set(arrays) ^ (set(UNITS) - (_NEW_IN_3 if version == 2 else set())):
        name = min(odd)
        raise ValueError(f"the array {name} is {'unknown' if name in arrays else 'missing'}")
    for name, shape in _shapes(arrays).items():
        if name in arrays and arrays[name].shape != shape:
            raise ValueError(f"the array {name} does not have the shape {shape}")
    # The terms of a series cancel, so no error bar could cover their rounding.
    if not math.isclose(_checksum(arrays), arrays["link_checksum"], rel_tol=1e-13):
        raise ValueError("its links do not match their checksum, so they were rounded or altered")
    if not math.isclose(sigma, arrays["link_sigma"], rel_tol=1e-12):
        raise ValueError("its header contradicts its links: t, radius or masses were altered")


def _shapes(arrays: Mapping[str, Floats]) -> dict[str, tuple[int, ...]]:
    terms = max(arrays["link_powers"].size // 2, 1)
    splines = max(arrays["link_series"].size // terms, 4)
    return dict.fromkeys(UNITS, ()) | {
        "link_limits": (2,),
        "link_powers": (terms, 2),
        "link_series": (splines, terms),
        "link_rate_series": (splines, terms),
        "link_knots": (splines + 4,),
        "link_free": (2, max(np.size(arrays.get("link_free", 0)) // 2, 1)),
    }


def _checksum(arrays: Mapping[str, Floats]) -> float:
    """Text has no other guard. Each value counts by its position, and a large one no more."""
    names = [name for name in UNITS if name in arrays and name != "link_checksum"]
    values = np.concatenate([arrays[name].ravel() for name in names])
    return math.fsum((2 + np.arctan(values)) * np.sqrt(np.arange(1, len(values) + 1)))
