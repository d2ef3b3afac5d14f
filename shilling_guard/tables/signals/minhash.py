"""Texts as tags: a hash of their words, how many those are, and a MinHash signature."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.signals import SIGNATURE, number_tags

LONG_WORD = 4  # bytes. Shorter words are in every text, and count only in pairs.
MULTIPLIERS = ((np.arange(4 * SIGNATURE, dtype=np.uint64) + 3) ** 7 * 0x9E3779B1 | 1).astype(np.uint32)
PRIME, MASK = 0x01000193, 0xFFFFFFFF


def text_tags(texts: pa.Array) -> Ints:
    """Case, spacing and punctuation do not count. In Chinese and the like, each character is a word."""
    _, offsets, data = pc.utf8_lower(texts).buffers()
    whole, words = np.zeros((2, len(texts)), np.uint32)
    signature = np.zeros((len(texts), len(MULTIPLIERS)), np.uint8)
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1)
    _hash_words(np.frombuffer(data, np.uint8), starts, MULTIPLIERS, whole, words, signature)
    return np.column_stack([whole, number_tags(np.where(words, words, np.nan)), signature.view("<u4")])


@kernel
def _hash_words(
    data: Ints, starts: Ints, multipliers: Ints, whole: Ints, words: Ints, signature: Ints
) -> None:
    """It reads the texts' bytes in place. The MinHash libraries need a Python object for each word."""
    least = np.empty(len(multipliers), np.uint32)
    for text in range(len(whole)):
        least[:] = MASK
        at, stop, last = starts[text], starts[text + 1], 0
        while at < stop:
            first, word = at, 0
            alone = 3 + (data[at] >= 0xF0) if data[at] >= 0xE0 else 0
            while at < stop and (
                at < first + alone
                if alone
                else 0x80 <= data[at] < 0xE0 or 48 <= data[at] <= 57 or 97 <= data[at] <= 122
            ):
                word, at = (word ^ int(data[at])) * PRIME & MASK, at + 1
            if at == first:
                at += 1
                continue
            pair = (last * PRIME + word) * PRIME & MASK
            for shingle, counts in ((word, at - first >= LONG_WORD), (pair, last != 0)):
                if counts:
                    mixed = np.uint32(shingle ^ shingle >> 15)
                    for k in range(len(least)):
                        least[k] = min(least[k], np.uint32(mixed * multipliers[k]))
            whole[text], last = (np.int64(whole[text]) * PRIME + word) * PRIME & MASK, word
            words[text] += 1
        for k in range(len(least)):
            signature[text, k] = least[k] >> 8 & 0xFF
