"""The cleaned table keeps the input's layout, or takes the one that its extension names."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from shilling_guard import InputError
from shilling_guard.tables.id_lists import read_accounts, read_item_names
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.writing.rewriting import formula_warnings

EDITS = {"drop": ["bad"], "repairs": {("b", "k"): 2.5}}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            'T\n\nuser,item,rating,x\r\na,k,1.00,"q"\nbad,k,5.00,\nb,k, 5.00 ,"p\nq"',
            'T\n\nuser,item,rating,x\r\na,k,1.00,"q"\nb,k, 2.50 ,"p\nq"',
        ),
        ("a;k;1,0\nbad;k;5,0\nb;k;5,0\n", "a;k;1,0\nb;k;2,5\n"),
        ('user,item,rating\na,k,"1,5"\nb,k,5\n', 'user,item,rating\na,k,"1,5"\nb,k,"2,5"\n'),
        ('"a";"k";"1"\n"b";"k";"5"\n', '"a";"k";"1"\n"b";"k";"2.5"\n'),
        ("a::k::1::99999999\nb::k::5::99999999\n", "a::k::1::99999999\nb::k::2.5::99999999\n"),
        (" a\tk   1\n b\tk   5\n", " a\tk   1\n b\tk   2.5\n"),
        ("k:\na,1,2005-01-01\nbad,2,2005-01-01\nb,5,2005-01-01\n", "k:\na,1,2005-01-01\nb,2.5,2005-01-01\n"),
        (
            "user,item,rating\na,k,1\na,j,\nbad,j,\nbad,k,2\nb,k,3\nb,k,5\n",
            "user,item,rating\na,k,1\na,j,\nb,k,2.5\nb,k,2.5\n",
        ),
        (
            '{"user":"a", "item":"k", "rating":1.0}\n{"rating" : 5.0,"user":"b","item":"\\u006b"}\n',
            '{"user":"a", "item":"k", "rating":1.0}\n{"rating":2.5,"user":"b","item":"k"}\n',
        ),
        ('"user","k","j"\n"a",1,\n"bad",2,2\n"b",5,\n', '"user","k","j"\n"a",1,\n"b",2.5,\n'),
        ("Title\nitem,a,bad,b\nk,1,2,5\nj,,3,4\n", "Title\nitem,a,b\nk,1,2.5\nj,,4\n"),
    ],
)
def test_only_what_changed_differs(before, after, save, rewrite):
    assert rewrite(save(before), **EDITS).read_bytes() == after.encode()


def test_a_nested_key_of_the_same_name_is_left_alone(save, rewrite):
    text = '{"user":"a","item":"k","rating":1}\n{"shop":{"rating":9},"user":"b","item":"k","rating":5}\n'
    last = json.loads(rewrite(save(text), **EDITS).read_text().splitlines()[1])
    assert (last["shop"], last["rating"]) == ({"rating": 9}, 2.5)


def test_parquet_keeps_its_types(tmp_path, rewrite):
    table = pa.table(
        {
            "user": pa.array([1, 2, 3], pa.int32()),
            "item": pa.array(["k"] * 3).dictionary_encode(),
            "rating": pa.array([1, 5, 5], pa.int8()),
            "date": [datetime.date(2020, 1, 2)] * 3,
            "tags": [["x"], [], None],
        }
    )
    pq.write_table(table, tmp_path / "r.parquet")
    whole = pq.read_table(rewrite(tmp_path / "r.parquet", drop=["2"], repairs={("3", "k"): 2}))
    assert whole.schema.types == table.schema.types
    assert whole.to_pylist() == [table.to_pylist()[0], table.to_pylist()[2] | {"rating": 2}]
    halves = pd.read_parquet(rewrite(tmp_path / "r.parquet", repairs={("3", "k"): 2.5}))
    assert halves["rating"].tolist() == [1, 5, 2.5]


def test_conversions(save, rewrite):
    path = save("007\tk\t1\t881250949\tx\nbad\tk\t5\t881250949\ty\nb\tk\t5\t881250950\t=1+1\n", "u.data")
    assert rewrite(path, "out.txt", **EDITS).read_text().startswith("007\tk\t1\t881250949\tx\nb\t")
    assert rewrite(path, "out.csv", **EDITS).read_text() == (
        "user,item,rating,timestamp,column 5\n007,k,1,881250949,x\nb,k,2.5,881250950,=1+1\n"
    )
    assert rewrite(path, "out.inter", **EDITS).read_text() == (
        "user_id:token\titem_id:token\trating:float\ttimestamp:float\n007\tk\t1\t881250949\nb\tk\t2.5\t881250950\n"
    )
    first = {"user": "007", "item": "k", "rating": 1.0, "timestamp": 881250949, "column 5": "x"}
    assert pq.read_table(rewrite(path, "out.parquet", **EDITS)).to_pylist()[0] == first
    assert json.loads(rewrite(path, "out.json", **EDITS).read_text())[0] == first
    formula = openpyxl.load_workbook(rewrite(path, "out.xlsx", **EDITS)).active["E3"]
    assert (formula.value, formula.data_type) == ("=1+1", "s")


def test_a_key_that_first_appears_late_is_converted_too(save, rewrite):
    text = "".join(f'{{"user":{user},"item":"k","rating":1}}\n' for user in range(1500))
    frame = pd.read_csv(
        rewrite(save(text + '{"user":"z","item":"k","rating":2,"vote":3}\n', "r.jsonl"), "out.csv")
    )
    assert frame["vote"].dropna().tolist() == [3]


def test_what_excel_cannot_hold_is_refused(save, rewrite):
    with pytest.raises(InputError, match=r"Excel cannot hold 'a\\x07'"):
        rewrite(save("user,item,rating\na\x07,k,1\n"), "out.xlsx")


def test_formula_like_ids_are_warned_of(save):
    table = load_table(save("user,item,rating\n=1+1,k,1\n-7,k,2\n"))
    everything = np.ones(2, dtype=bool)
    assert "1 id as a formula: '=1+1'" in formula_warnings(table, everything, "out.csv")[0]
    assert not formula_warnings(table, everything, "out.parquet")
    assert not formula_warnings(table, table.ratings == 2, "out.csv")


@pytest.mark.parametrize(
    "content",
    [
        'movieId,title,genres\n1,Toy Story (1995),A|B|C\n02,"Misérables, Les (1995)",D|E|F\n',
        "1::Toy Story (1995)::A|B|C\n02::Misérables, Les (1995)::D|E|F\n".encode("latin-1"),
        "1|Toy Story (1995)|01-Jan-1995||0|1\n02|Misérables, Les (1995)|01-Jan-1995||0|1\n".encode("latin-1"),
        "item_id:token\tmovie_title:token_seq\n1\tToy Story (1995)\n02\tMisérables, Les (1995)\n",
        "name;id\nToy Story (1995);1\nMisérables, Les (1995);02\n",
        '1,Toy Story (1995)\n02,"Misérables, Les (1995)"\n',
        '1,1995,Toy Story (1995)\n02,1995,"Misérables, Les (1995)"\n',
        '{"title":"Toy Story (1995)","asin":"1"}\n{"title":"Misérables, Les (1995)","asin":"02"}\n',
    ],
)
def test_item_names(content, save):
    assert read_item_names(save(content)) == {"1": "Toy Story (1995)", "02": "Misérables, Les (1995)"}


@pytest.mark.parametrize(
    "content",
    [
        "007\r\n\r\nLee, Ann \r\n=1\r\n",
        '\ufeffuser\n007\n"Lee, Ann"\n=1'.encode("utf-16-le"),
        'user,score\n007,1\n"Lee, Ann",2\n\'=1,3\n',
    ],
)
def test_account_lists(content, save):
    assert read_accounts(save(content), to_drop=True) == ["007", "Lee, Ann", "=1"]
    assert read_accounts(save(""), to_drop=True) == []
