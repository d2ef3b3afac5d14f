"""Which further columns are used, what each is taken to hold, and which cells count as the same."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import shilling_guard as sg
from shilling_guard.core.signals import Signal, numbers_of
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.tables.cells import from_pandas
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.signals import minhash
from shilling_guard.tables.signals.tagging import signal_of, tags_of

N = np.arange(400)


@pytest.fixture(scope="module")
def ratings():
    return sg.evaluation.add_columns(generate(3_000, n_users=600, seed=2))


def tags(kind, cells):
    return tags_of([Signal("", kind)], [pa.array(cells)])


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("category", N % 2 == 0),
        ("category", [["de", "en", "fr"][n % 3] for n in N]),
        ("key", [f"{n * 2654435761:x}z" for n in N]),
        ("key", N * 10**13 + 76561197960265728),
        ("key", [f"{n:05}" for n in N]),
        ("number", N / 10),
        ("number", [f"{n},5" for n in N]),
        ("date", N * 86_400 + 1_600_000_000),
        ("date", (N * 86_400 + 1_600_000_000) * 1000),
        ("date", pd.date_range("2020-01-01", periods=400, tz="Asia/Tokyo")),
        ("date", pd.date_range("2020-01-01", periods=400).strftime("%d.%m.%Y")),
        ("address", [f"10.1.{n % 200}.{n % 7}" if n % 3 else f"2001:db8:{n:x}::1" for n in N]),
        ("e-mail", [f"p{n}@example.org" for n in N]),
        ("text", [f"this is review number {n}" for n in N]),
        ("text", [f"这是一个很好的游戏{n}" for n in N]),
    ],
)
def test_a_column_is_known_by_its_content(kind, cells):
    column = pa.concat_arrays([array := from_pandas(pd.Series(cells)), pa.nulls(2000, array.type)])
    assert signal_of("anything", column).kind == kind


@pytest.mark.parametrize("kind", ["category", "key", "number", "date", "address", "e-mail", "text"])
def test_a_gap_has_no_tags(kind):
    assert not tags(kind, [None, "", " ", "N/A", "null", "Unknown"])[:, :2].any()


@pytest.mark.parametrize(
    ("kind", "first", "second", "same"),
    [
        ("address", "203.0.113.7", "::ffff:203.0.113.7", [1, 1, 1]),
        ("address", "203.0.113.7:443", "203.0.113.7, 10.0.0.1", [1, 1, 1]),
        ("address", "203.0.113.7", "203.0.113.8", [0, 1, 1]),
        ("address", "203.0.113.7", "203.0.114.7", [0, 0, 1]),
        ("address", "2001:DB8:1:2::1", "2001:db8:1:2:a:b:c:d", [1, 1, 1]),
        ("address", "2001:db8:1:2::1", "2001:db8:2:2::1", [0, 0, 1]),
        ("e-mail", "Ann+shop@Example.org", "ann@example.org", [1, 1, 1]),
        ("e-mail", "ann17@example.org", "ann92@example.net", [0, 0, 1]),
        ("number", "30", "30.0", [1]),
        ("number", "1,250", "1250", [1]),
        ("number", "0", "-0.0", [1]),
        ("date", "2021-03-04", "2021-03-04T23:00:00Z", [1]),
        ("key", " AB12", "ab12", [1]),
    ],
)
def test_what_two_cells_have_in_common(kind, first, second, same):
    one, other = tags(kind, [first, second])
    assert one.all()
    assert (one == other).tolist() == same


def test_an_odd_cell_is_a_gap_and_no_error():
    assert numbers_of(tags("date", ["1970-01-11", "pending"])[:, 0]) == pytest.approx(
        [10, np.nan], nan_ok=True
    )
    assert numbers_of(tags("number", ["4.5", "many", "1e99"])[:, 0]) == pytest.approx(
        [4.5, np.nan, np.nan], nan_ok=True
    )
    assert not tags("address", ["localhost", "1.2.3", "a\0b"]).any()


def plain_text_tags(text):
    def mixed(first, second):
        return (first * minhash.PRIME + second) * minhash.PRIME & minhash.MASK

    whole, shingles, last = 0, [], 0
    words = re.findall("[0-9a-z\x80-\u07ff]+|[\u0800-\U0010ffff]", text.lower())
    for word in map(str.encode, words):
        own = 0
        for byte in word:
            own = (own ^ byte) * minhash.PRIME & minhash.MASK
        shingles += [own] * (len(word) >= minhash.LONG_WORD) + [mixed(last, own)] * bool(last)
        whole, last = mixed(whole, own), own
    least = [
        min(((each ^ each >> 15) * int(factor) & minhash.MASK for each in shingles), default=minhash.MASK)
        for factor in minhash.MULTIPLIERS
    ]
    return whole, len(words), [each >> 8 & 255 for each in least]


def test_the_text_kernel_agrees_with_a_plain_one():
    rng, pieces = (
        np.random.default_rng(0),
        ["a", "The", "game", "été", "игра", "好", "👍", "12", " ", " ", ", ", "!"],
    )
    texts = ["".join(rng.choice(pieces, size)) for size in rng.integers(0, 30, 200)]
    for text, row in zip(texts, minhash.text_tags(pa.array(texts)), strict=True):
        whole, words, signature = plain_text_tags(text)
        assert (row[0], np.nan_to_num(numbers_of(row[1:2]))[0]) == (whole, words)
        assert row[2:].view(np.uint8).tolist() == signature


def test_nothing_is_used_unless_asked_for(ratings):
    table = load_table(ratings, signals=None)
    assert table.observed.tags is None
    assert table.reading.signals.offered == tuple(ratings.columns[4:])
    assert load_table(ratings.iloc[:, :4], signals=None).reading.signals.offered == ()


def test_auto_says_what_it_left_and_why(ratings):
    odd = ratings.index % 2
    more = {"is_fake": odd, "Banned": odd, "label": odd, "isSpam": odd, "shop": "main", "note": None}
    more |= {"title": ratings["item"].map("film {}".format), "review_id": ratings.index.map("r{}".format)}
    choice = load_table(ratings.assign(**more), columns={"rating": "rating"}, signals="auto").reading.signals
    kinds = ["address", "key", "date", "text", "category", "number"]
    assert choice.as_dict()["used"] == dict(zip(ratings.columns[4:], kinds, strict=True))
    assert choice.left == dict.fromkeys(list(more)[:4], "it looks like an answer") | {
        "shop": "it has only one value",
        "note": "it is empty",
        "title": "it describes the item",
        "review_id": "no two rows share a value",
    }


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (["device", "ip"], "no column 'ip' to use as a signal. Its other columns are 'address', 'device'"),
        ("devices", "no column 'devices'"),
        (["rating"], "cannot be a signal"),
        (True, "Give 'auto', or a list"),
    ],
)
def test_a_name_that_cannot_be_used_is_an_error(ratings, signals, message):
    with pytest.raises(sg.InputError, match=message):
        sg.detect(ratings, signals=signals)


def test_a_matrix_has_no_signals():
    with pytest.raises(sg.InputError, match="It has no other columns"):
        sg.detect(np.eye(3), orientation="users-by-items", signals=["ip"])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx"])
def test_a_file_in_any_row_order_gives_the_tags_of_the_frame(ratings, tmp_path, suffix):
    gappy = ratings.assign(
        **{name: ratings[name].mask(ratings.index % 9 == 0) for name in ratings.columns[4:]}
    )
    gappy = gappy.astype({"user": str, "item": str})
    shuffled, path = gappy.sample(frac=1, random_state=0), tmp_path / f"ratings.{suffix}"
    if suffix == "jsonl":
        shuffled.to_json(path, orient="records", lines=True, date_format="iso")
    else:
        getattr(shuffled, {"xlsx": "to_excel"}.get(suffix, f"to_{suffix}"))(path, index=False)
    frame, file = (load_table(each, signals="auto") for each in (gappy, path))
    assert file.signals == frame.signals
    assert len(file.signals) == 6
    assert np.array_equal(file.observed.tags, frame.observed.tags)
