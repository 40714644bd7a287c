"""The look of every figure."""

import io
from functools import cache

import matplotlib as mpl
import numpy as np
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


class _Figure(Figure):
    """Shows itself in a notebook, though pyplot never sees it."""

    def _repr_png_(self) -> bytes:
        _use_installed_fonts(self)
        self.savefig(drawn := io.BytesIO(), format="png", dpi=120, facecolor="white")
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
    return str(text) if len(str(text)) <= limit else str(text)[: limit - 1] + "…"


def picture_size(figure: Figure, simulated: bool) -> tuple[float, float]:
    """In inches, with room for the stamp."""
    return figure.get_figwidth() + 0.02, figure.get_figheight() + 0.14 * simulated


def to_png(figure: Figure, simulated: bool) -> bytes:
    """A 256-colour PNG, small enough to email, stamped if the data are simulated."""
    if simulated:
        figure.text(1, 1, tr("SIMULATED DATA"), ha="right", va="bottom", color=RED, weight="bold", size=8)
    _use_installed_fonts(figure)
    drawn, packed = io.BytesIO(), io.BytesIO()
    frame = mpl.transforms.Bbox.from_extents(0, 0, *picture_size(figure, simulated))
    if engine := figure.get_layout_engine():  # once: savefig would draw everything twice
        figure.set_dpi(_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(drawn, format="tiff", dpi=_DPI, facecolor="white", bbox_inches=frame)
    image = Image.open(drawn).convert("RGB")
    image = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.sum(axis=1).argmax()] = 255  # averaging greys the background
    image.putpalette(palette.ravel().tolist())
    image.save(packed, "png")
    return packed.getvalue()
