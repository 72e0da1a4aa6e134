"""A caller's potential, sampled once into a value that every solver reads."""

from pcdmx._physics.survey.kept import SurveyedFunction
from pcdmx._physics.survey.make import as_in_checkpoint, surveyed
from pcdmx._physics.survey.value import Survey

__all__ = ["Survey", "SurveyedFunction", "as_in_checkpoint", "surveyed"]
