"""What a simulated survey is like."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Preset:
    """The settings of a simulated survey.

    Sizes follow the real surveys; every value in the data is invented. Effects are on the logit scale.
    """

    country: str
    year: str
    code: str  # as in DHS's file names: country, phase, release
    clusters: int
    women: int  # eligible for interview, roughly
    prevalence: float  # at ages 15–49
    subsample: float = 1.0  # the share of households in which men are interviewed and blood is taken
    oldest: tuple[int, int] = (49, 54)  # women, men
    one_interview_file: bool = False  # women and men together, as in an AIDS Indicator Survey
    people: int = 6_000_000  # aged 15–49
    sites: int = 54  # antenatal clinics
    surface_sd: float = 0.5  # of the smooth spatial pattern
    surface_range_km: float = 120.0  # the distance at which its correlation has fallen to 1/e
    cluster_sd: float = 0.25  # of each cluster's own effect
    weight_spread: float = 0.25  # SD of the log weight between the clusters of a stratum
    refusal: float = 1.0  # how strongly consent depends on age, sex, residence, wealth and marriage
    refusal_by_status: float = 0.0  # how much less the positive consent, on the probit scale
    displacement: float = 1.0  # times DHS's 2, 5 and 10 km
    hot_spots: bool = False  # sharp-edged patches in place of a smooth surface
    without_position: int = 2  # clusters whose coordinates are missing
    refusal_by_place: float = 0.3  # how much less the area of highest prevalence consents than that of lowest
    urban_sampling: float = 1.0  # times as many clusters in urban strata
    drift: float = 0.0  # SD of a smooth change in the surface that is this survey's own

    @property
    def phase(self) -> int:
        """The phase of DHS whose questionnaire the survey uses."""
        return int(self.code[2])


_MALAWI = Preset("Malawi", "2010", "MW61", clusters=849, women=23_750, prevalence=0.106, subsample=1 / 3)
_MOZAMBIQUE = Preset(
    "Mozambique",
    "2009",
    "MZ51",
    clusters=270,
    women=6_600,
    prevalence=0.115,
    oldest=(64, 64),
    one_interview_file=True,
    people=10_000_000,
    sites=36,
    surface_range_km=300.0,
)
PRESETS = {
    "malawi_2010": _MALAWI,
    "malawi_2015": replace(
        _MALAWI, year="2015–16", code="MW7A", clusters=850, women=25_150, prevalence=0.088, people=7_000_000
    ),
    "mozambique_2009": _MOZAMBIQUE,
    "mozambique_2015": replace(
        _MOZAMBIQUE,
        year="2015",
        code="MZ71",
        clusters=307,
        women=8_200,
        prevalence=0.132,
        oldest=(59, 59),
        one_interview_file=False,
        people=12_000_000,
    ),
}
