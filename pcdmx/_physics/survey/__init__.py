"""A caller's potential, sampled once into a value that every solver reads."""

from pcdmx._physics.survey.make import surveyed
from pcdmx._physics.survey.value import Survey

__all__ = ["Survey", "surveyed"]
