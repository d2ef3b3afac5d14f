"""The page in headless Chromium and Firefox. CONTRIBUTING.md says how to install them."""

import pandas as pd
import pytest
from selenium.webdriver.common.by import By

from shilling_guard.report import render_report
from tests.report.browsing import find, only_in_chromium, resize, type_in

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
def page(visit, path):
    return visit(path)


def column(page, label):
    cells = page.find_elements(By.CSS_SELECTOR, f'#accounts-1 td[data-label="{label}"]')
    return [cell.get_property("textContent") for cell in cells]


def press(page, text):
    page.find_element(By.XPATH, f'//*[@id="accounts-1"]//button[.="{text}"]').click()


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
    assert find(page, "#accounts-1 .pager output").text == "21 to 30 of 30"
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
    assert find(page, "#accounts-1 .pager output").text == "Nothing matches"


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
        ("35", "Account 35 is not flagged, but listed in campaign 2."),
        ("150", "Account 150 is not flagged, and in no campaign."),
        ("1500", "No account has this id"),
        ("__PROTO__", "Account __proto__ is flagged"),
        ("PLANTED>NAME", f"Item {TARGET} ({NAME}) is in Campaign 1."),
        ("25", "Account 25 is flagged, in campaign 1."),
    ]:
        type_in(page, "#lookup input", user)
        assert find(page, "#lookup output").text.startswith(answer)
    find(page, "#lookup a").click()
    assert column(page, "Account")[0] == "25"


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


@pytest.mark.parametrize("width", [320, 390, 768])
def test_a_narrow_screen_needs_no_sideways_scrolling(page, width):
    only_in_chromium(page)
    resize(page, width)
    assert page.execute_script("return document.documentElement.scrollWidth") <= width
    for box in page.find_elements(By.CSS_SELECTOR, "header, section, .scroller"):
        assert box.get_property("scrollWidth") <= box.get_property("clientWidth")
    press(page, "Score")
    assert column(page, "Score")[0] == "0.990"


def test_without_scripts_the_first_rows_still_show(page):
    only_in_chromium(page)
    with_scripts = column(page, "Account")
    page.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        page.refresh()
        assert not find(page, "#accounts-1 input").is_displayed()
        assert column(page, "Account") == with_scripts
    finally:
        page.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
