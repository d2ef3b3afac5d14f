"""A moderator's marks, in a browser: none is lost, and each button does what it says."""

import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait

import shilling_guard as sg
from shilling_guard.report import render_report
from tests.report.browsing import allow_downloads, find, only_in_chromium, resize, type_in
from tests.report.reading import crowd

FAKES = (range(1, 31), [9999], "fake accounts")


@pytest.fixture
def show(visit, tmp_path):
    def show(found, name="report.html"):
        (tmp_path / name).write_text(render_report(found), encoding="utf-8")
        return visit(tmp_path / name)

    return show


@pytest.fixture
def save(downloads, tmp_path):
    def save(page):
        find(page, "#save").click()
        path = downloads / "decisions.csv"
        WebDriverWait(page, 30).until(lambda _: path.exists() and path.stat().st_size)
        return path.replace(tmp_path / "decisions.csv")

    return save


def click(page, selector):
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", target := find(page, selector))
    target.click()


def bar(page):
    return find(page, "#decisions-bar output").get_property("textContent")


def pressed(page):
    return [
        each.get_attribute("aria-label") for each in page.find_elements("css selector", "[aria-pressed=true]")
    ]


def load(page, path):
    find(page, "#file").send_keys(str(path))
    WebDriverWait(page, 10).until(lambda _: "oaded" in bar(page))


def test_one_mark_survives_the_whole_campaigns_and_each_step_can_be_undone(show, stage, pushed):
    page = show(stage(pushed, FAKES))
    click(page, "[aria-label='Genuine: account 2']")
    click(page, "#campaign-1 .all-fake")
    assert (
        bar(page)
        == "Marks: 1 genuine, 29 fake. Campaign 1: remove 30 accounts. 1 kept the mark that you had given."
    )
    assert find(page, "#findings .status").text == "1 kept, 29 removed"
    type_in(page, "#accounts-1 input", "genuine")
    assert pressed(page) == ["Genuine: account 2"]
    click(page, "#campaign-1 .all-genuine")
    assert find(page, "#findings .decided .status").text == "Decided: kept"
    for left in ("Marks: 1 genuine, 29 fake.", "Marks: 1 genuine, 0 fake.", "No marks yet."):
        click(page, "#undo")
        assert bar(page).startswith(f"{left} Undone")
    assert not find(page, "#undo").is_enabled()


def test_marks_outlast_a_reload_and_back_and_stay_on_their_accounts(show, stage, pushed, save):
    page = show(stage(pushed, FAKES))
    click(page, "[aria-label='Fake: account 3']")
    save(page)
    page.refresh()
    click(page, "#accounts-1 button[value='1']")
    click(page, "[aria-label='Genuine: account 15']")
    assert bar(show(stage(pushed, (range(1, 20), [9999], "fake accounts")), "other.html")) == "No marks yet."
    page.back()
    assert pressed(page) in (["Fake: account 3"], ["Genuine: account 15"])
    assert pd.read_csv(save(page)).to_numpy().tolist() == [[3, "fake"], [15, "genuine"]]


def test_a_save_that_fails_is_not_called_saved_and_loses_nothing(show, stage, pushed, downloads):
    only_in_chromium(page := show(stage(pushed, FAKES)))
    allow_downloads(page, None)
    click(page, "#campaign-1 .all-fake")
    click(page, "#save")
    assert "Check that the file is there" in bar(page)
    assert "saved" not in bar(page).lower()
    page.refresh()
    allow_downloads(page, downloads)
    assert (bar(page), list(downloads.iterdir())) == ("Marks: 0 genuine, 30 fake.", [])


