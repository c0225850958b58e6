"""Puts a page together from the packaged HTML, style and scripts."""

import html
import os
from importlib.resources import files
from pathlib import Path
from string import Template
from urllib.parse import quote

import msgspec

from paretolab.rendering.extras import plotly_script

SHARED_SCRIPTS = ["page.js", "numbers.js"]
PLOTS = ["plots.js", "axes.js", "parallel.js"]
SCRIPTS = {
    "comparison": [*PLOTS, "series.js", "comparison.js"],
    "dashboard": [*PLOTS, "watching.js", "dashboard.js"],
    "files": ["files.js"],
    "lab": ["watching.js", "lab.js"],
    "study": ["axes.js", "tolerances.js", "responses.js", "study.js"],
    "overlay": [*PLOTS, "series.js", "overlay.js"],
    "report": [
        *PLOTS,
        "contents.js",
        "selection.js",
        "choice.js",
        "commands.js",
        "cases.js",
        "curves.js",
        "pictures.js",
        "tolerances.js",
        "predictions.js",
        "limits.js",
        "what_if.js",
        "designs.js",
        "table.js",
        "filters.js",
        "findings.js",
        "report.js",
    ],
}


def dashboard_page() -> str:
    """The dashboard's HTML, which loads its plotting library from the same server."""
    return _page("dashboard", "paretolab", '<script src="plotly.min.js"></script>')


def lab_page() -> str:
    """The page of a lab's queue and PCs."""
    return _page("lab", "Lab · paretolab", "")


def plot_page(name: str, title: str, data: object) -> str:
    """One of the pages in `SCRIPTS` as a file that opens offline, with its data and with plotly."""
    plotly = plotly_script().read_text(encoding="utf-8")
    return _page(name, title, f"{_embedded(data)}<script>{plotly}</script>")


def study_page(title: str, data: object) -> str:
    """The report of a study, with its data."""
    return _page("study", title, _embedded(data))


def files_page(title: str, data: object) -> str:
    """The list of the files of a lab's run."""
    return _page("files", title, _embedded(data))


def link_to_folder(folder: Path, page: Path) -> str:
    """The address of a run's folder from a page, so that the two can be moved together."""
    try:
        return quote(Path(os.path.relpath(folder.resolve(), page.resolve().parent)).as_posix())
    except ValueError:  # on another drive
        return folder.resolve().as_uri()


def _embedded(data: object) -> str:
    # With no "<" in it, no name or error text can end the element.
    text = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    return f'<script id="data" type="application/json">{text}</script>'


def code_of(name: str) -> str:
    """A page's own JavaScript. Its files share their names, and so are one script."""
    return "\n".join(map(_asset, [*SHARED_SCRIPTS, *SCRIPTS[name]]))


def _page(name: str, title: str, scripts: str) -> str:
    style = _asset("page.css")
    style += _asset("watching.css" if name in ("dashboard", "lab") else "report.css")
    if name == "study":
        style += _asset("study.css")
    return Template(_asset("page.html")).substitute(
        title=html.escape(title),
        style=style,
        body=_asset(f"{name}.html"),
        scripts=scripts,
        code=code_of(name),
    )


def _asset(name: str) -> str:
    return files("paretolab.view").joinpath("static", name).read_text(encoding="utf-8")
