"""The look of every figure."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from prevatlas.present.language import tr
from prevatlas.present.scripts import installed_fonts
from prevatlas.resources import fonts

WIDTH = 6.9
"""Inches: the width of the PDF's text, so that type is printed at its stated size."""

_DPI = 180
INK, GREY, PALE = "#1d2733", "#66727f", "#dde3e8"
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0b5c8f", "#d9820a", "#00876c", "#b3341c", "#9a5fa0", "#56b4e9"
SERIES = [BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY]
PREVALENCE, CERTAINTY, DIVERGING = "YlOrBr", "PuBu", "PuOr_r"  # ColorBrewer's colour-blind safe schemes


def turned(scheme: str, high_is_good: bool) -> str:
    """A colour scheme, reversed if higher is better: on every map, the dark or warm end is where the need is."""
    if not high_is_good:
        return scheme
    return scheme.removesuffix("_r") if scheme.endswith("_r") else f"{scheme}_r"


@cache
def _apply() -> None:
    for file in fonts():
        font_manager.fontManager.addfont(file)
    mpl.rcParams.update(
        {
            "font.family": ["Source Sans Pro", "DejaVu Sans"],
            "font.size": 9,
            "text.parse_math": False,  # "$5 and $6" in an area's name is text
            "text.color": INK,
            "axes.labelcolor": INK,
            "axes.edgecolor": GREY,
            "axes.linewidth": 0.6,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 9.5,
            "axes.titleweight": "bold",
            "axes.axisbelow": True,
            "axes.prop_cycle": f"cycler(color={SERIES})",
            "xtick.color": GREY,
            "ytick.color": GREY,
            "xtick.labelcolor": INK,
            "ytick.labelcolor": INK,
            "xtick.labelsize": 8,
            "ytick.labelsize": 8,
            "grid.color": PALE,
            "grid.linewidth": 0.6,
            "legend.frameon": False,
            "legend.fontsize": 8,
            "lines.linewidth": 1.3,
            "hatch.linewidth": 0.5,
        }
    )


def text_of(figure: Figure) -> str:
    """All the text that a figure holds."""
    return " ".join(text.get_text() for text in figure.findobj(Text))


def _use_installed_fonts(figure: Figure) -> None:
    """Add to the typeface whatever fonts the figure's letters need."""
    files = installed_fonts(text_of(figure))
    if not files:
        return
    for file in files:
        font_manager.fontManager.addfont(file)
    families = [*mpl.rcParams["font.family"], *(font_manager.get_font(file).family_name for file in files)]
    for text in figure.findobj(Text):
        text.set_fontfamily(families)


@dataclass
class About:
    """What a report needs to know of a figure.

    Attributes:
        name: of its PNG file.
        caption: the part of its caption that is computed or translated. It follows the notebook's.
        tables: the numbers behind it, to save by these names.
        place: ``numbered``; ``key``, with no number; or ``fill``, which also shrinks to the room left on its page.
        is_map: whether it goes into ``maps/``.
        simulated: marks a figure of simulated data in a report that also has real data.
    """

    name: str = ""
    caption: str = ""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    place: str = "numbered"
    is_map: bool = False
    simulated: bool = False


_ABOUT: "WeakKeyDictionary[Figure, About]" = WeakKeyDictionary()


def about_figure(figure: Figure) -> About:
    """What is known of any figure."""
    return _ABOUT.setdefault(figure, About())


def described(figure: Figure, name: str, **facts: Any) -> Figure:
    """The figure, with its name and other fields of ``About``."""
    _ABOUT[figure] = replace(about_figure(figure), name=name, **facts)
    return figure


class _Figure(Figure):
    """Shows itself in a notebook, though pyplot never sees it."""

    def _repr_png_(self) -> bytes:
        _use_installed_fonts(self)
        drawn = io.BytesIO()
        self.savefig(drawn, format="png", dpi=120, facecolor="white")
        return drawn.getvalue()


def new_figure(height: float) -> Figure:
    """A page-wide figure, outside pyplot's global state."""
    _apply()
    return _Figure(figsize=(WIDTH, height), layout="constrained")


def panels(count: int, columns: int = 3, height: float = 1.8) -> tuple[Figure, list[mpl.axes.Axes]]:
    """A grid of ``count`` charts, each ``height`` inches tall."""
    columns = min(columns, count)
    rows = int(np.ceil(count / columns))
    figure = new_figure(min(rows * height + 0.2, 8.6))
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def shorten(text: object, limit: int = 26) -> str:
    """The text, cut to at most ``limit`` characters."""
    return str(text) if len(str(text)) <= limit else str(text)[: limit - 1] + "…"


def picture_size(figure: Figure, simulated: bool) -> tuple[float, float]:
    """In inches, with room for the stamp."""
    return figure.get_figwidth() + 0.02, figure.get_figheight() + 0.14 * simulated


def to_png(figure: Figure, simulated: bool) -> bytes:
    """A 256-colour PNG, small enough to email, stamped if the data are simulated."""
    if simulated and not figure.get_suptitle().startswith("SIMULATED"):
        figure.text(1, 1, tr("SIMULATED DATA"), ha="right", va="bottom", color=RED, weight="bold", size=8)
    _use_installed_fonts(figure)
    drawn = io.BytesIO()
    frame = mpl.transforms.Bbox.from_extents(0, 0, *picture_size(figure, simulated))
    engine = figure.get_layout_engine()
    if engine:  # once: savefig would draw everything twice
        figure.set_dpi(_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(drawn, format="tiff", dpi=_DPI, facecolor="white", bbox_inches=frame)
    image = Image.open(drawn).convert("RGB")
    image = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.sum(axis=1).argmax()] = 255  # averaging greys the background
    image.putpalette(palette.ravel().tolist())
    packed = io.BytesIO()
    image.save(packed, "png")
    return packed.getvalue()
