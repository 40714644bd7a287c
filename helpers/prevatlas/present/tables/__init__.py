"""The tables that the shipped notebooks show.

Each function takes results and gives a DataFrame of numbers, or None if there is nothing to show. None of them
displays, saves or fits anything. ``Report.show`` writes the cells, and withholds what may not be shown.

Examples:
    >>> import prevatlas as pa
    >>> table = pa.read_table("sample:simulated_districts").query("year == 2010")
    >>> estimates = pa.fit_area_model(table, "sample:malawi", draws=100).by_area()
    >>> len(pa.tables.areas(estimates, threshold=0.1))
    27
"""

from prevatlas.lazy import public_names

__all__, __getattr__ = public_names(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
