"""Starting the browsers, and acting in them."""

import os
import shutil

import pytest

webdriver = pytest.importorskip("selenium.webdriver")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


def chromium(folder):
    options = webdriver.ChromeOptions()
    options.binary_location, driver = _programs(["chromium", "chromium-browser"], "chromedriver")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium has no sandbox for root.
    for flag in _FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    allow_downloads(browser, folder)
    return browser


def firefox(folder):
    options = webdriver.FirefoxOptions()
    options.binary_location, driver = _programs(["firefox-esr", "firefox"], "geckodriver")
    options.add_argument("--headless")
    options.preferences.update({"browser.download.folderList": 2, "browser.download.dir": str(folder)})
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


def _programs(names, driver):
    found = next(filter(None, map(shutil.which, names)), None), shutil.which(driver)
    if not all(found):
        pytest.skip(f"{names[0]} and {driver} are not on the PATH")
    return found


def only_in_chromium(browser):
    if browser.name == "firefox":
        pytest.skip("Firefox's driver cannot arrange this")


def allow_downloads(browser, folder):
    behaviour = {"behavior": "allow", "downloadPath": str(folder)} if folder else {"behavior": "deny"}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)


def resize(browser, width):
    if browser.name == "firefox":
        return browser.set_window_size(width, 900)
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 600}
    return browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def find(page, selector):
    return page.find_element("css selector", selector)


def type_in(page, selector, text):
    find(page, selector).clear()
    find(page, selector).send_keys(text)
