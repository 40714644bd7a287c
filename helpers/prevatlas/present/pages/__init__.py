"""The pages of each notebook's report."""

from prevatlas.present.report import Report

__all__ = ["Report"]
