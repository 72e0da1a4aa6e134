"""What every solver of the diagonal action hands back."""

from dataclasses import dataclass

from pcdmx._support.arguments import Floats, Integers


@dataclass(frozen=True)
class Solution:
    theta: Floats
    action: Floats
    error: Floats
    problems: tuple[str, ...] = ()
    samples: Integers | None = None
    action_dt: Floats | None = None
    methods: tuple[tuple[float, float, str], ...] = ()  # from and to which angle; none if just one
