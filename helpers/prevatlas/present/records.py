"""What each kind of result leaves in its run folder, for the index, the brief and later models.

This is kept apart from what a report shows, so that deleting a table or a figure takes nothing from a later run.
"""

from functools import singledispatch
from typing import Any

import pandas as pd

from prevatlas.data.subject import Typical
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.tally import NOTABLE_LOSS
from prevatlas.methods.areas import AreaEstimates, direct_areas
from prevatlas.methods.disclosure import coarsened, require_enough, too_few, withheld_rates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.districts.towns import AS_SAMPLED, NEEDS_SHARE, TESTED_AS_SAMPLED, unbalanced
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.methods.lag.case import LagCase
from prevatlas.methods.lag.fit import LAG, within_bounds
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.notes import Note, NoteKind, scoped, without_kind
from prevatlas.present import cells, names
from prevatlas.present.findings.of_geoadditive import covariates_caution
from prevatlas.present.folder import Record
from prevatlas.present.surface import Surface
from prevatlas.present.tables import of_areas
from prevatlas.present.tables.of_geoadditive import link_scale
from prevatlas.present.tables.of_nonresponse import overall_by_method
from prevatlas.present.tables.of_risk_factors import ratios_by_label
from prevatlas.present.withholding import publishable
from prevatlas.settings.districts import DistrictInputs


@singledispatch
def record_of(result: object, **facts: Any) -> Record:
    """The record of a result. Each kind takes the ``facts`` that its function below names."""
    raise InputError(f"report.record does not know a {type(result).__name__}. Give it a fit's by_area(), or a table.")


@record_of.register
def _table(table: pd.DataFrame, name: str) -> Record:
    """A table that is saved but not shown."""
    return Record(tables={name: publishable(table)})


@record_of.register
def _areas(
    estimates: AreaEstimates,
    threshold: float | None = None,
    populations: pd.Series | None = None,
    more: pd.DataFrame | None = None,
) -> Record:
    """The areas' estimates and their layer; with a ``threshold``, also their ranks, people and regions."""
    record = Record(notes=list(estimates.warnings))
    estimator = estimates.settings["estimator"]
    table = estimates.table
    if threshold is not None:
        table = of_areas.areas(estimates, threshold, populations).reindex(table.index)
        record.handover = {"threshold": threshold, "averaged_over": estimates.settings.get("averaged_over")}
        record.handover["is_target"] = not isinstance(threshold, Typical)
    table = publishable(table)
    if "people_estimate" in table:
        record.add_estimates("people affected", estimator, "area", cells.with_prefix(table, "people_"))
    record.add_estimates(estimates.settings["quantity"], estimator, "area", table)
    if estimates.boundaries is None:
        record.tables["by_area"] = table
        return record
    record.layers["areas"] = estimates.boundaries.polygons.join(table if more is None else table.join(more))
    if threshold is not None:
        _add_totals(record, estimates, threshold, populations)
    return record


def _add_totals(record: Record, estimates: AreaEstimates, threshold: float, populations: pd.Series | None) -> None:
    totals = of_areas.totals(estimates, threshold, populations)
    if totals is None:
        return
    count = len(totals) - (populations is not None)  # the last row is then for all areas
    quantities = {estimates.settings["quantity"]: totals}
    if populations is not None:
        quantities["people affected"] = cells.with_prefix(totals, "people_")
    for quantity, table in quantities.items():
        record.add_estimates(quantity, estimates.settings["estimator"], "region", table.iloc[:count])
        record.add_estimates(quantity, estimates.settings["estimator"], "national", table.iloc[count:])
    found = of_areas.regions_of(estimates, populations)
    if found:
        shapes = found[0].to_geodataframe()[["geometry"]]
        record.layers["regions"] = shapes.join(pd.DataFrame(totals).iloc[:count].infer_objects().rename_axis("area"))


@record_of.register
def _direct(survey: Survey, overall: pd.DataFrame, by_area: pd.DataFrame | None) -> Record:
    """A survey's direct estimates, overall and by area."""
    hides_people = bool(survey.weight and by_area is not None and by_area.n[by_area.withheld].any())
    record = Record(notes=list(overall.attrs["warnings"]))
    shown = publishable(overall)
    record.add_estimates("prevalence", "direct", "national", coarsened(shown) if hides_people else shown)
    if by_area is None:
        return record
    record.notes += _notes_by_area(overall, by_area)
    own = by_area.drop(columns="positive") if hides_people else by_area
    return record + _areas(direct_areas(own, survey, "direct"))


def _notes_by_area(overall: pd.DataFrame, by_area: pd.DataFrame) -> list[Note]:
    """The areas' own account of their rows, if they lose people whom the overall figure has.

    It is no caution where it adds little to one about the overall figure.
    """
    notes = by_area.attrs.get("warnings", [])
    others = list(without_kind(notes, NoteKind.LOSS))
    further_loss = 1 - by_area.n.sum() / overall.n.sum()
    if further_loss == 0:
        return others
    is_said = any(note.kind == NoteKind.LOSS and note.severity for note in overall.attrs["warnings"])
    if is_said and further_loss <= NOTABLE_LOSS:
        return [*others, *(Note(note.body, note.kind) for note in notes if note.kind == NoteKind.LOSS)]
    return notes


