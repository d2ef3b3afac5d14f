"""A verdict as the tables that users read, with their own ids."""

import numpy as np
import pandas as pd

from shilling_guard.detection.campaigns.verdict import Verdict
from shilling_guard.results.reasons import reasons
from shilling_guard.tables.scale import Scale


def accounts_frame(
    verdict: Verdict, users: pd.Index, items: pd.Index, *, has_ratings: bool, judged: bool
) -> pd.DataFrame:
    """The most suspicious first."""
    frame = pd.DataFrame(
        {
            "user": users,
            "score": verdict.score,
            "flagged": verdict.flagged,
            "campaign": pd.arrays.IntegerArray(verdict.campaign.astype(np.int64), ~verdict.flagged),
            "reason": reasons(verdict, items, has_ratings=has_ratings, judged=judged),
        }
    )
    return frame.take(np.argsort(-verdict.score, kind="stable")).reset_index(drop=True)


def campaigns_frame(verdict: Verdict, items: pd.Index, scale: Scale) -> pd.DataFrame:
    aims = verdict.aims
    return pd.DataFrame(
        {
            "campaign": aims.campaign.astype(np.int64),
            "item": items.take(aims.item),
            "direction": pd.Index(["nuke", "push"]).take(aims.push.astype(np.intp)),
            "accounts": aims.accounts.astype(np.int64),
            "mean_with": scale.from_unit(aims.mean_with),
            "mean_without": scale.from_unit(aims.mean_without),
        }
    )
