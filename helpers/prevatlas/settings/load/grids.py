"""Reading a population grid, and its values at a survey's locations."""

import pandas as pd

from prevatlas.data.layers import LayerSource, is_raster, layer_at
from prevatlas.data.population import PopulationGrid, population_grid
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, some
from prevatlas.files.columns import find_column, match_column
from prevatlas.files.geodata import read_geodata
from prevatlas.files.tables import as_stated, read_table
from prevatlas.methods.direct import direct_table
from prevatlas.notes import NoteKind
from prevatlas.settings.grids import GridSource, Layer


def read(source: GridSource, survey: Survey) -> PopulationGrid:
    """The grid, from a raster or a table of cells, laid over the survey's map."""
    blank_codes = {"people": source.nodata}
    if is_raster(source.file):
        cells = source.file
    else:
        options = source.model_dump(include={"sheet", "encoding", "decimal", "missing"})
        table = read_table(source.file, **options, keep_totals=True)
        blank_codes |= dict.fromkeys(table.columns, source.nodata)
        cells = table
    blank_codes |= {name: layer.nodata for name, layer in source.covariates.items()}
    return population_grid(
        cells,
        survey,
        covariates={name: _opened(layer) for name, layer in source.covariates.items()},
        urban_share=_urban_shares(source, survey),
        nodata={name: code for name, code in blank_codes.items() if code is not None},
        **source.model_dump(include={"density", "people", "x", "y", "crs"}),
    )


def _opened(layer: Layer) -> LayerSource:
    """A covariate's polygons, read as its settings say; or else the path of its GeoTIFF."""
    if is_raster(layer.file):
        return layer.file
    polygons = read_geodata(layer.file, layer=layer.layer, encoding=layer.encoding, shape="Polygon")
    polygons, _ = as_stated(polygons, layer.missing, blanks={}, filters={})
    return polygons


def _urban_shares(source: GridSource, survey: Survey) -> pd.Series | None:
    """The share of each area's people who live in towns, from a table or from the survey, if asked for.

    The survey's shares are weighted, and an area that it did not sample takes the overall share.
    """
    if not (source.urban_share and survey.boundaries):
        return None
    if source.urban_share != "survey":
        return source.urban_share.load(survey.boundaries)
    residence = survey.column("residence").astype("str").str.casefold()
    other_levels = set(residence.dropna()) - {"urban", "rural"}
    if other_levels:
        raise InputError(f"'residence' must be urban or rural, not {some(sorted(other_levels))}. Rename its levels.")
    survey = survey.assign(_urban=residence.map({"urban": 1.0, "rural": 0.0}))
    overall, _ = direct_table(survey, "_urban")
    areas, _ = direct_table(survey, "_urban", survey.area)
    return areas.estimate.fillna(overall.estimate.iloc[0])


def measured(source: GridSource, survey: Survey) -> Survey:
    """The survey, with the grid's values for ``at_sites`` and for each layer that it has no column for."""
    lacking = [name for name in source.covariates if not match_column(survey.frame, name) and survey.crs]
    needs_cells = set(source.at_sites) - set(source.covariates)
    grid = read(source, survey) if needs_cells else None
    for name in dict.fromkeys([*lacking, *source.at_sites]):
        if grid and name in needs_cells:
            by_location = grid.at(survey)[find_column(grid.cells, name)]
        elif survey.crs is None:
            raise InputError(f"The layer '{name}' cannot be read at positions with no 'crs'. Give it.")
        else:
            layer = source.covariates[name]
            by_location = pd.Series(layer_at(name, _opened(layer), survey.locations, survey.crs, layer.nodata))
        column = match_column(survey.frame, name) or name
        survey = survey.assign(**{column: by_location.reindex(survey.design.location).to_numpy()})
        survey.note(f"The survey's '{name}' is read from the grid, at each location.", kind=NoteKind.GRID)
    return survey
