"""Proposing a table's sample design: its clusters, strata and weights."""

import pandas as pd

from prevatlas.drafting.headers import best_for, has_role, numbers_in, one_of
from prevatlas.drafting.outline import Outline, Proposal, option, question
from prevatlas.errors import some

_NEARLY_ALL = 0.9


def propose_design(table: pd.DataFrame, place: list[str], is_counts: bool) -> Outline:
    """Propose ``cluster``, ``stratum`` and ``weight``. ``place`` lists the columns of positions, if there are any."""
    design: Outline = {}
    clusters = best_for("cluster", table.columns)
    sites = best_for("site", table.columns)
    if clusters:
        design["cluster"] = one_of(clusters, "clusters")
    elif sites and not place and not is_counts:  # sites may share a name, so positions tell them apart better
        design["cluster"] = Proposal(max(sites, key=lambda name: table[name].nunique()), "its header suggests sites")
    elif place or is_counts:
        design["cluster"] = option("COLUMN", f"without it, each {'position' if place else 'row'} is a cluster")
    else:
        design["cluster"] = question("which column holds the clusters? Write null if people were sampled one by one.")
    strata = best_for("stratum", table.columns)
    if strata:
        design["stratum"] = one_of(strata, "strata")
    cluster = design["cluster"]
    has_clusters = cluster.is_on and not cluster.is_question
    design["weight"] = _weight(table, [cluster.value] if has_clusters else place, is_counts)
    return design


def _weight(table: pd.DataFrame, cluster: list[str], is_counts: bool) -> Proposal:
    """Propose the sampling weights. A column that is called just "weight" may be that of a child."""
    numeric = [name for name in table if numbers_in(table, name) is not None]
    certain = best_for("weight", numeric)
    if certain:
        return one_of(certain, "sampling weights")
    doubtful = [name for name in best_for("any_weight", numeric) if "kg" not in name.lower()]
    if not doubtful and best_for("stratum", table.columns):
        return question("which column holds the weights? A sample with strata usually has them. Write null for none.")
    if not doubtful:
        return option("COLUMN", "no header suggests sampling weights, so all people count equally")
    if len(doubtful) > 1:
        return question(f"which column holds sampling weights? It may be {some(doubtful, 8)}. Write null for none.")
    name = doubtful[0]
    if is_counts:
        return Proposal(name, "its header suggests weights, and a site has no body weight")
    if cluster and (table.groupby(cluster)[name].nunique() <= 1).mean() > _NEARLY_ALL:
        return Proposal(name, "its header suggests weights, and a cluster's people share one")
    if any(has_role(other, "height") for other in table):
        return option(name, "beside a height, this seems to be the weight of the body")
    return question(f"is '{name}' a sampling weight? Write its name, or null if it is the weight of the body.")
