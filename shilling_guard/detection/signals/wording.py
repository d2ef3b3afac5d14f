"""Texts that are near copies of one another, going by their MinHash signatures."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel

NEARBY = 200  # of an item's texts before it, with which one is compared
ALIKE = 7  # of 32 MinHashes. Unrelated texts share one or two, and copies with a fifth changed about ten.
IN_COMMON = 6  # words, as the MinHashes imply. Anybody may write "this is a great game".
_BOILERPLATE = 0.015  # of the texts; by chance, a 256th have any one MinHash
_LEAST_ITEMS = 10


def boilerplate_of(item: Ints, signature: Ints) -> Bools:
    """MinHashes x bytes: those that are common on many items, as the words of a site's template are."""
    rows = np.flatnonzero(signature.any(axis=1))
    rows = rows[:: 1 + len(rows) // 20_000]
    item, hashes = item[rows], np.ascontiguousarray(signature[rows]).view(np.uint8).T
    weight = np.bincount(item)[item] ** -0.5
    share = np.stack([np.bincount(each, weight, 256) for each in hashes]) / (weight.sum() + 1e-9)
    common = share > _BOILERPLATE
    for place, byte in np.argwhere(common):
        common[place, byte] = len(pd.unique(item[hashes[place] == byte])) >= _LEAST_ITEMS
    return common


def near_copies(item: Ints, signature: Ints, words: Floats, boilerplate: Bools) -> Ints:
    """For each rating, the first of its item's that a chain of near copies links it to."""
    first, rows = np.arange(len(item)), np.flatnonzero(words > 0)
    chain, hashes = np.arange(len(rows)), np.ascontiguousarray(signature[rows]).view(np.uint8)
    telling = ~boilerplate[np.arange(len(boilerplate)), hashes]
    _link(np.searchsorted(item[rows], item[rows]), hashes, telling, words[rows], chain)
    first[rows] = rows[chain]
    return first


@kernel
def _link(start: Ints, hashes: Ints, telling: Bools, words: Floats, first: Ints) -> None:
    size = hashes.shape[1]
    for own in range(len(first)):
        for other in range(max(start[own], own - NEARBY), own):
            same = np.uint8(0)
            for k in range(size):
                same = np.uint8(same + ((hashes[own, k] == hashes[other, k]) & telling[own, k]))
            if same >= ALIKE and same * (words[own] + words[other]) >= IN_COMMON * (size + same):
                a, b = own, other
                while first[a] != a:
                    a = first[a]
                while first[b] != b:
                    b = first[b]
                first[a] = first[b] = first[own] = first[other] = min(a, b)
    for own in range(len(first)):
        first[own] = first[first[own]]
