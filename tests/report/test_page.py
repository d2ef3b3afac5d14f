import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shilling_guard as sg
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.report import contrasts, render_report
from shilling_guard.report.histograms import by_time, by_value
from shilling_guard.report.words import span_text
from shilling_guard.results.numbers import mean_text
from shilling_guard.tables.scale import Scale
from tests.report.reading import crowd, section, tables, words

FAKES = (range(1, 31), [9999], "fake accounts")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def counts(chart):
    return [(bar.series, *bar.hint.rsplit(": ", 1)) for bar in chart.bars]


def test_the_page_agrees_with_the_result_of_a_real_run(genuine):
    attack = sg.evaluation.inject(genuine, attack="love-hate", size=20)
    result = sg.detect(attack.ratings, fdr=0.02, seed=7)
    page = render_report(result, item_names={attack.targets[0]: "The Target"})
    flagged = result.accounts[result.accounts["flagged"]]
    assert f"Attack found {len(flagged)} of 220 accounts are flagged" in words(section(page, "verdict"))
    assert "The Target" in words(section(page, "verdict"))
    listed = pd.concat(table for table in tables(page) if "Score" in table)
    assert dict(listed[["Account", "Reason"]].to_numpy()) == dict(
        flagged[["user", "reason"]].astype(str).to_numpy()
    )
    assert re.search(r"fdr 0\.02 .* seed 7", words(section(page, "options")))
    order = re.findall(r'<(?:header|section) id="([a-z]+)', page)
    assert list(dict.fromkeys(order)) == [
        "verdict",
        "next",
        "campaign",
        "scores",
        "anomalies",
        "reading",
        "options",
    ]
    assert page == render_report(
        sg.detect(attack.ratings[::-1], fdr=0.02, seed=7), item_names={str(attack.targets[0]): "The Target"}
    )


def test_a_campaigns_figures_and_charts(stage, pushed):
    page = render_report(stage(pushed, FAKES))
    html = section(page, "campaign-1")
    assert (
        "Mean without 2.00 Mean with 4.25 Their high ratings 30 of 40 Probability of fake accounts 0.87"
        in words(html)
    )
    assert "All 30 of their ratings came within 29 minutes, on 2020-09-13." in html
    assert re.findall(r'class="(\w+)"[^>]*><title>(\d: \d+)<', html) == [
        ("rest", "2: 10"),
        ("theirs", "5: 30"),
    ]
    assert "<title>2020-07: 30</title>" in html
    (accounts,) = tables(html)
    assert accounts["Account"].tolist() == [str(user) for user in range(1, 31)]
    assert accounts["Items"][0] == str((pushed["user"] == 1).sum())
    assert set(accounts["Rated on"]) == {"2020-09-13"}
    assert "cut-off 0.750" in section(page, "scores")
    assert "evidence, not proof" in section(page, "verdict")


def test_the_headline_gives_the_first_items_own_count(stage, pushed):
    found = stage(pushed, (range(16, 61), [9999, pushed["item"][0]], "fake accounts"))
    said = "25 flagged accounts pushed up item 9999. The campaign has 45 flagged accounts and 1 other item"
    assert said in words(section(render_report(found), "verdict"))


def test_no_attack_is_calm(stage, genuine):
    page = render_report(stage(genuine))
    assert "<h1>No attack found</h1>" in page
    assert 'class="attack"' not in page
    assert "evidence, not proof" in section(page, "verdict")
    assert 'id="next"' not in page


def test_a_small_table_is_not_called_clean(genuine):
    with pytest.warns(UserWarning, match="too small"):
        page = render_report(sg.detect(genuine.head(12)))
    assert "<h1>Too small to judge</h1>" in page
    assert "No attack" not in page
    assert "too small to judge" in section(page, "reading")


