"""What a detector says about a table, in one form whoever the detector is."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Verdict:
    """Arrays hold one entry an account. What the detector does not offer is None."""

    scores: Floats | None = None
    flagged: Bools | None = None
    targets: list[Any] | None = None
    anomalies: pd.DataFrame | None = None  # user, item
    clean: Callable[..., pd.DataFrame] | None = None


def told_the_size(verdict: Verdict, truth: Floats) -> Verdict:
    """Scores without flags get them: as many of the labelled accounts as there are attackers."""
    count = int(np.nansum(truth))
    if verdict.scores is None or verdict.flagged is not None or not count:
        return verdict
    # Shuffled, since the order of accounts must not settle a tie.
    labelled = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(truth)))
    flagged = np.zeros(len(truth), bool)
    flagged[labelled[np.argsort(-verdict.scores[labelled], kind="stable")[:count]]] = True
    return replace(verdict, flagged=flagged)


def read_answer(answer: Any, users: pd.Index, *, detector: str) -> Verdict:
    """A result of `detect`, a frame of user with score or flagged, a Series by user, or the flagged ids."""
    if isinstance(getattr(answer, "accounts", None), pd.DataFrame):
        accounts = read_answer(answer.accounts, users, detector=detector)
        campaigns = getattr(answer, "campaigns", None)
        targets = None if campaigns is None else campaigns["item"].dropna().tolist()
        anomalies, clean = getattr(answer, "anomalies", None), getattr(answer, "clean", None)
        return Verdict(accounts.scores, accounts.flagged, targets, anomalies, clean)
    if isinstance(answer, Mapping):
        answer = pd.Series(answer) if answer else []
    if isinstance(answer, pd.Series) and not _lists_ids(answer, users):
        column = "flagged" if pd.api.types.is_bool_dtype(answer) else "score"
        answer = pd.DataFrame({"user": answer.index, column: answer.to_numpy()})
    if isinstance(answer, pd.DataFrame):
        return _read_frame(answer, users, detector)
    if not isinstance(answer, Iterable) or isinstance(answer, str | bytes):
        raise InputError(
            f"Detector {detector} returned {type(answer).__name__}. Return the ids of the flagged accounts, "
            "a Series of scores indexed by user, or a DataFrame with user and score or flagged."
        )
    ids = list(answer)
    if any(isinstance(entry, bool | np.bool_) for entry in ids):
        raise InputError(f"Detector {detector} returned flags without ids. Return a Series indexed by user.")
    flagged = np.zeros(len(users), bool)
    flagged[_places(ids, users, detector)] = True
    return Verdict(flagged=flagged)


def _lists_ids(answer: pd.Series, users: pd.Index) -> bool:
    """Scores that were worked out from the user column keep its name."""
    if answer.name != "user" or pd.api.types.is_bool_dtype(answer):
        return False
    if answer.index.name == "user":
        return answer.tolist() == answer.index.tolist()
    return bool(answer.isin(users).all() or not answer.index.isin(users).all())


def _read_frame(answer: pd.DataFrame, users: pd.Index, detector: str) -> Verdict:
    if "user" not in answer or not {"score", "flagged"} & set(answer.columns):
        raise InputError(
            f"Detector {detector} returned the columns {list(answer.columns)}. "
            "Return user, with score or flagged or both."
        )
    places = _places(answer["user"].tolist(), users, detector)
    if len(np.unique(places)) < len(places):
        raise InputError(f"Detector {detector} judged an account twice. Return one row an account.")
    scores = flagged = None
    if "score" in answer:
        given = pd.to_numeric(answer["score"], errors="coerce")
        if (given.isna() & answer["score"].notna()).any():
            raise InputError(f"Detector {detector} returned scores that are not numbers. Return numbers.")
        scores = np.full(len(users), np.nan)
        scores[places] = given.to_numpy(float, na_value=np.nan)
    if "flagged" in answer:
        if not answer["flagged"].isin([True, False]).all():
            raise InputError(f"Detector {detector} returned flags other than True and False. Use those two.")
        flagged = np.zeros(len(users), bool)
        flagged[places] = answer["flagged"].to_numpy(bool)
    return Verdict(scores, flagged)


def _places(ids: list[Any], users: pd.Index, detector: str) -> Ints:
    places = users.get_indexer(ids)
    if (places < 0).any():
        raise InputError(
            f"Detector {detector} named the account {ids[int(np.argmin(places))]!r}, which is not in the "
            f"table. Return ids as they were given, such as {users[:1].tolist()[0]!r}."
        )
    return places
