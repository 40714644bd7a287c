"""The parameters of each notebook: their types, and how they turn into checked data.

The modules here hold the types. Defaults and descriptions stand in each notebook's parameters cell, and ``load/`` reads
the data that the parameters name. Importing this package loads no numerical library, so that a batch with nothing to
do ends at once: the classes reach ``load/`` only through ``lazy.loader``.
"""

from prevatlas.settings.brief import BriefSettings
from prevatlas.settings.districts import DistrictSettings, TrendSettings
from prevatlas.settings.joint import SharedComponentSettings
from prevatlas.settings.lag import LagSettings
from prevatlas.settings.muleia import GeoadditiveSettings, RiskFactorSettings
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.surveys import OverviewSettings, read_survey
from prevatlas.settings.validation import ValidationSettings

__all__ = [
    "BriefSettings",
    "DistrictSettings",
    "GeoadditiveSettings",
    "LagSettings",
    "NonresponseSettings",
    "OverviewSettings",
    "RiskFactorSettings",
    "SharedComponentSettings",
    "TrendSettings",
    "ValidationSettings",
    "read_survey",
]
