"""The sentences that the shipped notebooks say.

Each function takes results and gives text, which is empty if there is nothing to say; or a ``Summary`` for page one.
None of them displays, saves or fits anything.

Examples:
    >>> import prevatlas as pa
    >>> table = pa.read_table("sample:simulated_districts").query("year == 2010")
    >>> estimates = pa.fit_area_model(table, "sample:malawi", draws=100).by_area()
    >>> pa.findings.highest_area(estimates)[:36]
    'Estimates for the 27 areas run from '
"""

from prevatlas.lazy import public_names

__all__, __getattr__ = public_names(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
