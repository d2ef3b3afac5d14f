"""Matching ids from different places. An export turns 12 into "12", and a gap turns it into 12.0."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Ints


def id_texts(ids: pd.Index) -> pd.Index:
    return pd.Index([str(each) for each in ids.tolist()], dtype=object)


def without_point(texts: pd.Index) -> pd.Index:
    """Whole numbers without their ".0". "0012" is still another id than "12"."""
    return texts.str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True) if len(texts) else texts


def find_ids(known: pd.Index, wanted: pd.Index) -> Ints:
    """Each wanted id's place among the known ones, or -1. The very same id comes before one written alike."""
    place = known.get_indexer(wanted)
    if (place >= 0).all() or all(map(pd.api.types.is_numeric_dtype, (known, wanted))):
        return place
    missing = np.flatnonzero(place < 0)
    ours, theirs = id_texts(known), id_texts(wanted[missing])
    for names, sought in ((ours, theirs), (without_point(ours), without_point(theirs))):
        single = np.flatnonzero(~names.duplicated(keep=False))
        found = np.r_[single, -1][names[single].get_indexer(sought)]
        place[missing] = np.where(place[missing] < 0, found, place[missing])
    return place
