"""Loading and checking the survey and antenatal results of the joint map."""

from dataclasses import replace

from prevatlas.data.areas import AreaData, area_data
from prevatlas.data.subject import Context
from prevatlas.errors import InputError
from prevatlas.files.columns import find_column
from prevatlas.notes import NoteKind, as_notes
from prevatlas.runs.format import read_summary
from prevatlas.settings.joint import JointInputs, SharedComponentSettings
from prevatlas.settings.load.direct_estimates import from_table
from prevatlas.settings.load.earlier_runs import from_run
from prevatlas.settings.sources import AreaFacts


def load(settings: SharedComponentSettings) -> JointInputs:
    """The area table, from the input run or else from its file, joined to its map."""
    anc: str | dict[str, str] = "anc"
    if settings.input_dir:
        read_summary(settings.input_dir, "nonresponse")  # refuses a run of any other method
        direct = from_run(settings.input_dir, settings, "area_table")
        if settings.boundaries:
            direct = replace(direct, boundaries=settings.boundaries.read())
    elif settings.area_table:
        direct = from_table(settings.area_table, settings.boundaries, settings)
        anc = settings.area_table.anc
    else:
        raise InputError("The joint map needs an 'area_table', or a non-response analysis as its 'input'.")
    if not direct.context.high_is_good:
        direct = replace(direct, context=direct.context.over(Context(indicator="HIV prevalence")))
    direct = direct.with_covariates(settings.covariate_table, settings.covariates)

    areas = area_data(direct.table, direct.boundaries, anc=anc, covariates=settings.covariates, **direct.columns)
    populations, target, notes = direct.totals(settings.populations, settings.benchmark)
    options = settings.model_dump(include={"covariates", "covariate_form", "chains", "draws", "seed"})
    options |= direct.columns
    options["anc"] = anc
    options["priors"] = settings.priors.model_dump(exclude_none=True)
    return JointInputs(
        areas=areas,
        populations=populations,
        context=direct.context,
        likelihoods=_likelihoods(settings.likelihood, areas),
        notes=[*direct.notes, *notes],
        table=direct.marked(),
        boundaries=direct.boundaries,
        options=options,
        target=target,
        threshold=settings.threshold or direct.default_threshold(areas),
    )


def _likelihoods(asked: str, areas: AreaData) -> list[str]:
    """The likelihoods that the data allow, with the one asked for first. It is an error if they do not allow that."""
    allowed = []
    if areas.has_variances:
        as_counts = asked == "binomial" or (asked != "known_variance" and areas.has_few_cases)
        allowed.append("binomial" if as_counts else "known_variance")
    has_zero = any((rates.estimate == 0).any() for rates in areas.rates.values())
    if not has_zero:
        allowed.append("published")
    if not allowed or asked not in ("auto", *allowed):
        raise InputError(
            "The published likelihood cannot take an estimate of zero, and known_variance needs a standard "
            "error, interval or number tested for every estimate. Add those, or change 'likelihood'."
        )
    return sorted(allowed, key=lambda name: name != asked)


def check(settings: SharedComponentSettings) -> list[str]:
    """Notes on the area table, and any cautions on what goes with it."""
    if not settings.input_dir:
        inputs = settings.load()
        cautions = [note for note in as_notes(inputs.notes, NoteKind.FILE) if note.severity]
        return [*inputs.areas.notes, *cautions]
    # The areas of the other tables can be matched only once the input has run.
    if settings.populations:
        count = settings.populations.count
        _require_columns(settings.populations, [count] if isinstance(count, str) else list(count.values()))
    if settings.covariate_table:
        _require_columns(settings.covariate_table, settings.covariates)
    return []


def _require_columns(source: AreaFacts, names: list[str]) -> None:
    """Refuse a table that lacks its column of areas, or one of these."""
    table = source.read()
    for name in (source.area, *names):
        find_column(table, name)
