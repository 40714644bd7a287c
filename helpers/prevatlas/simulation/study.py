"""The scenarios, run many times and summarised with Monte Carlo errors."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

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


class Scenario(NamedTuple):
    """``fair`` says that the recommended methods' assumptions hold, so that the targets apply. ``targets`` holds any
    that a quantity has in place of the usual one: an area chosen for being extreme cannot be covered 95% of the time.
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
    with one_thread(), warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            return [(*task, *row) for row in SCENARIOS[task[0]].trial(task[1])]
        except InputError:  # a survey that a method refuses is counted, as a shortfall in "surveys"
            return []


def run_study(scenarios: Sequence[str], surveys: int, seed: int = 1, jobs: int | None = None) -> pd.DataFrame:
    """One row per survey, quantity and method. Each survey has its own seed, so ``jobs`` changes nothing."""
    for name in scenarios:
        require_choice("scenario", name, SCENARIOS)
    tasks = [(name, 1_000_000 * seed + k) for name in scenarios for k in range(surveys)]
    with ProcessPoolExecutor(jobs or os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        results = tqdm(pool.map(_one, tasks), "Surveys", len(tasks), leave=False, mininterval=10)
        return pd.DataFrame([row for rows in results for row in rows], columns=["scenario", "seed", *Row._fields])


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Bias, RMSE, coverage and false positives, each with a ``_mc_error``, and a ``verdict`` where a target applies.

    A rate outside its target by less than two Monte Carlo errors is ``unclear``.
    """
    grouped = results.groupby(["scenario", "quantity", "method", "role"], sort=False)
    columns = {"bias": "error", "rmse": "squared_error", "coverage": "covered", "false_positives": "rejected"}
    table = pd.DataFrame({"surveys": grouped.size()})
    for name, column in columns.items():
        table[name], table[f"{name}_mc_error"] = grouped[column].mean(), grouped[column].sem()
    table["rmse"] = np.sqrt(table.rmse)
    table["rmse_mc_error"] /= 2 * table.rmse
    rate = table.coverage.fillna(table.false_positives)
    error = table.coverage_mc_error.fillna(table.false_positives_mc_error)
    error = error.where(error > 0, np.sqrt(0.05 * 0.95 / table.surveys))
    targets = [_target(key[0], key[1], key[3], is_coverage) for key, is_coverage in table.coverage.notna().items()]
    low, high = np.transpose(targets)
    is_check = table.index.get_level_values("role") == CHECK
    outside = np.maximum(low - rate, rate - high)
    too_safe = np.where(table.coverage.notna(), rate > high, rate < low)
    applies = [role == RECOMMENDED and SCENARIOS[scenario].fair for scenario, _, _, role in table.index]
    verdict = np.select(
        [outside <= 1e-12, outside < 2 * error, too_safe],
        ["met", "unclear", "missed: too cautious"],
        "missed: too confident",
    )
    return table.assign(verdict=np.where(is_check | applies, verdict, ""))


def _target(scenario: str, quantity: str, role: str, is_coverage: bool) -> tuple[float, float]:
    if role == CHECK:
        return FALSE_ALARM_TARGET
    return SCENARIOS[scenario].targets.get(quantity, COVERAGE_TARGET if is_coverage else FALSE_POSITIVE_TARGET)
