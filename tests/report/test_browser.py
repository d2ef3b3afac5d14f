"""The page in headless Chromium. On Debian: apt-get install chromium chromium-driver."""

import os
import re
import shutil

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import shilling_guard as sg
from shilling_guard.report import render_report

MARKUP = [
    "<script>document.title='ran'</script>",
    "</script><img src=x onerror=\"document.title='ran'\">",
    "<!--<script>",
    '"><i class="planted">{{ 7 * 7 }}',
    "&lt;b&gt; &amp;",
    "__proto__",
    "w" * 130,
]
TARGET, NAME = "<i class=planted>item", "</title></svg><i class=planted>name"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@pytest.fixture(scope="module")
def browser():
    program, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium has no sandbox for root.
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def path(stage, pushed, tmp_path_factory):
    def rename(user):
        return MARKUP[user - 1] if user <= len(MARKUP) else str(user)

    frame = pushed.assign(
        user=pushed["user"].map(rename), item=pushed["item"].astype(str).replace("9999", TARGET)
    )
    frame = frame.rename(columns={"user": "<i class=planted>"})
    found = stage(
        frame,
        (map(rename, range(1, 31)), [TARGET], "fake accounts"),
        (map(rename, range(31, 41)), [TARGET, *pd.unique(frame["item"])[:4]], "bought ratings"),
        columns=["user", "item", "rating", "timestamp"],
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(render_report(found, item_names={TARGET: NAME}), encoding="utf-8")
    return path


@pytest.fixture
def page(browser, path):
    resize(browser, 1200)
    browser.get(path.as_uri())
    yield browser
    assert (
        browser.get_log("browser") == []
    )  # No script error, and nothing that the page's policy had to block.


def resize(browser, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 600}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def find(page, selector):
    return page.find_element(By.CSS_SELECTOR, selector)


def column(page, label):
    cells = page.find_elements(By.CSS_SELECTOR, f'#accounts-1 td[data-label="{label}"]')
    return [cell.get_property("textContent") for cell in cells]


def press(page, text):
    page.find_element(By.XPATH, f'//*[@id="accounts-1"]//button[.="{text}"]').click()


def type_in(page, selector, text):
    find(page, selector).clear()
    find(page, selector).send_keys(text)


def test_markup_stays_text_and_nothing_is_loaded(page):
    assert page.title.startswith("Attack found")
    assert column(page, "Account")[: len(MARKUP)] == MARKUP
    assert NAME in find(page, "#verdict").text
    assert TARGET in column(page, "Reason")[0]
    assert page.find_elements(By.CSS_SELECTOR, ".planted, img, link, [src], a:not([href^='#'])") == []
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_paging_reaches_every_account(page):
    seen = column(page, "Account")
    for _ in range(2):
        press(page, "Next")
        seen += column(page, "Account")
    assert seen == MARKUP + [str(user) for user in range(8, 31)]
    assert find(page, "#accounts-1 output").text == "21 to 30 of 30"
    assert not find(page, "#accounts-1 button[value='1']").is_enabled()
    press(page, "Previous")
    assert column(page, "Account") == seen[10:20]


def test_search_covers_all_pages_and_puts_the_very_id_first(page):
    type_in(page, "#accounts-1 input", "ONERROR")
    assert column(page, "Account") == [MARKUP[1]]
    type_in(page, "#accounts-1 input", "30")
    assert column(page, "Account")[0] == "30"
    type_in(page, "#accounts-1 input", "(.*")
    assert column(page, "Account") == []
    assert find(page, "#accounts-1 output").text == "Nothing matches"


def test_sorting_treats_numbers_as_numbers(page, pushed):
    sizes = sorted(pushed[pushed["user"] <= 30].groupby("user").size())
    press(page, "Items")
    assert list(map(int, column(page, "Items"))) == sizes[::-1][:10]
    press(page, "Items")
    assert list(map(int, column(page, "Items"))) == sizes[:10]
    press(page, "Account")
    numbers = [int(text) for text in column(page, "Account") if text.isdigit()]
    assert numbers[:3] == [8, 9, 10]


def test_the_lookup_tells_flagged_from_misused_from_neither(page):
    for user, answer in [
        ("35", "Not flagged, but listed in campaign 2."),
        ("150", "Not flagged, and in no campaign."),
        ("1500", "No account in the table has this id."),
        ("25", "Flagged, in campaign 1."),
    ]:
        type_in(page, "#lookup input", user)
        assert find(page, "#lookup output").text == answer
    find(page, "#lookup a").click()
    assert column(page, "Account")[0] == "25"


def test_a_surge_can_be_kept_at_a_click_and_never_confirmed(browser, stage, pushed, tmp_path):
    found = stage(pushed.replace({"item": {9999: TARGET}}), (range(1, 31), [TARGET], "surge"))
    (path := tmp_path / "report.html").write_text(render_report(found, item_names={TARGET: NAME}), "utf-8")
    resize(browser, 320)
    browser.get(path.as_uri())
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 320
    assert NAME in find(browser, "#verdict").text
    assert browser.find_elements(By.CSS_SELECTOR, ".planted, .all-fake") == []
    type_in(browser, "#lookup input", "25")
    assert find(browser, "#lookup output").text == "Not flagged, but listed in surge 1."
    press(browser, "Ratings")
    assert not re.search(
        "(?i)target|planted", find(browser, "#accounts-1 .ratings").text.replace(TARGET, "").replace(NAME, "")
    )
    press(browser, "Keep all 30")
    assert find(browser, "#decisions-bar output").text == "30 genuine, 0 fake. Not saved yet."
    browser.execute_script("review.report(false)")  # or the page would ask before it closes
    assert browser.get_log("browser") == []


def test_an_accounts_ratings_stand_beside_what_others_gave(page, pushed):
    type_in(page, "#accounts-1 input", "25")
    press(page, "Ratings")
    own = pushed[pushed["user"] == 25].set_index("item")["rating"]
    items = [9999 if text == TARGET else int(text) for text in column(page, "Item")]
    assert (items[0], set(items)) == (9999, set(own.index))
    assert list(map(float, column(page, "Its rating"))) == own[items].tolist()
    others = pushed[(pushed["user"] > 40) & (pushed["item"] == items[1])]["rating"]
    others = pd.concat(
        [others, pushed[pushed["user"].between(31, 40) & (pushed["item"] == items[1])]["rating"]]
    )
    assert float(column(page, "Others' mean")[1]) == pytest.approx(others.mean(), abs=0.006)


def test_decisions_saved_on_the_page_bind_the_next_run(browser, genuine, tmp_path):
    attack = sg.evaluation.inject(genuine, size=20, seed=1, keep_ids=True)
    odd = dict(zip(attack.accounts, ["=1+1", 'a "b", c', "é"], strict=False))
    ratings = attack.ratings.assign(user=attack.ratings["user"].map(lambda user: odd.get(user, str(user))))
    result = sg.detect(ratings, decisions={"7": "genuine"})
    (path := tmp_path / "report.html").write_text(render_report(result), encoding="utf-8")
    resize(browser, 1200)
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    browser.get(path.as_uri())
    find(browser, "#accounts-1 .all-fake").click()
    type_in(browser, "#accounts-1 input", "=1+1")
    Select(find(browser, "#accounts-1 .review select")).select_by_value("genuine")
    assert find(browser, "#decisions-bar output").text == "2 genuine, 19 fake. Not saved yet."
    find(browser, "#decisions-bar button").click()
    saved = tmp_path / "decisions.csv"
    WebDriverWait(browser, 30).until(lambda _: saved.exists() and saved.stat().st_size)
    assert browser.get_log("browser") == []

    assert "'=1+1" in saved.read_text(encoding="utf-8")
    again = sg.detect(ratings, decisions=saved)
    assert (again.summary()["cleared"], again.summary()["confirmed"]) == (2, 19)
    assert {"=1+1", "é"} & set(again.clean()["user"]) == {"=1+1"}


@pytest.mark.parametrize("width", [320, 390, 768])
def test_a_narrow_screen_needs_no_sideways_scrolling(page, width):
    resize(page, width)
    assert page.execute_script("return document.documentElement.scrollWidth") <= width
    for box in page.find_elements(By.CSS_SELECTOR, "header, section, .scroller"):
        assert box.get_property("scrollWidth") <= box.get_property("clientWidth")
    press(page, "Score")
    assert column(page, "Score")[0] == "0.990"


def test_without_scripts_the_first_rows_still_show(page):
    with_scripts = column(page, "Account")
    page.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        page.refresh()
        assert not find(page, "#accounts-1 input").is_displayed()
        assert column(page, "Account") == with_scripts
    finally:
        page.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
