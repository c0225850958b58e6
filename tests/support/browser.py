"""Headless Chromium for the tests of the pages, and a problem whose every text is hostile."""

import contextlib
import os

from support.lab import wait_until
from support.needs import browser_programs

FLAGS = [
    "--headless",
    "--window-size=1280,1000",
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-dev-shm-usage",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
MARKUP = "</script><img src=x onerror=window.hacked=1>"
OBJECTIVES = ["<b>cost</b> &amp; $x^$", "<a href='x'>life</a> %{x}"]
UNIT = "<i>&lt;\"m'"
HOSTILE_PROBLEM = f"""
import paretolab as pl

def hostile(x, kind):
    if x > 0.8:
        raise ValueError({MARKUP!r} + "\\x1b[2J")
    return {{{OBJECTIVES[0]!r}: x, {OBJECTIVES[1]!r}: x**0.3}}

problem = pl.Problem(
    hostile,
    name={MARKUP!r},
    variables={{"x": pl.Real(0, 1), "kind": pl.Choice([{MARKUP!r}, "<!--<script>"])}},
    objectives={{{OBJECTIVES[0]!r}: "min", {OBJECTIVES[1]!r}: "max"}},
    units={{{OBJECTIVES[0]!r}: {UNIT!r}, "x": {MARKUP!r}}},
)
"""


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get("about:blank")
        self.errors()
        self.driver.get(url)
        wait_until(lambda: self.find("#curve .main-svg, #curve.empty, #responses"), "the plots")

    def type(self, label, text):
        self.find(f'[aria-label="{label}"]')[0].send_keys(text)

    def shown_ids(self):
        return [int(text) for text in self.texts("#designs td:first-child")]

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_elements("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.run(script, selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    def plot(self, path, name="front"):
        return self.run(f"return document.getElementById('{name}').{path}")

    def mouse(self):
        from selenium.webdriver import ActionChains

        return ActionChains(self.driver, duration=20)

    def drag(self, selector, right, down):
        mouse = self.mouse().move_to_element(self.find(selector)[0]).click_and_hold()
        mouse.move_by_offset(right, down).move_by_offset(right, down).release().perform()

    def turn_wheel(self, selector, down):
        from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

        origin = ScrollOrigin.from_element(self.find(selector)[0])
        self.mouse().scroll_from_origin(origin, 0, down).perform()

    def errors(self):
        logged = self.driver.get_log("browser")
        return [entry["message"] for entry in logged if entry["level"] == "SEVERE"]

    def assert_hostile_text_is_text(self):
        assert self.text("h1") == MARKUP
        assert self.text("#front .xtitle") == f"{OBJECTIVES[0]} [{UNIT}], lower is better"
        assert self.text("#front .ytitle") == f"{OBJECTIVES[1]}, higher is better"
        assert f"ValueError: {MARKUP}" in self.text("#failures summary")
        assert not self.find("img, #front .infolayer a")
        assert self.run("return window.hacked") is None


@contextlib.contextmanager
def chromium():
    from selenium import webdriver

    program, driver = browser_programs()
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS:
        options.add_argument(flag)
    if is_root:
        options.add_argument("--no-sandbox")
    # Given both programs, selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield Page(browser)
