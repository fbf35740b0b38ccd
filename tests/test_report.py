"""The HTML report, in a real browser."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from sims import fleet
from spinfilter import write_report

NAME = "<script>document.title='run'</script>"


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"performance": "ALL"})
    flags = (
        "headless disable-gpu disable-dev-shm-usage disable-quic no-first-run disable-sync "
        "disable-background-networking disable-component-update"
    )
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):  # root can have no sandbox
        options.add_argument(f"--{flag}")
    options.add_argument(f"--user-data-dir={tmp_path / 'profile'}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def test_a_report_stands_alone_and_keeps_names_as_text(browser, tmp_path):
    flight = fleet.fly("brick", np.random.default_rng(0), 800)
    (boom,) = flight.options("magnetometers")["magnetometers"]
    boom = replace(boom, name=NAME)
    path = tmp_path / "report.html"
    write_report(path, flight.reconstructed(magnetometers=[boom]), title="Flight")
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())
    events = [json.loads(each["message"])["message"] for each in browser.get_log("performance")]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    urls = {each["request"]["url"] for each in requests if each["documentURL"] == path.as_uri()}
    assert {url for url in urls if not url.startswith("data:")} == {path.as_uri()}
    widths = browser.execute_script("return [...document.images].map(each => each.naturalWidth)")
    assert len(widths) >= 7 and min(widths) > 300
    assert browser.execute_script("return document.scripts.length") == 0
    assert NAME in browser.execute_script("return document.body.innerText")
    assert browser.title == "Flight"
