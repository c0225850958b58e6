"""Puts a page together from the packaged HTML, style and scripts."""

import html
from importlib.resources import files
from string import Template

import msgspec

from paretolab.rendering.extras import plotly_script

SHARED_SCRIPTS, PLOTS = ["page.js", "numbers.js"], ["plots.js", "parallel.js"]
SCRIPTS = {
    "dashboard": [*PLOTS, "dashboard.js"],
    "lab": ["lab.js"],
    "report": [*PLOTS, "choice.js", "designs.js", "filters.js", "findings.js", "report.js"],
}


def dashboard_page() -> str:
    return _page("dashboard", "paretolab", '<script src="plotly.min.js"></script>')


def lab_page() -> str:
    """The page of a lab's queue and PCs."""
    return _page("lab", "Lab · paretolab", "")


def report_page(title: str, data: object) -> str:
    # With no "<" in it, no name or error text can end the element.
    text = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    plotly = plotly_script().read_text(encoding="utf-8")
    scripts = f'<script id="data" type="application/json">{text}</script><script>{plotly}</script>'
    return _page("report", title, scripts)


def code_of(name: str) -> str:
    """A page's own JavaScript. Its files share their names, and so are one script."""
    return "\n".join(map(_asset, [*SHARED_SCRIPTS, *SCRIPTS[name]]))


def _page(name: str, title: str, scripts: str) -> str:
    style = _asset("page.css")
    if name == "report":
        style += _asset("report.css")
    return Template(_asset("page.html")).substitute(
        title=html.escape(title),
        style=style,
        body=_asset(f"{name}.html"),
        scripts=scripts,
        code=code_of(name),
    )


def _asset(name: str) -> str:
    return files("paretolab.view").joinpath("static", name).read_text(encoding="utf-8")
