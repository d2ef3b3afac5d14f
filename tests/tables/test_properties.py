"""Round trips, invariances and fuzzing. Set FUZZ_EXAMPLES for a longer search."""

import csv
import io
import os
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shilling_guard import InputError
from shilling_guard.tables.formats.fields import Splitter
from shilling_guard.tables.formats.text import split_lines
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.meaning.records import IdCoder

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "15"))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=EXAMPLES)
thorough = settings(seeded, max_examples=5 * EXAMPLES)

TRICKY = [
    "NA",
    "0012",
    "12",
    "12.0",
    "1e3",
    "-7",
    "=1+1",
    "#a",
    "a:",
    "null",
    "Total",
    "user",
    "item",
    "---",
    "{",
]
LETTERS = st.characters(exclude_categories=["Cs", "Cc", "Cn"]) | st.sampled_from(',;"| \t\n:\\')
IDS = st.sampled_from(TRICKY) | st.text(LETTERS, min_size=1, max_size=5)
VALUES = st.sampled_from([1.0, 2.5, 5.0]) | st.floats(-10, 10).map(lambda value: round(value, 3) + 0.0)


def tables(ids=IDS, min_size=1):
    cells = st.dictionaries(st.tuples(ids, ids), VALUES, min_size=min_size, max_size=8)
    return cells.map(lambda cells: [(*pair, value) for pair, value in cells.items()])


def as_text(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(rows)
    return out.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.mark.parametrize(
    "suffix",
    [".csv", ".tsv", ".inter", ".jsonl", ".json", ".parquet", ".xlsx", ".csv.gz", ".xlsx.zip", ".jsonl.xz"],
)
@seeded
@given(rows=tables())
def test_write_then_read_is_the_identity(suffix, rows, folder, read, rewrite):
    pd.DataFrame(rows, columns=["user", "item", "rating"]).to_parquet(folder / "source.parquet")
    converted = rewrite(folder / "source.parquet", f"converted{suffix}")
    assert read(converted) == rows
    value = min(rating for *_, rating in rows)
    repaired = rewrite(converted, repairs={rows[0][:2]: value}, unrated=())
    assert read(repaired) == [(*rows[0][:2], value), *rows[1:]]


@thorough
@given(
    rows=tables(),
    order=st.permutations(range(4)),
    notes=st.text(LETTERS, max_size=8),
    separator=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Export\n\n", "Made: 2024, by us; twice\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_with_a_header_is_read_exactly(rows, order, notes, separator, end, title, encoding, read):
    table = [("User ID", "movieId", "RATING", "text"), *((*row, notes) for row in rows)]
    text = as_text(
        ([row[place] for place in order] for row in table),
        delimiter=separator,
        lineterminator=end,
        quoting=csv.QUOTE_NONNUMERIC,
    )
    assert read(io.BytesIO((title + text).encode(encoding))) == rows


@thorough
@given(
    rows=tables(st.integers(0, 30).map(str) | st.from_regex(r"[a-zA-Z]\d{1,3}", fullmatch=True)),
    separator=st.sampled_from([",", ";", "\t", "|", " ", "::", "  ", ", "]),
    time=st.sampled_from([[], ["881250949"], ["2020-01-02"]]),
)
def test_any_plain_file_with_no_header_is_read_exactly(rows, separator, time, read):
    text = "".join(separator.join([user, item, f"{rating:g}", *time]) + "\n" for user, item, rating in rows)
    assert read(io.StringIO(text)) == rows


PIECES = [
    *(
        "user",
        "item",
        "rating",
        "time",
        "a",
        "4",
        "2,5",
        "99",
        "0",
        "1e999",
        "1/2/2020",
        "é",
        "Total",
        "sep=",
    ),
    *(
        ",",
        ",",
        ";",
        "\t",
        " ",
        "::",
        "|",
        ":",
        '"',
        '"',
        "\n",
        "\n",
        "\r",
        "\r\n",
        "\0",
        "\ufeff",
        "\x1a",
        "\\",
    ),
    *("{", "}", "[", "]", "#", "```", '"user":', '"item":', '"rating":', "null", '"\\ud800"'),
]
SEEDS = [
    "user,item,rating,time\na,k,4,1/2/2020\nb,k,2,3/4/2020\nb,j,1,5/6/2020\n",
    "1 2 4\n1 3 2.5\n2 3 1\n",
    "k:\na,4,2005-01-01\nj:\nb,2,2005-01-01\n",
    "item;a;b;c\nk;4;;1\nj;2;3;\n",
    "2,1,99,99,99,99,-3\n1,99,99,4,99,99,99\n",
    '{"user":"a","item":"k","rating":4}\n{"user":"b","item":2,"rating":1.5}\n',
    '[{"user":"a","item":"k","rating":4},\n{"user":"b","item":2,"rating":1.5}]',
]


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(["", *SEEDS]))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        stop = start + draw(st.sampled_from([0, 0, 1, 3, 100]))
        text = text[:start] + "".join(draw(st.lists(st.sampled_from(PIECES), max_size=6))) + text[stop:]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "cp1252", "utf-16"])), "replace")