@record_of.register
def _area_model(fit: AreaModelFit, inputs: DistrictInputs) -> Record:
    """The survey's own national figure, and its direct estimates by area for a trend."""
    rates = fit.data.rates["survey"]
    direct = {"survey": rates.estimate, "survey_tested": rates.effective_n, "n": rates.people}
    table = pd.DataFrame(direct).assign(survey_withheld=withheld_rates(rates))
    table = table.join(fit.data.covariates.drop(columns="population", errors="ignore"))
    if AS_SAMPLED in inputs.table:
        table = table.join(inputs.table.set_index(inputs.options["area"])[[AS_SAMPLED, TESTED_AS_SAMPLED]])
    if unbalanced(inputs.table):
        table[NEEDS_SHARE] = 1
    if inputs.populations is not None:
        table["population"] = inputs.populations
    record = Record(private={"direct_areas": table})
    target = inputs.target
    record.handover = {"national": target[:2] if target else None, "whole_map": bool(target and target.whole_map)}
    if inputs.national is not None and "effective_n" in inputs.national:  # an input run has stated its own
        record.add_estimates("prevalence", "direct", "national", inputs.national.to_frame().T)
    return record


@record_of.register(dict)
def _trend(
    years: dict[str, AreaEstimates], change: pd.DataFrame, period: tuple[str, str], populations: dict[str, pd.Series]
) -> Record:
    """Every year of an area model, and the change over the ``period``."""
    start, end = period
    record = Record(handover={"period": period})
    record.add_estimates("change in prevalence", "area model", "area", change)
    overall = of_areas.overall_change(years, period, populations)
    if overall is not None:
        quantities = {start: f"prevalence in {start}", end: f"prevalence in {end}", "change": "change in prevalence"}
        for row, quantity in quantities.items():
            record.add_estimates(quantity, "area model", "national", overall.loc[[row]].set_axis(["All areas"]))
    for year, estimates in years.items():
        record.add_estimates(f"prevalence in {year}", "area model", "area", estimates.table)
        record.notes += estimates.warnings
    boundaries = years[end].boundaries
    assert boundaries
    record.layers["changes"] = boundaries.polygons.join(publishable(of_areas.changes(years, change, period)))
    record.layers["areas"] = boundaries.polygons.join(years[end].table)
    return record


@record_of.register
def _joint_map(
    fit: SharedComponentFit, estimates: AreaEstimates, threshold: float, populations: pd.Series | None
) -> Record:
    """Its areas, with the clinics' smoothed values and the two components in their layer."""
    record = _areas(estimates, threshold, populations, more=fit.anc_areas.add_prefix("anc_").join(fit.components))
    record.handover["likelihood"] = fit.settings["likelihood"]
    return record


@record_of.register
def _correction(result: NonresponseAdjustment, clinics: pd.DataFrame | None = None) -> Record:
    """The overall figures and the corrected areas; and for the joint map and the area model, all areas unsuppressed."""
    require_enough(result.flow.tested)
    record = _overall_corrections(result)
    record.handover = {
        "notes": [
            "The survey estimates are doubly robust ones, corrected for non-response, with design-based variances."
        ],
        "default_threshold": result.round_threshold(),
    }
    if result.areas.empty:
        return record
    record += _areas(result.by_area())
    if result.survey.boundaries is None:
        return record
    facts = pd.DataFrame() if clinics is None else clinics.filter(regex="^(?!anc)")
    record.private["direct_areas"] = result.area_table().assign(**facts)
    if clinics is not None:
        table = result.for_joint_map().rename_axis("area")
        record.private["area_table"] = table.rename(columns={"withheld": "survey_withheld"}).join(clinics)
        shown = clinics.assign(anc=clinics.anc.mask(too_few(clinics.anc_tested)))
        record.tables["area_table"] = publishable(table).drop(columns=["n", "withheld"]).join(shown)
    return record


def _overall_corrections(result: NonresponseAdjustment) -> Record:
    national = overall_by_method(result)
    what_if = result.sensitivity
    if result.hides_people:
        national = coarsened(national)
        what_if = coarsened(what_if)
    record = Record()
    for method in national.index:
        record.add_estimates(
            "prevalence", names.CORRECTIONS[method].lower(), "national", national.loc[[method]].set_axis(["All"])
        )
    record.add_estimates(
        "correction for non-response", "doubly robust", "national", result.correction.to_frame("All").T
    )
    record.add_estimates("prevalence if the untested differ", "doubly robust", "odds ratio", what_if)
    return record


@record_of.register
def _logistic(fit: LogisticFit) -> Record:
    """The odds ratios of a model with main effects."""
    ratios = ratios_by_label(fit)
    record = Record()
    record.add_estimates("odds ratio", "main effects", "term", ratios[~ratios.penalised])
    return record


@record_of.register
def _geoadditive(fit: GeoadditiveFit) -> Record:
    """The coefficients of a model with covariates."""
    record = Record(notes=list(scoped("With covariates", fit.warnings)))
    table = publishable(fit.coefficients).query("not penalised").rename(fit.labels)
    record.add_estimates(link_scale(fit), "geoadditive model", "term", table)
    return record


@record_of.register
def _surface(predicted: Surface, covariates_gain: pd.Series | None = None) -> Record:
    """The surface as a GeoTIFF, with what a brief says of it; and a caution if the map's covariates make it worse."""
    fit = predicted.fit
    record = Record(notes=[*scoped("Map", fit.warnings), *covariates_caution(fit, covariates_gain)])
    if not predicted.cells.far.all():
        record.surface = predicted.map.raster(predicted.cells, fit.predictor.finest_side)
    low, high = predicted.usual_range()
    record.handover["surface"] = {"low": low, "high": high, "threshold": predicted.threshold, "is_rate": fit.is_rate}
    return record


@record_of.register
def _lag(case: LagCase) -> Record:
    """The coefficients of the fit that findings rest on, without a spatial lag that is at its limit."""
    record = Record(notes=case.warnings)
    fit = case.sound_fit
    if case.sound and fit:
        table = case.shown(within_bounds(fit.coefficients, fit.lag_limit)).drop([LAG] if case.is_at_limit else [])
        record.add_estimates(f"coefficient: {case.title}", case.sound, "term", table)
    return record
