"""The HTML report: its figures, and its page in a real browser."""

import html
import io
import json
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet
from sims.scenes import directions
from spinfilter import reconstruct, write_report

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


def test_the_formula_and_its_constants_leave_the_error_that_is_stated(tmp_path):
    flight = fleet.fly("brick", np.random.default_rng(3), 2000)
    result, path = flight.reconstructed(), tmp_path / "report.html"
    write_report(path, result, boresights={"camera": (0, 0, 1)})
    page = html.unescape(re.sub("<[^>]*>", " ", path.read_text()))
    constants = (
        page.split("Calibration to upload")[1].split(" Sensors ")[0].split("solar panels")[1]
    )
    numbers = np.array(re.findall(r"-?[\d.]*\d", constants), float)
    matrix, bias, stated = numbers[:18:2].reshape(3, 3), numbers[18:21], numbers[21]
    field = flight.attitude.inv().apply(fleet.ORBIT.magnetic_field(flight.t))
    is_good = np.linalg.norm(flight.calibrated - field, axis=1) < 800
    errors = ((flight.magnetometer - bias) @ matrix.T - field)[is_good]
    assert "M (raw − b)" in page and (errors**2).mean() ** 0.5 == pytest.approx(stated, rel=0.03)
    assert "Pointing of camera" in page and "Pass 1 begins." in page


def test_the_trend_of_the_rate_is_stated_for_a_day():
    t = np.concatenate([day * 86400 + np.arange(30.0) for day in range(4)])
    rates = np.radians(20 + 3 * (t // 86400))
    attitude = Rotation.from_rotvec(np.outer(rates * (t % 86400), [0.6, 0, 0.8]))
    reference = directions(random := np.random.default_rng(0), len(t))
    body = attitude.inv().apply(reference) + random.normal(0, 0.005, reference.shape)
    write_report(page := io.StringIO(), reconstruct(t, body, reference))
    text = html.unescape(page.getvalue())
    assert "from 20 to 29°/s, by +3°/s a day" in text and "steadily" not in text
    assert "Trend of the rate" in text and "Trend of the angular momentum" in text
