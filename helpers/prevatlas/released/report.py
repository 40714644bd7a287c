"""The earlier ``Report``, which took its method's name first, and tables that were already written."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import geopandas as gpd
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from prevatlas.data.subject import Context
from prevatlas.present import reporting
from prevatlas.present.folder import Record
from prevatlas.present.language import current
from prevatlas.present.markup import blocks
from prevatlas.present.style import described
from prevatlas.present.summary import Summary

_QUESTIONS = {
    "overview": "what did the survey find?",
    "lag": "are neighbours alike?",
    "nonresponse": "do missed tests matter?",
    "risk_factors": "who is most affected?",
    "geoadditive": "how does it vary by place?",
    "shared_component": "which areas come first?",
    "district_estimates": "how high is it in each area?",
    "district_trends": "where did it change?",
}


class Report(reporting.Report):
    """Today's report, with the earlier arguments and methods."""

    def __init__(
        self, method: str, kicker: str, context: Context, output_dir: str | None, title: str | None = None
    ) -> None:
        """The title follows from the ``method``."""
        question = _QUESTIONS.get(method, "")
        super().__init__(title, context, output_dir, question=question, kind=kicker, method=method, language=current())

    def table(
        self, name: str, caption: str, shown: pd.DataFrame, data: pd.DataFrame | None = None, note: str = ""
    ) -> None:
        """Show cells that are written already, and save the ``data`` behind them."""
        self.save(name, shown if data is None else data)
        self._show_cells(shown, caption, note, self.simulated, ranked=False)

    def figure(self, name: str, caption: str, figure: Figure, is_map: bool = False) -> None:
        """Show a figure."""
        self.show(described(figure, name, is_map=is_map), caption)

    def key_figure(self, name: str, caption: str, figure: Figure, is_map: bool = False, fill: bool = False) -> None:
        """Show a figure with no number."""
        self.show(described(figure, name, is_map=is_map, place="fill" if fill else "key"), caption)

    def bullets(self, items: Iterable[str]) -> None:
        """Show a list."""
        self._display(blocks.bullets(list(items)))

    def front(self, html: str) -> None:
        """Show the title block, followed by HTML that is escaped already."""
        self._page_one(Markup(html))

    def page_one(
        self,
        *,
        headline: str,
        findings: Sequence[str],
        figure: Figure,
        caption: str,
        trust: Sequence[str],
        limits: Sequence[str],
        is_map: bool = True,
    ) -> None:
        """Show the summary."""
        said = Summary(list(findings), headline, list(trust), list(limits))
        self.summary(said, described(figure, "summary", is_map=is_map), caption)

    @contextmanager
    def part(self, name: str, title: str, simulated: bool) -> Iterator[str]:
        """What is shown inside is also rendered by itself. Gives its name."""
        part = self._new_part(name, title, simulated)
        with self._in_part(part, simulated):
            yield part["name"]

    def save(self, name: str, data: pd.DataFrame) -> None:
        """Save a table as it is."""
        self._keep(Record(tables={name: data}))

    def hand_over(self, name: str, data: pd.DataFrame) -> None:
        """Save a table for a later model."""
        self._keep(Record(private={name: data}))

    def layer(self, name: str, shapes: gpd.GeoDataFrame, values: pd.DataFrame) -> None:
        """Save polygons with their values."""
        self._keep(Record(layers={name: shapes.join(values)}))

    def estimates(self, quantity: str, estimator: str, level: str, table: pd.DataFrame) -> None:
        """Add rows to ``estimates.csv``."""
        record = Record()
        record.add_estimates(quantity, estimator, level, table)
        self._keep(record)
