"""A guess about columns is checked against the cells. It is right, or it stops and says why."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.tables.loading import load_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def facts():
    """Forty people rate five of twelve things each."""
    rng, user = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    item = np.concatenate([rng.choice(12, 5, replace=False) for _ in range(40)])
    time = pd.to_datetime(1_680_000_000 + rng.integers(0, 30_000_000, 200), unit="s")
    stars = rng.integers(1, 6, 200)
    return pd.DataFrame(
        {
            "user": [f"p{each}" for each in user],
            "item": 700 + item,
            "stars": stars,
            "time": time.astype(str),
            "seconds": time.astype("datetime64[s]").astype(int),
            "day": time.strftime("%d.%m.%Y"),
            "tally": rng.integers(1, 60, 40)[user],
            "url": [f"https://example.org/{each}" for each in user],
            "label": [f"thing {'abcdefghijkl'[each]}" for each in item],
            "shelf": item // 3,
            "count": rng.geometric(0.5, 200),
            "logged_in": pd.Series(user).where(user < 6).astype("Int64"),
            "ago": [f"{each} weeks ago" for each in rng.integers(2, 50, 200)],
            "fetched": pd.date_range("2024-06-01", periods=200, freq="s").astype(str),
            "visit": time[user].strftime("%Y-%m-%d"),
            "words": np.array(["Very poor", "Poor", "Fair", "Good", "Very good"])[stars - 1],
            "phrase": [f"5 yıldız üzerinden {each},0" for each in stars],  # noqa: RUF001
            "serial": 45_000 + 300 * rng.random(200),
            "zero": 0,
            "empty": "",
        }
    )


@pytest.fixture
def export(facts, save):
    def export(layout, table=facts, **options):
        """`layout` is "heading=fact" pairs."""
        pairs = [pair.split("=") for pair in layout.split(",")]
        return save(pd.DataFrame({name: table[fact] for name, fact in pairs}).to_csv(index=False, **options))

    return export


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("item=item,stars=stars,posts_by_user=tally,username=user", "username item stars"),
        ("item=item,stars=stars,n_by_user=tally,reviewer_url=url,text=ago", "reviewer_url item stars"),
        ("buyer=user,store_id=item,nb_visits=count", "buyer store_id nb_visits"),
        ("buyer=user,product=item,orders=count", "buyer product orders"),
        ("buyer=user,Day=day,productText=label", "buyer productText - Day"),
        ("buyer=user,Day=day,what=label", "buyer what - Day"),
        ("buyer=user,product_group=shelf,product_text=label,a=zero,b=zero,c=zero", "buyer product_text"),
        ("customer_id=logged_in,customer_cookie_id=user,sku=item", "customer_cookie_id sku"),
        ("user=user,item=item,stars=stars,age=ago,seen_date=fetched", "user item stars"),
        ("user=user,item=item,stars=stars,date=fetched,written_date=day", "user item stars written_date"),
        ("user=user,item=item,stars=stars,Geschrieben=day", "user item stars Geschrieben"),
        ("user=user,item=item,stars=stars,joined=visit", "user item stars"),
        ("sessionId=user,itemId=item,millis=seconds,orderday=visit", "sessionId itemId - orderday"),
        ("user=user,item=item,stars=stars,submit_time=serial", "user item stars submit_time"),
        ("user=user,item=item,rating=phrase", "user item rating"),
    ],
)
def test_it_is_read_rightly_and_cleaning_gives_it_back(export, rewrite, layout, expected):
    path = export(layout)
    names = zip(("user", "item", "rating", "timestamp"), expected.split(), strict=False)
    assert load_table(path).reading.columns == {role: name for role, name in names if name != "-"}
    assert rewrite(path).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("time", ["time", "seconds"])
def test_the_time_may_come_second_with_no_header(export, time):
    columns = load_table(export(f"a=user,b={time},c=item,d=zero", header=False)).reading.columns
    assert columns == {"user": "column 1", "item": "column 3", "timestamp": "column 2"}


def test_the_rating_in_a_phrase_is_not_the_top_of_its_scale(export, facts):
    assert sg.read_ratings(export("user=user,item=item,rating=phrase"))["rating"].equals(facts["stars"] * 1.0)


@pytest.mark.parametrize("layout", ["published=ago,published_date=empty", "whatever=ago", "odd=visit"])
def test_times_that_are_not_used_are_warned_of(export, read, layout):
    assert read(export(f"user=user,item=item,stars=stars,{layout}")).warned("times are not used")


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("user=user,item=item,verdict=words", "'verdict' seems to hold ratings in words"),
        ("user=user,reply_id=item,post_id=shelf,score=stars", "'reply_id', 'post_id'"),
        ("voter=user,product_id=shelf,review_id=item,score=stars", "'review_id', 'product_id'"),
        ("user_id=logged_in,cookie_id=user,sku=item", "'cookie_id', 'user_id'"),
    ],
)
def test_it_stops_and_each_flag_that_it_gives_works(export, layout, cause):
    with pytest.raises(sg.InputError, match=cause) as refusal:
        sg.read_ratings(path := export(layout))
    remedies = re.findall(r"columns=(\{.*?\})", str(refusal.value))
    assert remedies
    for remedy in remedies:
        assert len(sg.read_ratings(path, columns=eval(remedy), repeats="keep")) == 200


def test_dates_that_cannot_be_read_can_be_left_out(export, facts):
    path = export("user=user,item=item,stars=stars,date=day", facts.assign(day="le 3 février 2024"))
    with pytest.raises(sg.InputError, match=r"columns=\{'timestamp': None\}"):
        sg.read_ratings(path)
    assert len(sg.read_ratings(path, columns={"timestamp": None})) == 200


@pytest.mark.parametrize("join", [",".join, " ".join, "|".join, json.dumps])
def test_a_cell_with_a_list_of_items_is_no_item(export, facts, join):
    baskets = facts.astype(str).groupby("user", as_index=False)["item"].agg(lambda items: join(list(items)))
    with pytest.raises(sg.InputError, match="'items' holds a list of items"):
        sg.read_ratings(export("user=user,items=item", baskets))


def nested(facts, outer, inner):
    return [
        {outer: key, "seen": 3, "list": rows[inner].to_dict("records")} for key, rows in facts.groupby(outer)
    ]


def test_a_cell_with_a_list_of_reviews_is_no_review(facts, tmp_path, save):
    places = pd.DataFrame(nested(facts, "item", ["user", "stars"])).assign(rating=4.2)
    places.to_parquet(tmp_path / "r.parquet")
    for table in (places, tmp_path / "r.parquet", save(places.to_csv(index=False))):
        with pytest.raises(sg.InputError, match="'list' holds a list of records"):
            sg.read_ratings(table)


@pytest.mark.parametrize(("outer", "inner"), [("user", "item"), ("item", "user")])
@pytest.mark.parametrize(
    "write",
    [
        json.dumps,
        lambda groups: json.dumps({"data": groups}, indent=1),
        lambda groups: "".join(f"{json.dumps(group)}\n" for group in groups),
        lambda groups: "".join(f"{group!r}\n" for group in groups),
    ],
)
def test_records_within_records_are_read_and_written_back(facts, save, read, rewrite, outer, inner, write):
    facts = facts.astype({"item": str})
    path = save(
        write([{outer: "none", "list": []}, *nested(facts, outer, [inner, "stars", "time"])]), "r.json"
    )
    assert sorted(read(path)) == sorted(facts[["user", "item", "stars"]].itertuples(False))
    assert sorted(read(path).times) == sorted(facts["seconds"])
    assert sorted(read(rewrite(path, drop=["p3"]))) == [row for row in sorted(read(path)) if row[0] != "p3"]


@pytest.mark.parametrize(("shared", "warning"), [("j***e", "many people's"), ("1,23E+17", "were rounded")])
def test_an_id_that_several_people_share_is_nobodys(export, facts, read, shared, warning):
    found = read(export("user=user,item=item,stars=stars", facts.replace(["p1", "p2"], shared)))
    assert (found.reading.users, found.reading.guests, len(found)) == (38, 10, 200)
    assert found.warned(warning)


@pytest.mark.parametrize("nothing", ["81", "0", "30.11.-0001", "00.00.0000", "01.01.1900", "31.12.9999"])
def test_a_placeholder_is_no_time(export, facts, nothing):
    table = facts.assign(day=facts["day"].mask(facts.index < 3, nothing))
    times = sg.read_ratings(export("user=user,item=item,stars=stars,date=day", table))["timestamp"]
    assert times.isna().tolist() == [True] * 3 + [False] * 197


@pytest.mark.parametrize("items", ["item", "label"])
def test_a_wide_sheets_totals_are_no_items(facts, save, read, items):
    sheet = facts.pivot(index="user", columns=items, values="stars")
    sheet.insert(0, "age", 20 + np.arange(40))
    found = read(save(sheet.assign(points=sheet.iloc[:, 1:].sum(axis=1)).to_csv()))
    assert (len(found), found.reading.items) == (200, 12)
    assert found.warned("'age', 'points'")


def test_sentences_are_one_column(save):
    with pytest.raises(sg.InputError, match=r"holds the user\. It has one column"):
        sg.read_ratings(
            save("Text\nIt broke within a week of use\nFine, I think\nToo small\nWould buy it again\n")
        )


def test_each_aspects_row_is_kept_unless_the_latest_is_asked_for(export, facts, rewrite):
    table = pd.concat(
        [
            facts.assign(aspect=each, stars=1 + (facts["stars"] + len(each)) % 5)
            for each in ("food", "price", "service")
        ]
    )
    path = export("user=user,item=item,rating=stars,timestamp=time,aspect=aspect", table)
    assert rewrite(path, drop=["p1"]).read_text().count("\n") == 1 + 3 * 195
    assert (len(sg.detect(path).clean()), len(sg.read_ratings(path))) == (600, 200)
    assert len(sg.detect(path, repeats="latest").clean()) == 200
