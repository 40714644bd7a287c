"""A second import path for the two names of ``load/survey.py`` that are used elsewhere."""

from prevatlas.settings.load.survey import LoadedSurvey, load_survey

__all__ = ["LoadedSurvey", "load_survey"]
