"""The policy brief: a page on all countries, and two on each."""

from prevatlas.present.pages.brief.country import country_pages
from prevatlas.present.pages.brief.summary import comparison, page_one, start

__all__ = ["comparison", "country_pages", "page_one", "start"]
