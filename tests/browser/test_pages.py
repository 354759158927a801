"""The status page and the report, in Chromium."""

import contextlib
import datetime as dt
import os
import re
import shutil
import time

import numpy as np
import pytest
from cli_support import run
from prometheus.servers import Target, prometheus
from selenium import webdriver
from selenium.webdriver.common.by import By
from service_support import Service, wait_for

HOSTILE = "<img src=x onerror=document.title='taken'>"
START = 1_740_996_000
KEYS = [HOSTILE, *(f"host-{number}" for number in range(49))]


def rows(ticks, keys=KEYS, changing=3):
    """The first keys triple at tick 60."""
    return "".join(
        f"{START + 60 * tick},{key},{(10 + tick % 2 / 9) * 3 ** (tick >= 60 and at < changing)}\n"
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


@pytest.fixture
def phone(browser):
    metrics = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    yield browser
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def address_of(service):
    return wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", service.err))[0]


def renewed(browser):
    """Do now what the page does every 15 s, and return its text."""
    return browser.execute_async_script("renew().then(() => arguments[0](document.body.innerText))")


def timeline(browser):
    script = (
        "return [...document.querySelectorAll('.timeline td:first-child')].map(c => c.textContent)"
    )
    return browser.execute_script(script)


def assert_sound(browser):
    assert browser.title != "taken" and not browser.find_elements(
        By.CSS_SELECTOR, "[onerror], body script"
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
        browser.get(address_of(service))
        wait_for(lambda: shows("learning", 50))
        service.send(rows(range(5, 80)))
        wait_for(lambda: shows("changed", 3))
        assert f"changed {HOSTILE}" in timeline(browser)[:3]
        assert_sound(browser)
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


def test_long_names_are_whole_on_a_phone(phone, tmp_path):
    keys = [f"recommendation-engine-7d9f8b6c5d-{number}x2pl" for number in range(5)]
    text = "time,pod,v\n" + rows(range(80), keys)
    run("replay", "-", "--report", tmp_path / "r.html", stdin=text.encode())
    phone.get((tmp_path / "r.html").as_uri())
    assert_sound(phone)
    cell = phone.find_element(By.CSS_SELECTOR, ".timeline td")
    assert cell.text in keys
    assert cell.get_property("scrollWidth") <= cell.get_property("clientWidth")


def test_an_outage_that_worsens_and_eases_shows_its_start_and_its_present_size(phone, tmp_path):
    levels = {"alder": 1000, "birch": 1000}
    with contextlib.ExitStack() as stack:
        target = stack.enter_context(Target(levels, np.random.default_rng(0)))
        server = stack.enter_context(prometheus(tmp_path / "p", target=target.address))
        query = ["--prometheus", server.url, "--query", "queue_wait", "--every", "200ms"]
        query += ["--since", int(time.time()), "--grace", "1s", "--min-shift", 50]
        phone.get(address_of(stack.enter_context(Service(*query, "--status", 0))))
        wait_for(lambda: "2 watching" in renewed(phone))
        time.sleep(6)
        began, starts = time.time(), set()
        for level, size in ((600, "40"), (100, "90"), (700, "30")):
            levels["alder"] = level
            words = rf"alder level down from a usual \S+ to \S+ \(-{size}%\), since (.*?) UTC"
            starts.add(wait_for(lambda: re.search(words, renewed(phone)))[1])  # noqa: B023
            assert phone.find_element(By.TAG_NAME, "h3").text.endswith(f"alder down {size}%")
            band = phone.find_element(By.CSS_SELECTOR, "figure .band").rect
            assert band["width"] > 250 and band["y"] < 800
            assert phone.execute_script("return document.body.scrollWidth <= innerWidth")
            time.sleep(5)
        (start,) = starts
        assert dt.datetime.fromisoformat(f"{start}Z").timestamp() == pytest.approx(began, abs=2)
        assert re.search(r"The last value is [\d.]+ s old", renewed(phone))
        levels["alder"] = 1000
        words = rf"\(-90%\), recovered at .* UTC, \d+ s after it began at {start}"
        wait_for(lambda: re.search(words, renewed(phone)))


def test_a_reader_keeps_their_place_and_finds_any_series(phone):
    def top_of(name):
        return phone.execute_script(f"return {name}.getBoundingClientRect().top")

    keys = [f"host-{number}" for number in range(300)]
    with Service("--key", "host", "--status", 0) as service:
        service.send("time,host,v\n" + rows(range(80), keys, changing=9))
        phone.get(address_of(service))
        wait_for(lambda: "9 changed" in renewed(phone))
        phone.find_element(By.LINK_TEXT, "1h").click()
        wait_for(lambda: abs(top_of("timeline")) < 2)
        phone.find_element(By.TAG_NAME, "summary").click()
        place = top_of("document.querySelector('details')")
        service.send(rows(range(80, 90), keys, changing=9) + f"{START},host-1,oops\n")
        wait_for(lambda: phone.execute_script("return document.body.innerText.includes('oops')"))
        assert phone.find_element(By.TAG_NAME, "details").get_property("open")
        assert top_of("document.querySelector('details')") == pytest.approx(place, abs=2)
        assert "watching host-299" not in timeline(phone)
        phone.find_element(By.NAME, "find").send_keys("HOST-299\n")
        wait_for(lambda: timeline(phone) == ["watching host-299"])
    assert "this page is old" in renewed(phone)
