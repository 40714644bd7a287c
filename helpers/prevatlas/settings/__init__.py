"""The parameters of each notebook: their types, and how they turn into checked data.

Defaults and descriptions stand in each notebook's parameters cell. Importing this package loads no
numerical library, so that a batch with nothing to do ends at once: readers are imported where used.
"""

from prevatlas.settings.brief import BriefSettings
from prevatlas.settings.districts import DistrictSettings, TrendSettings
from prevatlas.settings.joint import SharedComponentSettings
from prevatlas.settings.lag import LagSettings
from prevatlas.settings.muleia import GeoadditiveSettings, RiskFactorSettings
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.surveys import OverviewSettings
from prevatlas.settings.validation import ValidationSettings

__all__ = [
    "BriefSettings", "DistrictSettings", "GeoadditiveSettings", "LagSettings", "NonresponseSettings",
    "OverviewSettings", "RiskFactorSettings", "SharedComponentSettings", "TrendSettings", "ValidationSettings",
]  # fmt: skip
