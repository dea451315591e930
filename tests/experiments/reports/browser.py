"""Headless Chromium, which opens pages from files."""

import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

LAPTOP = 1280
PHONE = 360

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --hide-scrollbars"
)

# The elements that reach past a side of the window, or hide some of their content. SVG clips its own drawing.
_CLIPPED = """
document.querySelectorAll('details').forEach(each => each.open = true);
return [...document.querySelectorAll('html, body, body *:not(svg *)')].filter(each => {
    const box = each.getBoundingClientRect();
    const sticksOut = box.left < -0.5 || box.right > arguments[0] + 0.5;
    return sticksOut || (each.clientWidth > 0 && each.scrollWidth > each.clientWidth + 1);
}).map(each => each.outerHTML.slice(0, 100));
"""


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def open(self, path, width=LAPTOP, height=900):
        self.resize(width, height)
        self.driver.get("about:blank")
        self.driver.get_log("performance")
        self.driver.get(Path(path).resolve().as_uri())

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def text(self):
        return self.driver.execute_script("return document.body.innerText")

    def clipped(self, width):
        return self.driver.execute_script(_CLIPPED, width)

    def requests(self):
        """The addresses that were asked for since `open`, apart from data inside the page."""
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        sent = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
        return [address for address in sent if not address.startswith("data:")]


@contextmanager
def chromium():
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    if not all(programs):
        pytest.skip("chromium and chromedriver are not on the PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # as which Chromium does not start with its sandbox
    for flag in _FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"performance": "ALL"})
    # With the driver's path given, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        yield Browser(driver)