def test_misused_accounts_are_never_called_fake(stage, pushed):
    page = render_report(stage(pushed, (range(1, 31), [9999], "bought ratings")))
    assert "fake" not in words(page)
    assert "no account is flagged</h1>" in page
    assert "look real and are not flagged" in section(page, "campaign-1")
    assert "Campaign 1: bought ratings" in words(page)
    assert "30 ratings by real-looking accounts pushed up item 9999" in words(page)
    assert "Accused: nobody. If you do nothing, only these 30 ratings are left out." in words(page)
    assert f"Remove 30 accounts The accounts go, with all {(pushed['user'] <= 30).sum():,} ratings" in words(
        page
    )
    _, accounts, anomalies = tables(page)
    assert set(accounts["Flagged"]) == {"no"}
    assert set(anomalies[anomalies["Campaign"] == "1"]["Account"]) == set(accounts["Account"])


def test_fake_and_misused_campaigns_are_counted_apart(stage, pushed):
    page = render_report(stage(pushed, (range(31, 41), [9999], "bought ratings"), FAKES))
    verdict = words(section(page, "verdict"))
    assert (
        "30 of 200 accounts are flagged as likely fake. 10 ratings by 10 other accounts are set aside"
        in verdict
    )
    assert next(tables(page))[["Finding", "Accused"]].to_numpy().tolist() == [
        ["Campaign 2", "30 flagged accounts"],
        ["Campaign 1", "Nobody"],
    ]
    assert "look real" not in section(page, "campaign-2")


def test_flags_without_a_target_or_a_campaign_are_still_listed(stage, genuine):
    found = stage(genuine, ([1, 2], [], "fake accounts"), ([3], [], "fake accounts"))
    found.verdict.campaign[found.verdict.campaign == 2] = 0
    page = render_report(found)
    assert "2 flagged accounts with no clear target" in words(page)
    assert next(tables(section(page, "remainder")))["Account"].tolist() == ["3"]


def test_contrasts_name_what_differs_and_only_that(stage, pushed, monkeypatch):
    found = stage(pushed, FAKES)
    scores = replace(found.verdict.scores, rows=np.zeros_like(found.verdict.scores.rows))
    alike = replace(found, verdict=replace(found.verdict, scores=scores, sizes=np.full(200, 30)))
    assert "they do not stand out" in render_report(alike)
    scores.rows[found.flagged, KINDS.index("quality")] = -3
    assert "They pick poorly rated items more so than 99% of the rest The dot" in words(render_report(alike))
    monkeypatch.setattr(contrasts, "KINDS", ["novelty" if kind == "quality" else kind for kind in KINDS])
    assert "Low in novelty" in render_report(alike)


def test_tables_without_values_or_times(stage, pushed):
    text = words(section(render_report(stage(pushed[["user", "item"]], FAKES)), "campaign-1"))
    assert "30 flagged accounts promoted item 9999" in text
    assert not re.search("Mean|rating|UTC", text)


def test_times_that_are_missing_or_only_counters(stage, pushed):
    gappy = pushed.assign(timestamp=pushed["timestamp"].mask(pushed["user"] <= 10))
    assert "20 of their 30 ratings came within 19 minutes" in render_report(stage(gappy, FAKES))
    html = section(render_report(stage(pushed.assign(timestamp=pushed.index), FAKES)), "campaign-1")
    assert "Ratings over time" in html
    assert "1970" not in words(html)


def test_how_the_file_was_read(stage, pushed, tmp_path):
    pd.concat([pushed, pushed.head(3)]).to_csv(tmp_path / "shop.csv", index=False, sep=";")
    text = words(section(render_report(stage(tmp_path / "shop.csv")), "reading"))
    for fact in (
        "shop.csv",
        "User column user",
        "1 to 5 in steps of 1",
        "6,040 ratings",
        "3 repeated ratings",
    ):
        assert fact in text


@pytest.mark.parametrize("rename", [lambda n: (n, "a"), lambda n: n if n % 2 else f"u{n}", lambda n: n + 0.5])
def test_ids_of_any_type(stage, pushed, rename):
    frame = pushed.assign(user=pushed["user"].map(rename))
    page = render_report(stage(frame, (map(rename, range(1, 31)), [9999], "fake accounts")))
    assert next(tables(section(page, "campaign-1")))["Account"].tolist() == [
        str(rename(user)) for user in range(1, 31)
    ]