def test_a_file_is_loaded_whole_or_not_at_all(show, stage, pushed, tmp_path, save):
    page, path = show(stage(pushed, FAKES)), tmp_path / "theirs.csv"
    click(page, "[aria-label='Genuine: account 2']")
    path.write_text("user,decision\n1,fake\n3,maybe\n")
    load(page, path)
    assert bar(page).endswith("0 fake. Nothing was loaded: row 3 says neither genuine nor fake.")
    page.refresh()
    path.write_text(
        '\ufeffDecision;User;item;start;end\r\nFake;1\r\nfake;2\r\n;4\r\nfake;"a;""b"\r\ngenuine;;7;2020-01-02;\r\n',
        "utf-8",
    )
    load(page, path)
    assert bar(page).endswith("1 kept the mark that you had given.")
    assert pd.read_csv(save(page), dtype=str).fillna("").to_numpy().tolist() == [
        ["2", "genuine", "", "", ""],
        ["1", "fake", "", "", ""],
        ['a;"b', "fake", "", "", ""],
        ["", "genuine", "7", "2020-01-02", ""],
    ]


def test_every_finding_has_its_buttons_however_many_there_are(show, stage, save):
    campaigns = [(range(item, 750, 25), [item], "fake accounts") for item in range(25)]
    page = show(stage(crowd(range(1500), range(25)), *campaigns))
    type_in(page, "#findings input", "campaign 25")
    click(page, "#findings .all-fake")
    assert sorted(pd.read_csv(save(page))["user"]) == list(range(24, 750, 25))


def test_decisions_on_accounts_bind_the_next_run(show, genuine, save):
    attack = sg.evaluation.inject(genuine, size=20, seed=1, keep_ids=True)
    odd = dict(zip(attack.accounts, ["=1+1", 'a "b", c', "é"], strict=False))
    ratings = attack.ratings.assign(user=attack.ratings["user"].map(lambda user: odd.get(user, str(user))))
    page = show(sg.detect(ratings, decisions={"7": "genuine"}))
    click(page, "#campaign-1 .all-fake")
    type_in(page, "#lookup input", "=1+1")
    click(page, "#lookup .genuine")
    saved = save(page)
    assert "'=1+1" in saved.read_text(encoding="utf-8")
    again = sg.detect(ratings, decisions=saved)
    assert (again.summary()["cleared"], again.summary()["confirmed"]) == (2, 19)
    assert {"=1+1", "é"} & set(again.clean()["user"]) == {"=1+1"}


@pytest.mark.parametrize(("word", "standing"), [("genuine", None), ("fake", "Decided: left out")])
def test_a_surge_is_decided_as_a_period(show, genuine, save, word, standing):
    attack = sg.evaluation.inject(genuine, attack="bomb", seed=1, keep_ids=True, targets=1)
    result = sg.detect(attack.ratings)
    assert result.campaigns["kind"].tolist() == ["surge"]
    click(page := show(result), f"#campaign-1 .all-{word}")
    saved = save(page)
    assert pd.read_csv(saved)[["item", "decision"]].to_numpy().tolist() == [[attack.targets[0], word]]
    again = sg.detect(attack.ratings, decisions=saved)
    assert (len(again.clean()) == len(attack.ratings)) == (word == "genuine")
    page = show(again, "next.html")
    assert [each.text for each in page.find_elements("css selector", "#findings .status")] == [
        standing
    ] * bool(standing)
    assert find(page, "#periods [aria-pressed=true]").get_attribute("class").startswith(word)
    click(page, "#periods [aria-pressed=false]")
    assert pd.read_csv(save(page))["decision"].tolist() == ["genuine" if word == "fake" else "fake"]


@pytest.mark.parametrize("width", [390, 1200])
def test_the_bar_covers_no_control_that_has_the_focus(show, stage, pushed, width):
    resize(page := show(stage(pushed, FAKES)), width)
    click(page, "#campaign-1 .all-fake")
    for _ in range(35):
        ActionChains(page).send_keys(Keys.TAB).perform()
        bottom, top = page.execute_script(
            "const edges = (node) => node.getBoundingClientRect();"
            "return [edges(document.activeElement).bottom, edges(arguments[0]).top]",
            find(page, "#decisions-bar"),
        )
        assert bottom <= top
