"""What reports call the methods, models and terms that the code knows by short keys."""

from prevatlas.present import words

LAG_METHODS = {"ols": "OLS", "probit": "Probit", "2sls": "2SLS", "ml": "Maximum likelihood"}
CORRECTIONS = {
    "unweighted": "Unweighted",
    "survey_weighted": "Survey weights",
    "ipw": "Inverse probability",
    "imputed": "Imputed",
    "doubly_robust": "Doubly robust",
}
SOUND_CORRECTION = "doubly_robust"
PROBITS = {"consent": "Consent to the test", "status": "Status among the tested"}
LIKELIHOODS = {"known_variance": "Known variances", "binomial": "Binomial counts", "published": "As published"}
SOURCES = {"survey": "Survey", "anc": "Antenatal"}
KERNELS = {
    "exponential": "Exponential",
    "gaussian": "Gaussian",
    "spherical": "Spherical",
    "matern": "Matérn",
    "circular": "Circular",
    "inverse_multiquadratic": "Inverse multiquadratic",
    "thin_plate": "Thin plate",
}
SCENARIOS = {
    "no_covariates": "No covariates, τ estimated",
    "estimated": "With covariates, τ estimated",
    "max_distance": "With covariates, τ the largest distance",
}
HYPERPARAMETERS = {
    "sd": "SD of the areas' log odds",
    "spatial_share": "Share of that which neighbours have in common",
    "sd_change": "SD of their change over five years",
    "spatial_share_change": "Share of the change that neighbours have in common",
    "kappa": "κ",
    "kappa_squared": "κ²",
    "sd_shared": "SD of the shared field",
    "sd_anc_excess": "SD of the antenatal excess",
    "sd_heterogeneity": "SD of area noise",
    "sd_heterogeneity_survey": "SD of area noise, survey",
    "sd_heterogeneity_anc": "SD of area noise, antenatal",
    "sd_residual_survey": "Residual SD, survey",
    "sd_residual_anc": "Residual SD, antenatal",
}
NO_AREAS = "No boundaries or area column were given, so there are no estimates by area."
_FOURTHS = {"2": "second", "3": "third", "4": "highest"}


def readable(name: object) -> str:
    """A column's name as words."""
    return words.capital(str(name).replace("_", " "))


def area_term(term: str) -> str:
    """A coefficient of the joint map, such as ``poverty[Q2]``."""
    name, _, fourth = term.rpartition("[Q")
    if name:
        return f"{readable(name)}: {_FOURTHS[fourth[0]]} fourth against lowest"
    return term if term == "Intercept" else f"{readable(term)}, per standard deviation"


def formula_term(term: str) -> str:
    """A term of a formula, such as ``sex[T.female]``, for which no model gives a label."""
    return " × ".join(readable(part.replace("[T.", ": ").rstrip("]")) for part in term.split(":"))
