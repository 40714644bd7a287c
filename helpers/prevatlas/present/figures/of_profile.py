"""The small maps of a country's profile."""

import math
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from prevatlas.present import sentences
from prevatlas.present.area_map import coloured, draw_areas
from prevatlas.present.language import tr
from prevatlas.present.maps import Basemap, Scale, add_key
from prevatlas.present.pointing import add_tips
from prevatlas.present.style import WIDTH, described, new_figure
from prevatlas.present.tables.of_profile import area_tables, labels
from prevatlas.runs.profile import Profile
from prevatlas.runs.results import CountryResults

_HEIGHT = 6.0
"""Inches that the first page leaves."""
_ROOM_FOR_WORDS = 0.85
"""Inches for a map's title and legend."""
_MOST_ON_A_PAGE = 12


def _mapped(profile: Profile) -> list[CountryResults]:
    return [each for each, table in area_tables(profile).items() if "geometry" in table]


def profile_pages(profile: Profile) -> int:
    """How many pages a country's small maps take, at up to twelve a page.

    Args:
        profile: a country with several indicators.

    Returns:
        The number.
    """
    return math.ceil(len(_mapped(profile)) / _MOST_ON_A_PAGE)


def profile_maps(profile: Profile, page: int = 1) -> Figure | None:
    """A small map of each indicator, side by side, and darkest where it is worst.

    Args:
        profile: a country with several indicators.
        page: which of the ``profile_pages`` to draw.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    pages = profile_pages(profile)
    if not 1 <= page <= pages:
        return None
    mapped = _mapped(profile)
    own = np.array_split(np.arange(len(mapped)), pages)[page - 1]
    figure = _small_maps(profile, [mapped[position] for position in own])
    caption = tr("Each map has its own scale, and is darkest where things are worst.")
    return described(figure, f"profile_{page}", caption=caption, place="fill", is_map=True)


def _columns(count: int, aspect: float) -> int:
    """The number of maps to a row that makes them largest. ``aspect`` is their height over their width."""

    def width(columns: int) -> float:
        rows = np.ceil(count / columns)
        return min(WIDTH / columns, (_HEIGHT / rows - _ROOM_FOR_WORDS) / aspect)

    return max(range(1, min(count, 5) + 1), key=width)


def _small_maps(profile: Profile, indicators: list[CountryResults]) -> Figure:
    tables = area_tables(profile)
    names = labels(profile)
    basemaps = [Basemap(tables[each].geometry) for each in indicators]
    columns = _columns(len(indicators), basemaps[0].aspect)
    rows = int(np.ceil(len(indicators) / columns))
    figure = new_figure(min(_HEIGHT, rows * (WIDTH / columns * basemaps[0].aspect + _ROOM_FOR_WORDS) + 0.25))
    figure.set_layout_engine("constrained", w_pad=0.1)  # so that the ends of two legends do not meet
    key = {}
    for position, (each, basemap) in enumerate(zip(indicators, basemaps, strict=True), 1):
        ax = figure.add_subplot(rows, columns, position)
        values = coloured(tables[each])
        scale = Scale.levels([values], tr("per 100") if each.is_rate else "%", each.high_is_good, classes=4)
        key.update({entry.get_label(): entry for entry in draw_areas(ax, basemap, tables[each], scale)})
        ax.set_title(fill(names[each], 100 // columns), size=8.5)
        add_tips(ax, basemap.shapes, tables[each], sentences.level_form(each.is_rate))
        scale.legend(figure, [ax])
    add_key(figure, list(key.values()))
    return figure
