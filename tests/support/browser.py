"""Headless Chromium for the tests of the pages, and a problem whose every text is hostile."""

import contextlib
import os
import re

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
# The texts whose contrast is below 4.5, as the Web Content Accessibility Guidelines work it out.
FAINT_TEXTS = r"""
    const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
    const light = (colour) => colour.match(/[\d.]+/g).slice(0, 3)
        .reduce((sum, part, at) => sum + [0.2126, 0.7152, 0.0722][at] * linear(part / 255), 0.05);
    const ground = (box) => {
        const colour = getComputedStyle(box).backgroundColor;
        return colour === "rgba(0, 0, 0, 0)" ? ground(box.parentElement) : colour;
    };
    const hasWords = (box) => [...box.childNodes].some(({ data }) => /\w/.test(data ?? ""));
    return [...document.querySelectorAll("body *")].filter((box) => {
        if (!box.checkVisibility() || !hasWords(box)) return false;
        const style = getComputedStyle(box);
        const ink = box instanceof SVGElement ? style.fill : style.color;
        const ratio = light(ink) / light(ground(box));
        return Math.max(ratio, 1 / ratio) < 4.5;
    }).map((box) => box.textContent);
"""
# What reaches beyond the screen's right edge, and is in no box that scrolls.
OFF_THE_SCREEN = """
    const scrolls = (box) =>
        box && (getComputedStyle(box).overflowX === "auto" || scrolls(box.parentElement));
    return [...document.querySelectorAll("body :not(svg *, #js-plotly-tester)")]
        .filter((box) => box.getBoundingClientRect().right > screen.width + 1)
        .filter((box) => !scrolls(box.parentElement))
        .map((box) => box.outerHTML.slice(0, 80));
"""
# What reaches beyond the printed page's right edge, or is cut off in a box or a plot.
OFF_THE_PAPER = """
    const edge = document.body.getBoundingClientRect().right + 1;
    const isCut = (title) => {
        const [own, plot] = [title, title.closest("svg")].map((box) => box.getBoundingClientRect());
        return own.top < plot.top - 1 || own.bottom > plot.bottom + 1;
    };
    return [...document.querySelectorAll("main :is(table, pre, svg, .ytitle)")]
        .filter((box) => box.getBoundingClientRect().right > edge
            || (box.matches(".ytitle") && isCut(box)))
        .map((box) => box.textContent.slice(0, 80));
"""
# The cells and the boxes that hide some of their text.
CUT_TEXTS = """
    const isCut = (box) =>
        box.scrollWidth > box.clientWidth + 1 || box.scrollHeight > box.clientHeight + 2;
    return [...document.querySelectorAll("td, .scroll")]
        .filter((box) => getComputedStyle(box).overflow !== "visible" && isCut(box))
        .map((box) => box.textContent.slice(0, 80));
"""
# Returns how many places Tab may stop at. Plotly's own buttons only save or reset its picture.
WATCH_FOCUS = """
    const visible = (selector) =>
        [...document.querySelectorAll(selector)].filter((each) => each.checkVisibility());
    const controls = "a[href], button:enabled, input, select, textarea, summary, .picked";
    window.unreached = new Set(visible(controls).filter((each) => !each.closest(".modebar")));
    addEventListener("focusin", ({ target }) => unreached.delete(target));
    const start = Object.assign(document.querySelector("header"), { tabIndex: -1 });
    start.focus();
    return visible(`${controls}, [tabindex="0"]`).length;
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

    @contextlib.contextmanager
    def as_phone(self, width=390):
        send = self.driver.execute_cdp_cmd
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": True}
        send("Emulation.setDeviceMetricsOverride", screen)
        send("Emulation.setTouchEmulationEnabled", {"enabled": True})
        try:
            yield
        finally:
            send("Emulation.setTouchEmulationEnabled", {"enabled": False})
            send("Emulation.clearDeviceMetricsOverride", {})

    @contextlib.contextmanager
    def in_the_dark(self):
        dark = [{"name": "prefers-color-scheme", "value": "dark"}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": dark})
        try:
            yield
        finally:
            self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": []})

    @contextlib.contextmanager
    def on_paper(self):
        self.run("dispatchEvent(new Event('beforeprint'))")
        try:
            yield
        finally:
            self.run("dispatchEvent(new Event('afterprint'))")

    def cut_texts(self):
        return self.run(CUT_TEXTS)

    def swipe(self, selector, down):
        script = "arguments[0].scrollIntoView({block: 'center'});"
        box = self.run(
            f"{script} return arguments[0].getBoundingClientRect()", self.find(selector)[0]
        )
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        steps = [("touchMove", [{"x": x, "y": y + down * part / 8}]) for part in range(1, 9)]
        for kind, points in [("touchStart", [{"x": x, "y": y}]), *steps, ("touchEnd", [])]:
            touch = {"type": kind, "touchPoints": points}
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", touch)

    def is_dark(self):
        ground = self.run("return getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", ground)[:3])) < 128

    def hard_to_read(self):
        return self.run(FAINT_TEXTS)

    def off_the_screen(self):
        return self.run(OFF_THE_SCREEN)

    def unreachable_by_keyboard(self):
        from selenium.webdriver import Keys

        count = self.run(WATCH_FOCUS)
        self.mouse().send_keys(Keys.TAB * count).perform()
        return self.run("return [...unreached].map(each => each.outerHTML.slice(0, 80))")

    def off_the_paper(self):
        return self.run(OFF_THE_PAPER)

    def words(self):
        return self.run("return document.body.innerText")

    def open_saved_copy(self, path):
        """As the browser's own "Save page" makes it."""
        html = self.run("return document.documentElement.outerHTML")
        path.write_text(f"<!DOCTYPE html>{html}", encoding="utf-8")
        self.open(path.as_uri())

    def assert_hostile_text_is_text(self, heading=MARKUP):
        assert self.text("h1") == heading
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
