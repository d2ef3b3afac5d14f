"""Why an account was flagged or not, in words that a moderator can pass on."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.accounts.evidence import KINDS
from shilling_guard.detection.campaigns.events import Events
from shilling_guard.detection.campaigns.verdict import Verdict
from shilling_guard.detection.grades import N_GRADES

_TRAITS = (
    "it rated little else",
    "it moves in lockstep with accounts whose ratings all fall on one side",
    "its choices nearly copy another account's",
    "its other choices match no real taste",
    "its ratings keep to the ends of the scale",
    "its other ratings follow no real taste",
)
_NO_TRAIT = len(_TRAITS)


def reasons(verdict: Verdict, items: pd.Index, *, has_ratings: bool, judged: bool) -> pd.Index:
    """One sentence an account. Each states only what holds for that account."""
    if not judged:
        return pd.Index(["the table is too small to judge"] * len(verdict.score))
    members = np.bincount(verdict.campaign)
    at_end = (verdict.target_grade == 0) | (verdict.target_grade == N_GRADES - 1)
    # The count in a reason takes in milder ratings too, so "top" is said only if all of them were.
    all_at_end = np.bincount(verdict.target + 1, ~at_end, len(verdict.targets.item) + 1)[1:] == 0

    def sentence(campaign: int, target: int, flagged: int, trait: int) -> str:
        if campaign == 0:
            return "no sign of a campaign"
        said = (
            _TRAITS[trait]
            if trait != _NO_TRAIT
            else "its profile is more like theirs than like other accounts'"
        )
        if target < 0:
            others = f"the other {members[campaign] - 1:,} accounts of campaign {campaign}"
            return f"closely resembles {others}; {said}"
        item, push = items[verdict.targets.item[target]], verdict.targets.push[target]
        rating = (("a low", "a high"), ("the bottom", "the top"))[int(all_at_end[target])][int(push)]
        act = f"gave item {item} {rating} rating" if has_ratings else f"chose item {item}"
        opening = f"one of {verdict.targets.accounts[target]:,} accounts that {act}"
        if flagged:
            return f"{opening}; {said}"
        return f"{opening}; the account may be a real one, so only that rating is set aside"

    trait = np.where(verdict.flagged, _traits(verdict, has_ratings), _NO_TRAIT)
    shape = (len(members), len(verdict.targets.item) + 1, 2, _NO_TRAIT + 1)
    cases, case_of = np.unique(
        np.ravel_multi_index((verdict.campaign, verdict.target + 1, verdict.flagged, trait), shape),
        return_inverse=True,
    )
    texts = [sentence(c, a - 1, f, t) for c, a, f, t in zip(*np.unravel_index(cases, shape), strict=True)]
    return pd.Index(texts).take(case_of)


def event_reasons(events: Events) -> list[str]:
    def sentence(push: bool, ratings: int, expected: float, rush: bool, swing: bool) -> str:
        usual = f"about {expected:,.0f}" if expected >= 0.5 else "next to none"
        volume = f"{ratings:,} ratings where {usual} would be usual"
        values = (
            f"they are {'higher' if push else 'lower'} than at other times"
            if swing
            else "their values are not out of line"
        )
        return (
            f"{volume}; {values}"
            if rush
            else f"ratings turned {'higher' if push else 'lower'}, with no clear rise in their number"
        )

    fields = events.push, events.ratings, events.expected, events.rush, events.swing
    return [sentence(*event) for event in zip(*(field.tolist() for field in fields), strict=True)]


def _traits(verdict: Verdict, has_ratings: bool) -> Ints:
    """The first of `_TRAITS` that is true of each account."""
    raw = dict(zip(KINDS, verdict.evidence.T, strict=True))
    z = dict(zip(KINDS, verdict.scores.T, strict=True))
    holds = [
        verdict.sizes <= 3,
        has_ratings & (raw["unanimity"] > 1.5),
        (raw["twin"] > 0.75) & (z["twin"] > 1),
        (z["coherence"] < -1) | (z["explained"] < -1.2) | (z["popularity"] < -2),
        has_ratings & (raw["extremity"] > 0.8) & (z["extremity"] > 1),
        has_ratings & ((z["character"] < -0.8) | (z["slope"] < -1.2)),
    ]
    return np.select(holds, np.arange(len(holds)), _NO_TRAIT)
