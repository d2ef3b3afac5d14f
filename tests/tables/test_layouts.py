"""Files as people have them, each with the ratings that it holds."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from shilling_guard import InputError, read_ratings
from shilling_guard.tables.formats import source

RATINGS = [("007", "k1", 4.0), ("007", "k2", 2.5), ("NA", "k1", 5.0), ("7", "k2", 1.0), ("Zoë", "k1", 3.0)]
SHARED = Path(__file__).resolve().parents[3] / "shared"


def lines(form, header=""):
    return header + "".join(form.format(u=user, i=item, r=f"{rating:g}") for user, item, rating in RATINGS)


PLAIN = lines("{u},{i},{r}\n", "user,item,rating\n")
TEXTS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "ctrl-z": PLAIN + "\x1a",
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "double colons": lines("{u}::{i}::{r}::978300760\n"),
    "runs of blanks": lines("  {u} \t{i}   {r} \n"),
    "decimal commas": PLAIN.replace(",", ";").replace("2.5", "2,5"),
    "decimal commas and spaces": lines("{u} {i} {r}\n").replace("2.5", "2,5"),
    "quoted decimal commas": PLAIN.replace("2.5", '"2,5"'),
    "all quoted": lines('"{u}";"{i}";"{r}"\r\n', '"User-ID";"ISBN";"Book-Rating"\r\n'),
    "spaces after commas": PLAIN.replace(",", ", "),
    "spaces before quotes": lines('"{u}", "{i}", {r}, "a, b"\n', "user, item, rating, text\n"),
    "title": "Export of 1 May, by Ann\n\nRows,5\n" + PLAIN,
    "title that ends in a colon": "Ratings:\n" + lines("{u},{i},{r}\n"),
    "comments": "# made by hand, twice\n" + lines("{u}\t{i}\t{r}\n") + "# end\n",
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "fenced": f"```csv\n{PLAIN}```\n",
    "markdown": lines("| {u} | {i} | {r} |\n", "| user | item | rating |\n|---|:--|--:|\n").replace(
        "|:--|--:", "|---|---"
    ),
    "psql": lines(" {u} | {i} | {r}\n", " user | item | rating\n------+------+-------\n") + "(5 rows)\n",
    "empty rows": PLAIN.replace("NA,", "\n,,\n  \nNA,"),
    "joined exports": "\ufeff" + PLAIN.replace("NA,", "\ufeffuser,item,rating\nNA,"),
    "sorted with its header": lines("{u},{i},{r}\n").replace("Zoë", "user,item,rating\nZoë"),
    "total": PLAIN + "Total,,15.5\n",
    "total with a sum of ids": PLAIN + "Total,0,15.5\n",
    "units": PLAIN.replace("rating\n", "rating\n,,stars\n"),
    "trailing separator": lines("{u},{i},{r},\n", "user,item,rating\n"),
    "any order and case": lines("{r},x,{i},{u}\n", "STARS (1-5),Note,Product ID,CustomerId\n"),
    "names beside ids": lines("a,{u},b,{i},{r}\n", "user_name,user_id,title,movie_id,rating\n"),
    "recbole": lines("{i}\t{u}\t{r}\n", "ITEM_ID:TOKEN\tUSER_ID:TOKEN\tRATING:FLOAT\n"),
    "german": lines("{i};{u};{r}\n", "Artikel-Nr.;Kunde;Bewertung\n"),
    "line breaks in quotes": lines('{u},"so\n\n""good"", a\r\n",{i},{r}\n', "user,text,item,rating\n"),
    "inch marks": lines('{u},{i},{r},5" disk\n', "user,item,rating,text\n"),
    "quote never closed": lines('{u}\t{i}\t{r}\t"Great\n', "user\titem\trating\ttext\n"),
    "backslash quotes": lines('{u},"a \\"b\\", c",{i},{r}\n', "user,text,item,rating\n"),
    "unused column left off": lines("{u},{i},{r}\n", "user,item,rating,comment\n"),
    "amazon 2023": lines(
        "{u},{i},{r},1588687728923,B01 B02\n", "user_id,parent_asin,rating,timestamp,history\n"
    ),
    "json lines": lines(
        '{{"rating": {r}, "asin": "v", "parent_asin": "{i}", "user_id": "{u}", "images": []}}\n'
    ),
    "yelp": lines(
        '{{"review_id":"x","user_id":"{u}","business_id":"{i}","stars":{r},"date":"2018-07-07"}}\n'
    ),
    "json of mixed types": lines('{{"user": "{u}", "item": "{i}", "rating": "{r}"}}\n').replace('"7"', "7"),
    "json array": json.dumps(
        [dict(zip(["user", "item", "rating"], row, strict=True)) for row in RATINGS], indent=2
    ),
    "wide": "user,k1,k2\n007,4,2.5\nNA,5,\n7,,1\nZoë,3,\n",
    "wide by item": "item,007,NA,7,Zoë\nk1,4,5,,3\nk2,2.5,,1,\n",
    "pivot table": "Sum,Labels,,\nuser,k1,k2,Grand Total\n"
    "007,4,2.5,6.5\nNA,5,,5\n7,,1,1\nZoë,3,,3\nTotal,12,3.5,15.5\n",
    "netflix": "k1:\n007,4,2005-09-06\nNA,5,2005-05-13\nZoë,3,2005-10-19\n"
    "k2:\n007,2.5,2005-12-26\n7,1,2004-05-03\n",
}


@pytest.mark.parametrize("chunk", [2**21, 16], ids=["whole", "in small blocks"])
@pytest.mark.parametrize("name", TEXTS)
def test_layout_needs_no_option(name, chunk, save, read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert sorted(read(save(TEXTS[name]))) == sorted(RATINGS)


@pytest.mark.parametrize("name", TEXTS)
def test_unchanged_table_is_written_back_byte_for_byte(name, save, rewrite):
    path = save(TEXTS[name])
    assert rewrite(path).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("chunk", [2**21, 16], ids=["whole", "in small blocks"])
@pytest.mark.parametrize("name", [name for name in TEXTS if name != "total with a sum of ids"])
def test_changed_table_reads_back(name, chunk, save, read, rewrite, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    cleaned = rewrite(save(TEXTS[name]), drop=["NA"], repairs={("007", "k2"): 3.25, ("Zoë", "k1"): 2})
    assert sorted(read(cleaned)) == [("007", "k1", 4), ("007", "k2", 3.25), ("7", "k2", 1), ("Zoë", "k1", 2)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, save, read, rewrite):
    path = save(PLAIN.encode(encoding))
    assert read(path) == RATINGS
    assert read(path).warned("--encoding") == (encoding == "cp1252")
    assert rewrite(path, drop=["NA"]).read_bytes() == PLAIN.replace("NA,k1,5\n", "").encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Иванов Петрова Смирнов Кузнецова Соколов Попова"),
        ("gbk", "中国电影 我们的生活 大学时代 一个人的世界 天下无贼 北京爱情故事"),
        ("cp932", "となりのトトロ 千と千尋の神隠し もののけ姫 風の谷のナウシカ"),
        ("cp949", "기생충 올드보이 살인의추억 부산행 괴물 아가씨 택시운전사"),
    ],
)
def test_other_scripts_are_guessed_and_can_be_stated(encoding, names, save, read):
    path = save(("user,item,rating\n" + "".join(f"u,{name},4\n" for name in names.split())).encode(encoding))
    assert [item for _, item, _ in read(path)] == names.split()
    assert read(path, encoding=encoding) == read(path)
    assert not read(path, encoding=encoding).reading.warnings


def test_the_first_accent_may_come_late(save, read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 4096)
    text = "user,item,rating\n" + "".join(f"u{row},k1,4\n" for row in range(2000)) + "René,k2,1\n"
    for encoding in ("utf-8", "cp1252"):
        assert read(save(text.encode(encoding)))[-1] == ("René", "k2", 1)


def test_a_file_in_two_encodings_is_refused_or_warned_of_and_keeps_its_bytes(save, read, rewrite):
    with pytest.raises(InputError, match="line 7: this is not utf-8"):
        read(save(PLAIN.encode() + "René,k2,1\n".encode("cp1252")))
    path = save(PLAIN.encode() + "René,k2,1\nMüller,k2,1\n".encode("cp1252"))
    assert read(path).warned("--encoding")
    assert rewrite(path, drop=["NA"]).read_bytes() == path.read_bytes().replace(b"NA,k1,5\n", b"")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_packed_whatever_the_name(pack, save, read):
    assert read(save(pack(PLAIN.encode()), "export")) == RATINGS


def test_zip_gives_its_ratings(tmp_path, read):
    with zipfile.ZipFile(tmp_path / "ml.zip", "w") as archive:
        archive.writestr("ml/ratings.csv", PLAIN)
        archive.writestr("ml/old.csv", "user,item,rating\na,b,1\n")
        archive.writestr("__MACOSX/ml/._ratings.csv", "junk")
    assert read(tmp_path / "ml.zip") == RATINGS
    assert read(tmp_path / "ml.zip", member="old.csv") == [("a", "b", 1)]


def test_streams(read, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(PLAIN.encode()))))
    assert read("-") == read(io.StringIO(PLAIN)) == read(io.BytesIO(PLAIN.encode())) == RATINGS


def test_workbook_with_a_cover_sheet_and_a_margin(tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["About", "this export"])
    sheet = book.create_sheet("data")
    for row in [["Ratings"], [], [None, "User", "Item", "Rating", "Date"]]:
        sheet.append(row)
    for user, item, rating in RATINGS:
        sheet.append([None, 7 if user == "7" else user, item, rating, datetime.datetime(2020, 1, 2)])
    book.save(tmp_path / "r.xlsx")
    found = read(tmp_path / "r.xlsx")
    assert found == RATINGS
    assert set(found.times) == {1577923200}


JESTER = [[3, -9.5, 99, 0, 99, 99, 4.25], [2, 99, 99, 99, 1.5, 8, 99], [3, 2, 3, 99, 99, 99, -1]]


def test_jester_sheet(tmp_path, read, rewrite):
    xlwt = pytest.importorskip("xlwt", reason="only xlwt writes the old format")
    book = xlwt.Workbook()
    sheet = book.add_sheet("jester")
    for row, values in enumerate(JESTER):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(tmp_path / "jester-data-1.xls")
    found = read(tmp_path / "jester-data-1.xls")
    assert found[:4] == [("1", "1", -9.5), ("1", "3", 0), ("1", "6", 4.25), ("2", "4", 1.5)]
    assert len(found) == 8

    cleaned = rewrite(
        tmp_path / "jester-data-1.xls", "out.xlsx", drop=["2"], repairs={("3", "2"): 0}, mode="drop"
    )
    rows = [list(row) for row in openpyxl.load_workbook(cleaned).active.values]
    assert rows == [JESTER[0], [2, 2, 99, 99, 99, 99, -1]]
    with pytest.raises(InputError, match=r"\.xlsx"):
        rewrite(tmp_path / "jester-data-1.xls", "out.xls")


def test_amazon_ids_show_which_column_is_the_user(save, read):
    rows = [("A1V6B6TNIC10QE", "0143026860", 1.0), ("A2F5GHSXFQ0W6J", "B00004U9V2", 4.0)]
    for form in ("{0},{1},{2},1424304000\n", "{1},{0},{2},1424304000\n"):
        found = read(save("".join(form.format(*row) for row in rows)))
        assert found == rows
        assert not found.reading.warnings


def test_row_numbers_are_no_ids(save, read):
    numbered = "".join(
        f"{row + 1} {user} {item} {rating}\n" for row, (user, item, rating) in enumerate(RATINGS)
    )
    assert read(save('"user" "item" "rating"\n' + numbered)) == RATINGS
    assert read(save(numbered)) == RATINGS


def test_wide_sheet_may_have_an_item_named_like_a_column(save, read):
    found = read(save("user,Hotel,B,C,D,E,F,G,H\nann,1,2,,,,,,\nbo,,3,4,5,1,2,3,4\n"))
    assert found[:3] == [("ann", "Hotel", 1), ("ann", "B", 2), ("bo", "B", 3)]


def test_what_is_skipped_is_counted(save, read):
    text = "Export\n" + PLAIN + "\nuser,item,rating\nbo,k1,\nbo,k2,n/a\n7,k2,2\nTotal,,9\n"
    reading = read(save(text)).reading
    assert reading.skipped == {"title": 1, "empty": 1, "header": 1, "total": 1, "unrated": 2}
    assert (reading.ratings, reading.users, reading.items, reading.merged) == (5, 4, 2, 1)
    assert "\n" not in reading.describe()
    assert "merged 1 repeated rating" in reading.describe()
    assert json.loads(json.dumps(reading.as_dict()))["scale"] == {"low": 2, "high": 5, "step": 0.5}


def test_read_ratings_gives_text_ids_and_seconds(save):
    frame = read_ratings(save("movieId,x,userId,rating,timestamp\n01,a,7,4,1700000000000\n"))
    assert frame.to_dict("list") == {"user": ["7"], "item": ["01"], "rating": [4], "timestamp": [1700000000]}
    with pytest.warns(UserWarning, match="no header"):
        assert read_ratings(save("a b\n")).to_dict("list") == {"user": ["a"], "item": ["b"], "rating": [1]}


@pytest.mark.skipif(not (SHARED / "inputs").is_dir(), reason="the sample exports are not here")
def test_sample_exports(read):
    expected = pd.read_csv(
        SHARED / "inputs/expected.csv", dtype={"user": str, "item": str}, keep_default_na=False
    )
    paths = [
        path for path in (SHARED / "inputs").glob("*.*") if not path.name.startswith(("bad", "ids", "READ"))
    ]
    assert len(paths) >= 13
    for path in paths:
        assert sorted(read(path)) == sorted(expected.itertuples(index=False, name=None)), path.name
