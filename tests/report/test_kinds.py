"""Each kind of finding is worded as its evidence allows, wherever people read it."""

import re

import pandas as pd
import pytest

from shilling_guard.report import render_report
from shilling_guard.results.news import describe_news
from shilling_guard.results.result import Result
from tests.report.reading import crowd, section, tables, words

ACCUSING = r"(?i)(?<!a protest or a careful )attack|plant|misus|fake|target|nuke|push|together"
SURGE, FAKES = (range(1, 31), [9999], "surge"), (range(31, 41), [9999], "fake accounts")


def accusations(text):
    return re.findall(ACCUSING, text.replace("too little ties the people together", ""))


def save(result, folder):
    for name in ("accounts", "campaigns", "anomalies"):
        getattr(result, name).to_csv(folder / f"{name}.csv", index=False)


@pytest.mark.parametrize(
    ("kind", "verdict", "text"),
    [
        (
            "fake accounts",
            "attack",
            "Attack found: 1 campaign on 1 target. 30 of 200 accounts flagged.\n"
            "  Campaign 1 (fake accounts, probability 0.87): 30 accounts push",
        ),
        (
            "bought ratings",
            "attack",
            "Coordinated ratings found: 1 campaign on 1 target. No account is flagged. "
            "30 ratings by 30 accounts that may be real are set aside.\n"
            "  Campaign 1 (bought ratings, probability 0.87): 30 ratings push",
        ),
        (
            "surge",
            "contested",
            "Contested: 1 surge on 1 item. 30 ratings are set aside. "
            "A surge accuses nobody: it may be a protest or a careful attack.\n"
            "  Surge 1 (probability 0.87): 30 high ratings on",
        ),
    ],
)
def test_each_kind_has_its_verdict_and_headline(stage, pushed, kind, verdict, text):
    result = Result(stage(pushed, (range(1, 31), [9999], kind)))
    assert result.campaigns.iloc[0, -2:].to_dict() == {"kind": kind, "probability": 0.876}
    assert (result.summary()["verdict"], result.summary()["surges"]) == (verdict, kind == "surge")
    assert str(result).startswith(f"{text} item 9999: mean 4.25 with them, 2.00 without.\n")


@pytest.mark.parametrize("columns", [["user", "item", "rating", "timestamp"], ["user", "item"]])
def test_nothing_accuses_the_people_of_a_surge(stage, pushed, columns):
    result = Result(stage(pushed[columns], (range(1, 31), [9999, *pushed["item"].unique()[:4]], "surge")))
    page = render_report(result)
    assert "<h1>Contested: 1 surge of" in page
    reasons = " ".join(result.accounts["reason"])
    for text in (str(result), words(page), reasons):
        assert "may be a protest or a careful attack" in text
        assert accusations(text) == []
    assert not any("Campaign" in table for table in tables(page))


def test_a_surge_beside_an_attack_is_counted_apart(stage, pushed):
    result = Result(stage(pushed, SURGE, FAKES))
    assert result.summary()["verdict"] == "attack"
    attack, surge = str(result).split("Also found: ")
    assert attack.startswith("Attack found: 1 campaign on 1 target. 10 of 200 accounts flagged.\n")
    assert surge.startswith("1 surge on 1 item. 30 ratings are set aside.")
    page = render_report(result)
    assert "likely fake. 30 ratings in 1 surge on 1 item are also set aside." in words(page)
    assert accusations(surge + words(section(page, "campaign-1"))) == []


def test_a_hundred_and_fifty_surges_stay_readable(stage):
    frame = crowd(range(6000), range(150))
    result = Result(stage(frame, *[(range(item, 3000, 150), [item], "surge") for item in range(150)]))
    assert len(str(result).splitlines()) <= 8
    assert "And 145 more items" in str(result)
    page = render_report(result)
    assert (len(next(tables(section(page, "next")))), section(page, "next").count("<tr>")) == (150, 11)
    assert page.count("<section") <= 12
    items, accounts = tables(section(page, "more-surges"))
    assert (len(items), len(accounts)) == (145, 145 * 20)
    assert set(items["Probability"]) == {"0.87"}
    assert accusations(words(page)) == []


def test_news_tells_surges_from_campaigns(stage, pushed, tmp_path):
    save(Result(stage(pushed)), tmp_path)
    other = (range(31, 41), [pushed["item"][0]], "fake accounts")
    news = Result(stage(pushed, SURGE, other, ([50], [], "fake accounts"))).since(tmp_path)
    assert list(news) == ["change", "campaign", "earlier_campaign", "user", "item", "kind"]
    assert set(zip(news["campaign"], news["kind"], strict=True)) == {
        (1, "surge"),
        (2, "fake accounts"),
        (3, "fake accounts"),
    }
    assert describe_news(news, "Monday") == (
        "Since Monday: 2 new campaigns, 1 new target, 11 newly flagged accounts, "
        "1 new surge, 1 newly contested item, 30 newly contested ratings."
    )


def test_a_lifted_flag_has_no_kind(stage, pushed, tmp_path):
    save(Result(stage(pushed, FAKES)), tmp_path)
    news = Result(stage(pushed)).since(tmp_path)
    assert pd.isna(news["kind"]).all()
    assert describe_news(news, "Monday") == "Since Monday: 10 lifted flags."
