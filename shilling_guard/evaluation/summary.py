"""From an evaluation's runs to means, confidence intervals and paired tests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from shilling_guard.evaluation.scenarios import Scenario

ATTACK_SETTINGS = list(Scenario._fields[:-1])
_COUNTS = ("targets", "attackers", "flagged", "wrong_targets")
_HIGH_IS_GOOD = ("precision", "recall", "f1", "auc", "named", "found", "removed", "kept", "ndcg_cleaned")
_LOW_IS_GOOD = ("alarm_rate", "wrong_targets", "seconds", "innocents_flagged", "_cleaned")


def tabulate(rows: list[dict[str, Any]], measures: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs and their summary."""
    dataset, setting = ["dataset"] * ("dataset" in rows[0]), ["detector", *ATTACK_SETTINGS]
    runs = pd.DataFrame(rows, columns=[*setting, "seed", *measures, "error", *dataset])
    runs = runs.astype(dict.fromkeys(["size", "filler", *measures], float))
    case = cases(runs)
    groups = runs.groupby([case, runs["detector"]], sort=False)
    means, spreads, counts = groups[measures].mean(), groups[measures].std(), groups[measures].count()
    figures = means.join(spreads.add_suffix("_sd"))[[name + end for name in measures for end in ("", "_sd")]]
    margins = spreads / np.sqrt(counts) * stats.t.ppf(0.975, (counts - 1).clip(lower=1))
    tests = {
        f"{name}_p": pd.concat({key: _against_the_best(some, name) for key, some in runs.groupby(case)})
        for name in measures
        if goodness(name, None)
    }
    parts = [
        groups[setting].first(),
        groups.size().rename("seeds"),
        figures,
        groups["error"].count().rename("errors"),
    ]
    parts += [margins.add_suffix("_ci"), pd.DataFrame(tests).reindex(means.index), groups[dataset].first()]
    summary = pd.concat(parts, axis=1).reset_index(drop=True)
    return runs.astype(dict.fromkeys(runs.columns.intersection(_COUNTS), "Int64")), summary.astype(
        {"targets": "Int64"}
    )


def cases(frame: pd.DataFrame) -> pd.Series:
    """A number for each table and attack setting, on which the detectors are compared."""
    keys = frame[[name for name in ("dataset", *ATTACK_SETTINGS) if name in frame]]
    return keys.astype(object).map(repr).groupby(list(keys), sort=False).ngroup()


def goodness(measure: str, direction: Any) -> int:
    """1 if more of a measure is better, -1 if less is, and 0 if it says nothing about the detector."""
    if measure.endswith("hit_ratio_cleaned") and direction == "nuke":
        return 1
    return 1 if measure.endswith(_HIGH_IS_GOOD) else -measure.endswith(_LOW_IS_GOOD)


def compared_measures(summary: pd.DataFrame) -> list[str]:
    return [name for name in summary if f"{name}_p" in summary and summary[name].notna().any()]


def _against_the_best(runs: pd.DataFrame, measure: str) -> pd.Series:
    """Two-sided p-values by detector, with Holm's correction for their number. The best has none."""
    sign = goodness(measure, runs["direction"].iloc[0])
    merit = sign * runs.pivot(index="seed", columns="detector", values=measure)
    p = pd.Series(np.nan, merit.columns)
    if len(means := merit.mean().dropna()) > 1:
        gaps = merit.rsub(merit[means.idxmax()], axis=0).drop(columns=means.idxmax())
        raw = gaps.apply(lambda gap: _paired(gap.dropna())).dropna().sort_values()
        p[raw.index] = (raw * np.arange(len(raw), 0, -1)).cummax().clip(upper=1)
    return p


def _paired(gaps: pd.Series) -> float:
    if len(gaps) < 2:
        return np.nan
    if np.ptp(gaps) < 1e-12:  # A t-test would be certain from two seeds, so the sign test stands in.
        return 1.0 if abs(gaps.mean()) < 1e-12 else 2.0 ** (1 - len(gaps))
    return float(2 * stats.t.sf(abs(gaps.mean() / gaps.sem()), len(gaps) - 1))
