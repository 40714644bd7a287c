"""The scenarios, run many times and summarised with Monte Carlo errors.

A *trial* simulates one survey from a seed, analyses it, and scores the results against the truth. A *scenario* is a
trial with its settings. The study repeats each scenario with many seeds, and holds the mean coverage and the rate of
false positives against their targets.
"""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from prevatlas.errors import InputError, require_choice
from prevatlas.methods.threads import one_thread
from prevatlas.notes import DataWarning
from prevatlas.simulation import district_trials as hard
from prevatlas.simulation.scoring import CHECK, RECOMMENDED, Row
from prevatlas.simulation.trials import (
    decay_rates,
    districts,
    fine_districts,
    raised_patch,
    refusal_and_joint_map,
    spatial_lag,
    surface,
)

COVERAGE_TARGET = (0.93, 0.97)
FALSE_POSITIVE_TARGET = (0.03, 0.07)
FALSE_ALARM_TARGET = (0.0, 0.01)
_SEEDS_PER_STUDY = 1_000_000
_ROUNDING_ERROR = 1e-12


class Scenario(NamedTuple):
    """One situation in which the methods are tried.

    Attributes:
        title: its heading in the report.
        trial: simulates and scores one survey, from a seed.
        fair: whether the recommended methods' assumptions hold, so that the targets apply.
        targets: any that a quantity has in place of the usual one. An area chosen for being extreme, for one, cannot
            be covered 95% of the time.
    """

    title: str
    trial: Callable[[int], Iterable[Row]]
    fair: bool = True
    targets: Mapping[str, tuple[float, float]] = MappingProxyType({})


SCENARIOS = {
    "no_pattern": Scenario("Cluster effects, no spatial pattern", spatial_lag),
    "true_lag": Scenario("A true spatial lag of 0.5, with cluster effects", partial(spatial_lag, rho=0.5)),
    "faster_decay": Scenario(
        "A true spatial lag of 0.5, whose weights fade as 1/d²", partial(decay_rates, alpha=2.0, rho=0.5)
    ),
    "strong_lag": Scenario(
        "A true spatial lag of 0.85, with the paper's weights", partial(decay_rates, alpha=1.0, rho=0.85)
    ),
    "raised_patch": Scenario("A flat map, without and with one raised patch", raised_patch),
    "surface": Scenario("A smooth surface, with DHS's displacement", partial(surface, published=True)),
    "unequal_weights": Scenario("Very unequal weights", partial(surface, weight_spread=0.7)),
    "hot_spots": Scenario(
        "Sharp hot spots, and five times DHS's displacement",
        partial(surface, hot_spots=True, displacement=5.0),
        fair=False,
    ),
    "fine_districts": Scenario("A map of 130 districts, with towns oversampled", fine_districts),
    "districts": Scenario("Two surveys of a changing surface, by district", districts),
    "rare_districts": Scenario(
        "A rare outcome (0.4%) in 130 districts", hard.rare_outcome, targets={"District prevalence": (0.9, 1)}
    ),
    "capital": Scenario(
        "A capital at 5% in a country at 2%",
        hard.capital,
        targets={"The capital": (0.85, 1), "The other districts": (0.93, 1)},
    ),
    "one_district_changes": Scenario(
        "One of 44 districts doubles its odds",
        hard.one_district_changes,
        targets={"Change in that district": (0.75, 1), "Change in the others": (0.93, 1)},
    ),
    "no_change": Scenario(
        "No change in any of 44 districts", hard.no_change, targets={"Any district named as changed": (0, 0.1)}
    ),
    "towns": Scenario("312 districts, with higher odds in towns", hard.towns),
    "skipped_regions": Scenario(
        "Three adjoining regions not sampled",
        hard.skipped_regions,
        targets={"Their total": (0.9, 1), "National total": (0.9, 1)},
    ),
    "common_outcome": Scenario(
        "A common outcome (93%), with district effects", hard.common_outcome, targets={"District prevalence": (0.92, 1)}
    ),
    "refusal": Scenario("Refusal that depends on characteristics", partial(refusal_and_joint_map, published=True)),
    "refusal_by_place": Scenario(
        "Non-testing that rises from 15% to 39% with a district's prevalence",
        partial(refusal_and_joint_map, joint=False, refusal=0, refusal_by_place=0.85),
    ),
    "rare": Scenario("A rare outcome (1%)", partial(refusal_and_joint_map, prevalence=0.01)),
    "hidden_refusal": Scenario(
        "Refusal that depends on status itself",
        partial(refusal_and_joint_map, joint=False, refusal_by_status=0.3),
        fair=False,
    ),
}


