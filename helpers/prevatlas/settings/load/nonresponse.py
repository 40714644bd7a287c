"""Loading antenatal results, and checking the models of non-response."""

import pandas as pd

from prevatlas.data.antenatal import antenatal_by_area
from prevatlas.errors import InputError
from prevatlas.files.columns import is_marked_simulated
from prevatlas.methods.nonresponse.estimators import Estimator
from prevatlas.methods.terms.response import read_response
from prevatlas.methods.threads import one_thread
from prevatlas.settings.load.survey import LoadedSurvey
from prevatlas.settings.nonresponse import NonresponseSettings


def area_facts(settings: NonresponseSettings, loaded: LoadedSurvey) -> tuple[pd.DataFrame | None, list[str]]:
    """Antenatal results by area, from the table that was given or else a simulated survey's own; and notes."""
    if settings.antenatal:
        table = settings.antenatal.read()
        options = settings.antenatal.model_dump(include={"area", "columns", "scale"})
    elif loaded.antenatal is not None:
        table = loaded.antenatal
        options = {}
    else:
        return None, []
    if loaded.survey.boundaries is None:
        raise InputError("Antenatal data need 'boundaries', to be matched with the survey's areas.")
    if is_marked_simulated(table) and not loaded.context.simulated:
        raise InputError("The antenatal table is simulated, but the survey is not. Do not mix them.")
    facts, notes = antenatal_by_area(table, loaded.survey.boundaries, **options)
    return facts.assign(**loaded.facts(settings.outcome)), notes


def check(settings: NonresponseSettings) -> list[str]:
    """Notes on the survey, the models of consent and status, and the antenatal results."""
    loaded = settings.load()
    with one_thread():
        response = read_response(loaded.survey, settings.consent, settings.status)
        models = Estimator(response, settings.household, loaded.survey.area, settings.weighted, settings.trim)
    _, on_antenatal = settings.area_facts(loaded)
    return [*loaded.survey.notes, *models.warnings, *on_antenatal]
