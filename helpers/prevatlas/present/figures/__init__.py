"""The maps and charts that the shipped notebooks show.

Each function takes results and gives a matplotlib Figure, or None if there is nothing to draw. None of them displays,
saves or fits anything. They draw only what may be published.

Examples:
    >>> import prevatlas as pa
    >>> table = pa.read_table("sample:simulated_districts").query("year == 2010")
    >>> estimates = pa.fit_area_model(table, "sample:malawi", draws=100).by_area()
    >>> len(pa.figures.certainty(estimates, threshold=0.1).axes)  # two maps and their legends
    4
"""

from prevatlas.lazy import public_names

__all__, __getattr__ = public_names(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