def test_odd_names(stage, pushed):
    found = stage(pushed, FAKES)
    for name, expected in [(np.nan, "item 9999"), ("a\u202eb\ud800", "a b"), ("x" * 10**6, "x" * 139 + "…")]:
        assert f"pushed up {expected} " in words(
            render_report(found, item_names=pd.Series({9999: name}, dtype=object))
        )
    with pytest.raises(sg.InputError, match="Give a dict"):
        render_report(found, item_names=["a"])
    with pytest.raises(sg.InputError, match="result of detect"):
        render_report(pushed)


def test_a_hundred_thousand_flagged_accounts_fit_whole(stage):
    ids, items = [f"A{n:013}" for n in range(101_000)], [f"B{n:09}" for n in range(500)]
    page = render_report(stage(crowd(ids, items), (ids[:100_000], items, "fake accounts")))
    assert len(page.encode()) < 5_000_000
    assert [len(table) for table in tables(section(page, "campaign-1"))] == [500, 100_000]


def test_the_worst_page_is_cut_to_size_and_says_so(stage):
    # Ampersands and invisible characters are what grows most when it is escaped.
    ids = [f"{n}{'&' * 200}" for n in range(40_000)]
    items = [f"{n}{chr(0xE0001) * 200}" for n in range(1_200)]
    starts = range(0, 1_200, 20)
    campaigns = [
        (ids[at : at + 20] + ids[at + 1200 : at + 1220], items[at : at + 20], "fake accounts")
        for at in starts
    ]
    found = stage(crowd(ids, items), *campaigns, (ids[2_400:39_000], items[:3], "fake accounts"))
    page = render_report(found, item_names=dict.fromkeys(items, '"' * 500))
    assert len(page.encode()) < 5_000_000
    assert re.search(
        r"first [\d,]+ of 36,600 accounts. All are in accounts.csv", section(page, "campaign-61")
    )
    assert [len(table) for table in tables(section(page, "campaign-1"))] == [20, 40]
    assert "41 smaller campaigns" in section(page, "remainder")


@seeded
@given(st.lists(st.tuples(st.floats(-3e11, 3e11) | st.floats(1.6e9, 1.60001e9), st.booleans()), min_size=1))
def test_a_timeline_holds_every_rating_once(rows):
    times, theirs = map(np.array, zip(*rows, strict=True))
    chart = by_time(times, theirs, "rating")
    assert (chart is None) == (not theirs.any() or len(set(times)) == 1)
    if chart:
        assert sum(int(count) for _, _, count in counts(chart)) == len(rows)
        assert sum(int(count) for series, _, count in counts(chart) if series == "theirs") == theirs.sum()
        assert all(0 <= bar.x <= 100 - bar.width and bar.y > 0 for bar in chart.bars)


@pytest.mark.parametrize(
    ("scale", "ratings", "slots"),
    [
        (Scale(0.5, 5, 0.5), [0.5, 3.5, 5], ["0.5", "3.5", "5"]),
        (Scale(-10, 10), [-10, 0.3, 10], ["-10 to -8", "0 to 2", "8 to 10"]),
        (Scale(0, 100, 1), [0, 100], ["0 to 10", "90 to 100"]),
        (Scale(1, 1), [1], ["1"]),
    ],
)
def test_value_charts_suit_the_scale(scale, ratings, slots):
    chart = by_value(np.array(ratings), np.ones(len(ratings), bool), scale)
    assert counts(chart) == [("theirs", slot, "1") for slot in slots]


def test_numbers_are_rounded_for_their_use():
    assert [mean_text(0.12345, Scale(0, high)) for high in (0.2, 4, 100)] == ["0.123", "0.12", "0"]
    assert [span_text(seconds) for seconds in (1, 61, 86_400, 400_000)] == [
        "1 minute",
        "2 minutes",
        "24 hours",
        "5 days",
    ]


def test_a_finding_whose_accounts_are_all_listed_elsewhere_says_where_to_decide(stage, pushed):
    found = stage(pushed, (range(1, 31), [9999], "bought ratings"), (range(1, 31), [], "fake accounts"))
    said = "30 ratings by accounts pushed up item 9999. Decide on these accounts in the other campaigns"
    assert said in words(section(render_report(found), "next"))
