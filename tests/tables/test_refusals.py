"""Bad input is refused with its place, its value and a remedy."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from shilling_guard import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.formats import source
from shilling_guard.tables.loading import load_table

GOOD = "user,item,rating\nann,k1,4\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + "bo,k1,four\n", "line 3: the rating 'four' is not a number"),
        ("ann,k1,four\nann,k2,3\n", "line 1: the rating 'four'"),
        (GOOD + "bo,k1,1_0\n", "line 3: the rating '1_0'"),
        (GOOD + "bo,k1,-inf\n", "line 3: the rating '-inf' is infinite"),
        (GOOD + "bo,k1,1e308\n", "line 3: the rating '1e308'"),
        (GOOD + "\nbo,k1\n", "line 4: 'bo,k1' has 2 fields"),
        (GOOD + "bo,k1,4,5\n", "line 3: 'bo,k1,4,5' has 4 fields"),
        (GOOD + "bo,,4\n", "line 3: the item is empty"),
        (GOOD + 'bo,"k\n1",4\nbo,k2,x\n', "line 5: the rating 'x'"),
        (GOOD + 'bo,k1,"4', "line 3: the rating '\"4'"),
        (GOOD + "bo,k1,\x1b[2J\n", r"the rating '\\x1b\[2J'"),
        (GOOD + "item,user,rating\nk2,bo,3\n", "line 3"),
        ("user,item,rating,time\na,k,4,5\nb,k,4,soon\n", "line 3: the time 'soon'"),
        ("user,item,rating,time\na,k,4,5\nb,k,4,12:30\n", "line 3: the time '12:30'"),
        ("user,item,rating\n", "has no ratings"),
        ("user,item,rating\nann,k1,\n", "has no ratings"),
        ("", "has no ratings"),
        ("[]", "has no ratings"),
        ("movieId,rating,timestamp\nk1,4,5\n", "which column holds the user.*--columns"),
        ("user,item,rating,rating\na,k,4,5\n", "columns 3 and 4"),
        ("ann\nbo\n", "one column"),
        ("user,k1,k2\nann,4,\nbo,x,2\ncy,1,1\n", "line 3, column 2: the rating 'x'"),
        ('{"user":"a","item":"k","rating":4}\n\n{"user":"b","item"\n', "line 3: .* is not a JSON record"),
        ('{"user":"a","item":"k","rating":4}\n{"user":"b","rating":4}\n', "line 2: the item is empty"),
        ('[{"user":"a","item":"k","rating":4},\n{"user"', "line 2: the JSON breaks off"),
        (bytes(range(256)) * 4, "not utf-8 text"),
        (gzip.compress(GOOD.encode() * 50)[:-12], "damaged or cut short"),
        (b"PAR1\x15 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as an Excel workbook"),
        (GOOD.encode("utf-16")[:-1], "line 2: this is not utf-16"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 and value.isprintable() else "",
)
def test_bad_file(content, message, save, read):
    with pytest.raises(InputError, match=rf"ratings\.csv.*{message}"):
        read(save(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": (1, 3)}, "line 2: the rating 4 is outside the scale"),
        ({"scale": (5, 1)}, "scale"),
        ({"scale": (1,)}, "scale"),
        ({"columns": {"user": "uid"}}, "no column 'uid'"),
        ({"columns": {"usr": "user"}}, "'usr' is no role"),
        ({"columns": {"user": "item", "item": "item"}}, "two roles"),
        ({"columns": ["user", "rating"]}, "leave out the item"),
        ({"columns": ["user", "item", "rating", "timestamp"]}, "has 3 columns"),
        ({"orientation": "rows"}, "'rows' is no orientation"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"encoding": "base64"}, "no text encoding"),
        ({"encoding": "utf-32"}, "line 1: this is not utf-32"),
        ({"separator": ""}, "cannot be a separator"),
        ({"time_format": "weeks"}, "no time format"),
        ({"unrated": "x"}, "unrated"),
        ({"sheet": "one"}, "no Excel workbook"),
        ({"member": "one"}, "no archive"),
    ],
)
def test_bad_option(options, message, save, read):
    with pytest.raises(InputError, match=message):
        read(save(GOOD), **options)


def test_missing_file_and_folder(tmp_path, read):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="it is a folder"):
        read(tmp_path)


def test_zip_of_several_tables(tmp_path, read):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("train.csv", GOOD)
        archive.writestr("test.csv", GOOD)
    with pytest.raises(InputError, match=r"'train\.csv', 'test\.csv'.*--member"):
        read(tmp_path / "a.zip")


def test_long_line(save, read):
    with pytest.raises(InputError, match="line 3: the line is longer than the limit of 16 MiB"):
        read(save(gzip.compress(GOOD.encode() + b"x" * (limits.LINE_BYTES + 1) + b"\n", 1)))


def test_unpacked_size(save, read, monkeypatch):
    monkeypatch.setattr(limits, "_UNPACKED_FLOOR", 1000)
    text = GOOD + "ann,k1,4\n" * 200_000
    packed, parquet = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text)
    pd.read_csv(io.StringIO(text)).to_parquet(parquet)
    for content in (gzip.compress(text.encode()), packed.getvalue(), parquet.getvalue()):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(save(content))


def test_wide_cells(save, read):
    header = "user," + ",".join(f"k{item}" for item in range(20_000))
    with pytest.raises(InputError, match="past the limit of 250,000,000"):
        read(save(header + "".join(f"\nu{user},4" for user in range(13_000))))


def test_endless_stream(read):
    class Zeros:
        def read(self, size):
            return bytes(size)

    with pytest.raises(InputError, match="past the limits for a stream"):
        read(Zeros())


def test_a_large_file_must_not_change_before_it_is_cleaned(save, monkeypatch):
    path = save(GOOD)
    held = load_table(path)
    monkeypatch.setattr(source, "_HELD_BYTES", 20)
    large = load_table(path)
    path.write_text(GOOD + "bo,k1,2\n")
    assert len(held.origin.frame()) == 1
    with pytest.raises(InputError, match="has changed"):
        large.origin.frame()