@settings(seeded, max_examples=15 * EXAMPLES)
@given(content=damaged() | st.binary(max_size=30))
def test_any_bytes_are_read_or_refused_and_what_is_read_can_be_written(content, folder, rewrite):
    path = folder / "fuzz.txt"
    path.write_bytes(content)
    with suppress(InputError):
        table = load_table(path)
        assert np.isfinite(table.observed.value).all()
        assert table.reading.describe().isprintable()
        assert len(table.origin.frame()) == len({*table.rows, *table.repeated.index}) + len(table.unrated)
        last = (table.users[table.observed.user[-1]], table.items[table.observed.item[-1]])
        for name in ("own.txt", "other.jsonl"):
            rewrite(path, name, drop=[table.users[0]], repairs={last: table.scale.low})


def cells(block):
    return [[text.strip(" \t") for text in column.to_pylist()] for column in block.columns]


@thorough
@given(
    pieces=st.lists(
        st.sampled_from(["a", "é", ",", ",", " ", "::", '"', '""', "\n", "\n", "\r", "\r\n", "\t"]),
        min_size=1,
    ),
    separator=st.sampled_from([",", " ", "::"]),
)
def test_pyarrow_and_csv_split_lines_alike(pieces, separator):
    lines, splitter = split_lines("".join(pieces).encode()), Splitter(separator)
    fast = splitter.fast_block(lines, 1, 2)
    if fast is not None:
        plain, _ = splitter.plain_block(lines, 1, 2, final=True)
        assert fast.lines.tolist() == plain.lines.tolist()
        assert fast.sizes.tolist() == plain.sizes.tolist()
        assert cells(fast) == cells(plain)


@seeded
@given(
    seed=st.integers(0, 2**32 - 1), factor=st.sampled_from([0.1, 2, 20]), shift=st.sampled_from([0, -3, 7.5])
)
def test_the_matrix_ignores_row_order_id_names_and_scale(seed, factor, shift):
    random = np.random.default_rng(seed)
    user, item = np.nonzero(random.random((30, 20)) < 0.4)
    frame = pd.DataFrame({"user": user, "item": item, "rating": random.integers(1, 6, len(user))})
    other = frame.assign(
        user=random.permutation(30)[user].astype(str), item=1000 - item, rating=frame.rating * factor + shift
    ).sample(frac=1, random_state=seed)
    one, two = load_table(frame).observed, load_table(other).observed
    for part in ("starts", "item", "value"):
        np.testing.assert_array_equal(getattr(one, part), getattr(two, part))


@pytest.mark.parametrize("late", ["7", "007", "-7", "7a", "", "5000", "9" * 10, "9" * 19])
def test_ids_are_numbered_as_texts_whether_or_not_they_start_as_numbers(late):
    blocks = [["10", "9", "0", "12"], ["9", late, "7"]]
    coder = IdCoder(7)
    for block in blocks:
        coder.add(pa.array(block))
    coded = coder.finish()
    assert coded.values().tolist() == blocks[0] + blocks[1]
    assert coded.ids.tolist() == sorted({*blocks[0], *blocks[1]})
