"""A surveyed function, as a result keeps it and as a pickle holds it."""

import contextlib
import math
import pickle
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx._physics.potentials import Function
from pcdmx._physics.survey.poles import Law
from pcdmx._physics.survey.value import Survey
from pcdmx._support import arguments as check
from pcdmx._support.frozen import StandIn

_LAWS = ("contact", "antipode")


class SurveyedFunction(StandIn):
    """A potential as a function of d, from its survey. It is +inf inside a core."""

    __module__ = "pcdmx"  # the name in pickles, which hold the survey's members by name too
    __qualname__ = "_SurveyedFunction"

    def __init__(self, survey: Survey) -> None:
        self.survey, self.__name__ = survey, survey.name

    @property
    def original(self) -> Function | None:
        return self.survey.function

    def __call__(self, d: ArrayLike) -> Any:
        survey = self.survey
        top = math.pi * survey.radius
        distance = check.between("d", d, top, f"[0, {top:.6g}], the range that was surveyed")
        return np.where(distance < survey.core, math.inf, survey(distance / survey.radius))[()]

    def __repr__(self) -> str:
        return f"<survey of the function {self.__name__}>"

    def __deepcopy__(self, memo: Any) -> "SurveyedFunction":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """The function is a pickle of its own, so that the rest loads where it is missing."""
        state = {field.name: getattr(self.survey, field.name) for field in fields(Survey)}
        state |= {name: state[name]._asdict() for name in _LAWS} | {"function": None}
        with contextlib.suppress(Exception):  # a caller's object can fail in any way
            state["function"] = pickle.dumps(self.original)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        members: dict[str, Any] = (
            state | {name: Law(**state[name]) for name in _LAWS} | {"function": None}
        )
        with contextlib.suppress(Exception):
            members["function"] = pickle.loads(state["function"])
        self.survey, self.__name__ = Survey(**members), state["name"]
