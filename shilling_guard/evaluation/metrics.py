"""How well a verdict matches the truth. A measure that does not apply is left out."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from shilling_guard.core.arrays import Floats
from shilling_guard.evaluation.attacks.injection import Injection
from shilling_guard.evaluation.verdict import Verdict

DETECTION = (
    "attackers",
    "flagged",
    "precision",
    "recall",
    "f1",
    "auc",
    "average_precision",
    "false_alarm_rate",
    "targets_named",
    "wrong_targets",
    "anomaly_precision",
    "anomaly_recall",
    "anomaly_f1",
    "seconds",
)
CLEANING = (
    "planted_found",
    "mean_shift_attacked",
    "mean_shift_cleaned",
    "shift_removed",
    "innocents_flagged",
    "innocent_ratings_kept",
)
_PAIR = ["user", "item"]


def account_metrics(verdict: Verdict, truth: Floats) -> dict[str, float]:
    """Over the accounts whose truth is known. A detector with only flags is ranked by its flags."""
    from sklearn.metrics import average_precision_score, roc_auc_score

    labelled = ~np.isnan(truth)
    attacker = truth[labelled] == 1
    measures: dict[str, float] = {"attackers": int(attacker.sum())}
    if verdict.flagged is not None:
        flagged = verdict.flagged[labelled]
        measures["flagged"] = int(flagged.sum())
        if not attacker.all():
            measures["false_alarm_rate"] = flagged[~attacker].mean()
        if attacker.any():
            measures |= _agreement(int((flagged & attacker).sum()), int(flagged.sum()), int(attacker.sum()))
    scores = verdict.flagged if verdict.scores is None else verdict.scores
    if scores is not None and attacker.any() and not attacker.all():
        given = scores[labelled].astype(float)
        ranks = rankdata(np.where(np.isnan(given), -np.inf, given))  # No score is the least suspicious.
        measures["auc"] = roc_auc_score(attacker, ranks)
        measures["average_precision"] = average_precision_score(attacker, ranks)
    return measures


def target_metrics(verdict: Verdict, targets: list[Any]) -> dict[str, float]:
    if verdict.targets is None:
        return {}
    named = set(verdict.targets)
    measures: dict[str, float] = {"wrong_targets": len(named - set(targets))}
    if targets:
        measures["targets_named"] = len(named & set(targets)) / len(targets)
    return measures


def anomaly_metrics(verdict: Verdict, planted: pd.DataFrame) -> dict[str, float]:
    """S against the ratings that were planted in genuine accounts."""
    if verdict.anomalies is None or planted.empty:
        return {}
    found, wanted = (set(zip(f["user"], f["item"], strict=True)) for f in (verdict.anomalies, planted))
    measures = _agreement(len(found & wanted), len(found), len(wanted))
    return {f"anomaly_{name}": value for name, value in measures.items()}


def attack_metrics(
    verdict: Verdict, attack: Injection, genuine: pd.DataFrame, cleaned: pd.DataFrame
) -> dict[str, float]:
    """What became of the ratings planted on the targets, and of the targets' mean rating."""
    ratings = attack.ratings
    planted = pd.MultiIndex.from_frame(
        ratings.loc[attack.planted & ratings["item"].isin(attack.targets), _PAIR]
    )
    cleaned = cleaned[cleaned["item"].isin(attack.targets)]
    found = ~planted.isin(pd.MultiIndex.from_frame(cleaned[_PAIR]))
    if verdict.anomalies is not None:
        found |= planted.isin(pd.MultiIndex.from_frame(verdict.anomalies[_PAIR]))
    measures = {"planted_found": float(found.mean())} if len(found) else {}
    if "rating" in ratings:
        before, attacked, after = (
            frame[frame["item"].isin(attack.targets)].groupby("item")["rating"].mean()
            for frame in (genuine, ratings, cleaned)
        )
        # Overshooting is no better than falling short, and a target that cleaning empties is not put right.
        shift, left = (attacked - before).abs(), (after - before).abs()
        measures["mean_shift_attacked"], measures["mean_shift_cleaned"] = (
            shift.mean(),
            left.fillna(shift).mean(),
        )
        if shift.any():
            measures["shift_removed"] = 1 - measures["mean_shift_cleaned"] / shift.mean()
    return measures


def event_metrics(flagged: pd.Index, event: Injection, cleaned: pd.DataFrame) -> dict[str, float]:
    """What became of a harmless event's people, and of the ratings that they gave in it."""
    given = event.ratings[event.planted].drop(columns="timestamp", errors="ignore")
    kept = given.merge(cleaned.loc[cleaned["item"].isin(given["item"]), given.columns].astype(given.dtypes))
    return {
        "innocents_flagged": flagged.isin(event.innocents).sum() / len(event.innocents),
        "innocent_ratings_kept": len(kept) / len(given),
    }


def _agreement(right: int, claimed: int, wanted: int) -> dict[str, float]:
    precision = right / claimed if claimed else np.nan
    return {"precision": precision, "recall": right / wanted, "f1": 2 * right / (claimed + wanted)}