def _one(task: tuple[str, int]) -> list[tuple]:
    """Run one scenario with one seed."""
    scenario, seed = task
    with one_thread(), warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            return [(scenario, seed, *row) for row in SCENARIOS[scenario].trial(seed)]
        except InputError:  # a survey that a method refuses is counted, as a shortfall in "surveys"
            return []


def run_study(scenarios: Sequence[str], surveys: int, seed: int = 1, jobs: int | None = None) -> pd.DataFrame:
    """Run each scenario on so many surveys, and give one row for each survey, quantity and method.

    Each survey has its own seed, so the number of processes, ``jobs``, changes nothing.
    """
    for name in scenarios:
        require_choice("scenario", name, SCENARIOS)
    tasks = [(name, _SEEDS_PER_STUDY * seed + number) for name in scenarios for number in range(surveys)]
    rows = []
    with ProcessPoolExecutor(jobs or os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        for result in tqdm(pool.map(_one, tasks), desc="Surveys", total=len(tasks), leave=False, mininterval=10):
            rows += result
    return pd.DataFrame(rows, columns=["scenario", "seed", *Row._fields])


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Give the bias, RMSE, coverage and false positives of each method, each with its Monte Carlo error, ``_mc_error``.

    Where a target applies there is a ``verdict``. A rate that is outside its target by less than two Monte Carlo errors
    is ``unclear``.
    """
    grouped = results.groupby(["scenario", "quantity", "method", "role"], sort=False)
    columns = {"bias": "error", "rmse": "squared_error", "coverage": "covered", "false_positives": "rejected"}
    table = pd.DataFrame({"surveys": grouped.size()})
    for name, column in columns.items():
        table[name] = grouped[column].mean()
        table[f"{name}_mc_error"] = grouped[column].sem()
    table["rmse"] = np.sqrt(table.rmse)
    table["rmse_mc_error"] /= 2 * table.rmse  # the delta method, for a square root
    table["verdict"] = [_verdict(row) for row in table.reset_index().itertuples()]
    return table


def _verdict(row: Any) -> str:
    """Hold one row of the summary against its target. The verdict is empty where none applies."""
    is_coverage = pd.notna(row.coverage)
    if row.role == CHECK:
        low, high = FALSE_ALARM_TARGET
    elif row.role == RECOMMENDED and SCENARIOS[row.scenario].fair:
        usual = COVERAGE_TARGET if is_coverage else FALSE_POSITIVE_TARGET
        low, high = SCENARIOS[row.scenario].targets.get(row.quantity, usual)
    else:
        return ""

    rate = row.coverage if is_coverage else row.false_positives
    error = row.coverage_mc_error if is_coverage else row.false_positives_mc_error
    if not error > 0:  # every survey gave the same, so take the binomial error of the nominal rate
        error = np.sqrt(0.05 * 0.95 / row.surveys)
    outside = max(low - rate, rate - high)
    if outside <= _ROUNDING_ERROR:
        return "met"
    if outside < 2 * error:
        return "unclear"
    too_cautious = rate > high if is_coverage else rate < low
    return "missed: too cautious" if too_cautious else "missed: too confident"
