"""The pages of the inverse-distance report."""

from prevatlas.present.pages.lag.case import Case
from prevatlas.present.pages.lag.diagnostics import coverage, replicates
from prevatlas.present.pages.lag.summary import cluster_maps, other_maps, page_one
from prevatlas.present.pages.lag.tables import beside_published, bootstrap_tables, full_data, moran_table

__all__ = [
    "Case", "beside_published", "bootstrap_tables", "cluster_maps", "coverage", "full_data", "moran_table",
    "other_maps", "page_one", "replicates",
]  # fmt: skip
