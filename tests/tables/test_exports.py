"""What shops and apps export: roles from content, guests, event logs and spellings."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.tables.loading import load_table

pytestmark = pytest.mark.filterwarnings("ignore:.*too small")
BEGINS = 1_700_000_000


@pytest.fixture(scope="module")
def facts():
    """Forty reviews by eight people of five products, and much else that an export may say of them."""
    rng, (user, item) = np.random.default_rng(0), np.divmod(np.arange(40), 5)
    stars, row = rng.permutation(np.arange(40) % 5 + 1), np.arange(40)
    time = BEGINS + 40_000 * row
    return pd.DataFrame(
        {
            "user": 70 + user,
            "item": 900 + item,
            "stars": stars,
            "time": time,
            "date": pd.to_datetime(time, unit="s").astype(str),
            "row": 5000 + row,
            "email": [f"p{number}@example.org" for number in user],
            "name": np.array(["Ada B", "Cy D", "Eve F"])[user % 3],
            "product": [f"Blue kettle {number}" for number in item],
            "handle": [f"kettle-{number}" for number in item],
            "headline": rng.choice(["Great", "Fine", "Meh", "Love it"], 40),
            "prose": [f"It came on day {number} and it does what it should do" for number in row],
            "average": (3 + item / 7).round(2),
            "released": BEGINS - 10**7 * (1 + item),
            "spam": user % 2,
            "votes": rng.integers(0, 40, 40),
            "shop": 12,
            "member": np.where(user < 3, 0, 70 + user),
        }
    )


def export(facts, layout):
    """`layout` is "heading=fact" pairs."""
    pairs = [pair.split("=") for pair in layout.split(",")]
    return pd.DataFrame({heading: facts[fact] for heading, fact in pairs})


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **keywords)


@pytest.mark.parametrize("as_file", [True, False])
@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("customer_name=name,customer_email=email,sku=item,rating=stars", "email item stars"),
        ("Name=name,Contact=email,Product Name=product,Product Ref=item,Score=stars", "email item stars"),
        ("user_id=member,author_email=email,post_id=item,rating=stars", "email item stars"),
        (
            "title=headline,body=prose,author=name,email=email,product_handle=handle,rating=stars",
            "email handle stars",
        ),
        ("id=row,account_id=shop,buyer_id=user,listing_id=item,stars=stars", "user item stars"),
        ("Id=item,Title=product,user=user,my_score=stars", "user item stars"),
        ("review_id=row,patron_id=user,game_id=item,text=prose,stars=stars,lang=shop", "user item stars"),
        ("user=user,item=item,label=spam,star_value=stars", "user item stars"),
        ("user=user,item=item,rating=average,given=stars", "user item stars"),
        ("user=user,item=item,votes=votes,avg_rating=average,overall_score=stars", "user item stars"),
        ("user=user,item=item,vote=votes,num_stars=stars", "user item stars"),
        ("user=user,item=item,score=votes,review_stars=stars", "user item stars"),
        ("user=user,title=product,review=prose,stars_x=stars,stars_y=average", "user product stars"),
        ("user=user,item=item,label=spam", "user item"),
        ("user=user,item=item,helpful_votes=votes", "user item"),
        ("user=user,item=item,unit_price=average", "user item"),
        ("user=user,item=item,rating=stars,release_date=released,Submitted On=date", "user item stars time"),
        ("user=user,item=item,rating=stars,date=released,posted_at=time", "user item stars time"),
    ],
)
def test_roles_follow_the_cells_as_well_as_the_names(facts, save, layout, expected, as_file):
    table = export(facts, layout)
    found = quietly(sg.read_ratings, save(table.to_csv(index=False)) if as_file else table)
    wanted = facts[expected.split()].copy()
    if "stars" not in expected:
        wanted["like"] = 1
    assert (
        found.iloc[:, :2].astype(str).to_numpy().tolist()
        == wanted.iloc[:, :2].astype(str).to_numpy().tolist()
    )
    assert found.iloc[:, 2:].to_numpy().tolist() == wanted.iloc[:, 2:].to_numpy().tolist()


def test_a_row_id_is_passed_over_in_a_table_with_no_header(facts, save, read):
    found = read(save(facts[["row", "user", "item", "stars"]].to_csv(index=False, header=False)))
    assert found == list(
        facts[["user", "item", "stars"]].astype({"user": str, "item": str}).itertuples(False)
    )


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("user=user,item=item,food_rating=stars,wine_rating=spam2", "'food_rating', 'wine_rating'"),
        ("a_id=user,b_id=spam,item=item,stars=stars,text=prose,x=shop", "'a_id', 'b_id'"),
        ("user=user,item=item,name=product,rating=average", "like an average"),
        ("user=user,entity_id=item,title=headline,stars=stars", "'entity_id', 'title'"),
        ("user=spam,item=item,stars=stars", "30 of 40 rows would be replaced"),
    ],
)
def test_a_toss_up_is_refused_with_a_flag_that_settles_it(facts, save, layout, message):
    path = save(export(facts.assign(spam2=facts["stars"][::-1].to_numpy()), layout).to_csv(index=False))
    with pytest.raises(sg.InputError, match=message) as refusal:
        sg.detect(path)
    keyword, value = re.search(r"(columns|repeats)=(\{.*?\}|'\w+')", str(refusal.value)).groups()
    assert quietly(sg.detect, path, **{keyword: eval(value)}).summary()["ratings"] > 0


def test_a_table_with_no_user_or_no_ratings_says_so(facts, save):
    with pytest.raises(sg.InputError, match="holds the user"):
        sg.detect(export(facts, "app=item,device=handle,lang=shop,stars=stars,text=prose,link=row"))
    with pytest.raises(sg.InputError, match="holds the user"):
        sg.detect(export(facts, "Dress ID=item,Age=votes,Title=headline,Text=prose,Rating=stars,Class=shop"))
    with pytest.raises(sg.InputError, match="list of items"):
        sg.detect(export(facts.drop_duplicates("item"), "name=product,sku=item,price=average"))


@pytest.mark.parametrize(
    "nobody", ["", "Anonymous", "Amazon Customer", "[deleted]", "\\N", "NULL", "0", "Shopper"]
)
def test_guests_are_counted_and_never_merged(facts, save, rewrite, nobody):
    table = facts[["user", "item", "stars"]].astype(str)
    table.loc[facts["user"] < 73, "user"] = nobody
    path = save(table.to_csv(index=False))
    result = quietly(sg.detect, path)
    assert sorted(result.accounts["user"]) == ["73", "74", "75", "76", "77"]
    facts_read = result.summary()
    assert (facts_read["accounts"], facts_read["ratings"], facts_read["reading"]["guests"]) == (5, 40, 15)
    assert result.clean(drop=[nobody, "guest 1"])["user"].tolist() == table["user"].tolist()
    assert quietly(sg.read_ratings, path)["user"].tolist() == table["user"].tolist()
    assert rewrite(path).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("kind", ["float64", "Int64", "object", "category"])
def test_a_missing_user_in_a_frame_is_a_guest(facts, kind):
    table = facts[["user", "item", "stars"]].assign(user=facts["user"].where(facts["user"] > 71).astype(kind))
    result = sg.detect(table)
    assert len(result.accounts) == 6
    pd.testing.assert_frame_equal(result.clean(), table)
    assert sg.read_ratings(table)["user"].isna().sum() == 10


def test_an_id_that_only_looks_like_a_placeholder_is_an_account(facts):
    for name in (0, "NA", "null"):
        assert len(sg.detect(facts[["user", "item", "stars"]].astype(object).replace(70, name)).accounts) == 8


def test_people_who_share_a_display_name_keep_their_rows(facts):
    table = export(facts, "reviewer_name=name,item=item,rating=stars")
    pd.testing.assert_frame_equal(sg.detect(table).clean(), table)


def test_a_review_of_the_shop_itself_is_kept(facts, save, rewrite):
    table = export(facts, "user=user,item=handle,rating=stars,text=prose")
    table.loc[::7, "item"] = None
    path = save(table.to_csv(index=False))
    assert load_table(path).reading.skipped == {"itemless": 6}
    assert rewrite(path).read_bytes() == path.read_bytes()
    pd.testing.assert_frame_equal(sg.detect(table).clean(), table)


LOG = "user,item,event,value\na,k,view,\na,k,rating,4\na,k,buy,19.5\nb,k,rating,2\nb,j,rating,5\n"


@pytest.mark.parametrize(
    ("text", "kind", "n_ratings"),
    [
        (LOG, "ratings", 3),
        (LOG.replace("rating", "cart"), "events", 5),
        ("a,k,purchase,1\na,k,play,7.5\nb,k,purchase,1\nb,k,play,2\n", "events", 4),
        ("user,item\na,k\na,k\nb,k\n", "events", 3),
        ("user,item,plays\na,k,2\na,k,30\nb,k,1\n", "counts", 3),
        ("user,item,liked\na,k,1\na,j,0\nb,k,1\n", "thumbs", 3),
    ],
)
def test_the_kind_is_said_and_every_row_of_a_log_stays(save, rewrite, text, kind, n_ratings):
    path = save(text)
    result = quietly(sg.detect, path)
    assert f"a table of {kind}" in load_table(path).reading.describe()
    assert result.summary()["ratings"] == len(quietly(sg.read_ratings, path)) == n_ratings
    assert rewrite(path).read_text() == text
    assert len(result.clean()) == text.count("\n") - text.startswith("user")


@pytest.mark.parametrize(
    ("repeats", "rows"),
    [("latest", "b,k,1\na,k,30\n"), ("sum", "b,k,1\na,k,32\n"), ("keep", "a,k,2\nb,k,1\na,k,30\n")],
)
@pytest.mark.filterwarnings("ignore:.*was taken as the rating")
def test_repeats(save, rewrite, repeats, rows):
    path = save("user,item,plays\na,k,2\nb,k,1\na,k,30\n")
    assert rewrite(path, repeats=repeats).read_text() == "user,item,plays\n" + rows
    assert rewrite(path, drop=["a"], repeats=repeats).read_text() == "user,item,plays\nb,k,1\n"
    plays = [float(row.split(",")[2]) for row in rows.split()]
    assert sg.read_ratings(path, repeats=repeats)["rating"].tolist() == plays
    assert sg.detect(path, repeats=repeats).clean()["plays"].tolist() == plays


@pytest.mark.parametrize(
    ("written", "values", "value", "repaired"),
    [
        ("2/5,5/5,1/5", [2, 5, 1], 3, "3/5"),
        ("2 stars,5 stars,1 star", [2, 5, 1], 3, "3 stars"),
        ("2.0 out of 5 stars,5.0 out of 5 stars,1.0 out of 5 stars", [2, 5, 1], 4, "4.0 out of 5 stars"),
        ("TWO,FIVE,ONE", [2, 5, 1], 3, "THREE"),
        ("Two stars,Five stars,One star", [2, 5, 1], 4, "Four stars"),
        ("★★☆☆☆,★★★★★,★☆☆☆☆", [2, 5, 1], 4, "★★★★☆"),
        ("⭐⭐,⭐⭐⭐⭐⭐,⭐", [2, 5, 1], 3, "⭐⭐⭐"),
        ("★★½,★★★★★,½", [2.5, 5, 0.5], 3.5, "★★★½"),
        ("40%,100%,20%", [40, 100, 20], 60, "60%"),
        ("👎,👍🏽,👎", [0, 1, 0], 1, "👍🏽"),
        ("Not Recommended,Recommended,Recommended", [0, 1, 1], 1, "Recommended"),
        ("False,True,True", [0, 1, 1], 1, "True"),
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet", ".xlsx"])
def test_a_changed_rating_has_the_files_own_spelling(
    tmp_path, read, rewrite, written, values, value, repaired, suffix
):
    table, path = (
        pd.DataFrame({"user": list("abc"), "item": "k", "rating": written.split(",")}),
        tmp_path / f"r{suffix}",
    )
    write, read_back = {
        ".csv": (lambda: table.to_csv(path, index=False), lambda out: pd.read_csv(out, dtype=str)),
        ".jsonl": (
            lambda: table.to_json(path, orient="records", lines=True),
            lambda out: pd.read_json(out, lines=True, dtype=False),
        ),
        ".parquet": (lambda: table.to_parquet(path), pd.read_parquet),
        ".xlsx": (lambda: table.to_excel(path, index=False), lambda out: pd.read_excel(out, dtype=str)),
    }[suffix]
    write()
    assert [rating for _, _, rating in read(path)] == values
    cleaned = read_back(rewrite(path, repairs={("a", "k"): value}))
    assert cleaned["rating"].tolist() == [repaired, *table["rating"][1:]]


def test_ratings_on_two_scales_are_refused(save):
    with pytest.raises(sg.InputError, match=r"line 3.*'8/10' is on another scale than '4/5'"):
        sg.read_ratings(save("user,item,rating\na,k,4/5\nb,k,8/10\n"))


@pytest.mark.parametrize(
    "text",
    [
        "2023-11-14 14:13:20 PST",
        "2023-11-15 00:13:20 CEST",
        "Tue Nov 14 2023 23:13:20 GMT+0100 (Central European Standard Time)",
        "Tue Nov 14 2023 17:13:20 GMT-0500",
        "Tue Nov 14 17:13:20 EST 2023",
        "Wed Nov 15 06:13:20 GMT+08:00 2023",
        "Tue Nov 14 17:13:20 GMT-5 2023",
        "Tue, 14 Nov 2023 22:13:20 GMT",
        "11/14/2023 5:13:20 PM EST",
        "2023-11-15 06:13:20 UTC+8",
        "2023-11-15 03:43:20 GMT+5:30",
        "2023-11-14 23:13:20 +0100 CET",
        "2023-11-14T23:13:20+01:00[Europe/Berlin]",
        "2023-11-14 23:13:20 Europe/Berlin",
        "/Date(1700000000000)/",
    ],
)
def test_zones(save, read, text):
    assert read(save(f'user,item,rating,date\na,k,4,"{text}"\n')).times == [BEGINS]


def test_a_zone_name_that_several_have_is_warned_of(save, read):
    assert read(save("user,item,rating,date\na,k,4,2023-11-14 16:13:20 CST\n")).warned("UTC-0600")


def test_each_remedy_works_where_it_is_shown(facts):
    table = export(facts, "user=user,item=item,rating=stars,time=row")
    table = table.assign(rating=table["rating"].mask(table.index % 3 == 0, 0), time=table["time"] + 40_000)

    def said(function, data, **keywords):
        with warnings.catch_warnings(record=True, action="always") as caught:
            function(data, **keywords)
        return " ".join(str(each.message) for each in caught if "too small" not in str(each.message))

    for function in (sg.detect, sg.read_ratings, lambda data, **given: sg.ShillingGuard(**given).fit(data)):
        assert re.search(r"time_format=.*unrated=0 or unrated=\[\]\.$", said(function, table))
        assert said(function, table, unrated=[], time_format="s") == ""
    assert "Give unrated= to shilling_guard.read_ratings" in said(sg.evaluation.inject, table, size=2)
    assert said(sg.evaluation.inject, sg.read_ratings(table, unrated=[], time_format="s"), size=2) == ""


def test_what_a_reading_settled_does_not_outlive_a_change_of_unit(facts):
    table = sg.read_ratings(export(facts, "user=user,item=item,rating=stars"), scale=(0, 5))
    assert load_table(table).scale.low == 0
    assert load_table(table.assign(rating=2 * table["rating"])).scale.low == 2


def test_the_first_of_numbered_accounts_may_be_the_busiest():
    table = pd.DataFrame({"user": [*[0] * 30, 1, 2, 3], "item": range(33), "rating": np.arange(33) % 5})
    assert load_table(table).reading.guests == 0
    assert load_table(table.replace({"user": {1: 71, 2: 72}})).reading.guests == 30


def test_a_rating_is_no_average_however_few_the_items_and_an_average_may_have_a_slip(facts):
    rng = np.random.default_rng(1)
    thumbs = pd.DataFrame(
        {"user": range(9000), "item": np.arange(9000) % 3, "rating": rng.random(9000) < 0.97}
    )
    assert load_table(thumbs.assign(text="x")).reading.warnings == ()
    joined = export(facts, "user=user,item=item,stars=average,review_stars=stars")
    joined.loc[0, "stars"] += 0.01
    assert load_table(joined).reading.columns["rating"] == "review_stars"
