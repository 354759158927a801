"""The status page and the report, in Chromium."""

import os
import re
import shutil

import pytest
from cli_support import run
from selenium import webdriver
from selenium.webdriver.common.by import By
from service_support import Service, wait_for

HOSTILE = "<img src=x onerror=document.title='taken'>"
START = 1_740_996_000
KEYS = [HOSTILE, *(f"host-{number}" for number in range(49))]


def rows(ticks, keys=KEYS):
    """The first three keys triple at tick 60."""
    return "".join(
        f"{START + 60 * tick},{key},{(10 + tick % 2 / 9) * (3 if tick >= 60 and at < 3 else 1)}\n"
        for tick in ticks
        for at, key in enumerate(keys)
    )


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which("google-chrome") or ""
    flags = ["headless", "disable-gpu", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", "no-proxy-server", "window-size=1200,900"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in flags:
        options.add_argument(f"--{flag}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        with webdriver.Chrome(
            options, webdriver.ChromeService(shutil.which("chromedriver"))
        ) as each:
            yield each


def timeline(browser):
    script = (
        "return [...document.querySelectorAll('.timeline td:first-child')].map(c => c.textContent)"
    )
    return browser.execute_script(script)


def assert_sound(browser):
    assert browser.title != "taken" and not browser.find_elements(
        By.CSS_SELECTOR, "[onerror], script"
    )
    assert browser.execute_script("return document.body.scrollWidth <= window.innerWidth")
    strip = browser.find_element(By.CSS_SELECTOR, ".timeline .series")
    assert strip.rect["width"] > 300
    assert re.search(r"3 of \d+ series: .* up 3x", browser.find_element(By.TAG_NAME, "h3").text)
    assert "raised after 5 min" in browser.find_element(By.TAG_NAME, "figcaption").text


def test_the_status_page_follows_the_series_through_their_states(browser):
    def shows(state, count):
        browser.refresh()
        return sum(cell.startswith(state) for cell in timeline(browser)) == count

    with Service("--key", "host", "--status", 0, "--silence", "8s") as service:
        service.send("time,host,v\n" + rows(range(5)))
        browser.get(wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", service.err))[0])
        wait_for(lambda: shows("learning", 50))
        service.send(rows(range(5, 80)))
        wait_for(lambda: shows("changed", 3))
        assert f"changed {HOSTILE}" in timeline(browser)[:3]
        assert_sound(browser)
        assert browser.find_element(By.CSS_SELECTOR, "meta[http-equiv=refresh]")
        browser.find_element(By.LINK_TEXT, "changed").click()
        assert len(timeline(browser)) == 3
        browser.back()
        wait_for(lambda: shows("silent", 50))


def test_the_report_has_a_timeline_and_close_ups(browser, tmp_path):
    text = "time,host,v\n" + rows(range(80), KEYS[:8])
    run("replay", "-", "--report", tmp_path / "r.html", stdin=text.encode())
    browser.get((tmp_path / "r.html").as_uri())
    assert HOSTILE in timeline(browser)[:3]
    assert_sound(browser)
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")


def test_long_names_are_whole_on_a_phone(browser, tmp_path):
    keys = [f"recommendation-engine-7d9f8b6c5d-{number}x2pl" for number in range(5)]
    text = "time,pod,v\n" + rows(range(80), keys)
    run("replay", "-", "--report", tmp_path / "r.html", stdin=text.encode())
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        browser.get((tmp_path / "r.html").as_uri())
        assert_sound(browser)
        cell = browser.find_element(By.CSS_SELECTOR, ".timeline td")
        assert cell.text in keys
        assert cell.get_property("scrollWidth") <= cell.get_property("clientWidth")
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
