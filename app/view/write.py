"""Writes front.png and report.html when a run ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from paretolab.result import Result
from paretolab.server.storage.store import Store
from paretolab.view.extras import installed


@dataclass
class Written:
    paths: list[Path] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    interrupted: bool = False


def write_views(result: Result) -> Written:
    """Leaves out what the `plots` extra is missing for. The run is safe, so nothing is an error."""
    written = Written()
    if not (result.folder and result.ending):
        return written
    views: list[tuple[str, str, Callable[[Path, Result], None]]]
    views = [("report.html", "plotly", _report), ("front.png", "matplotlib", _picture)]
    for name, package, write in views:
        path = result.folder / name
        try:
            if installed(package):
                write(path, result)
                written.paths.append(path)
        except KeyboardInterrupt:
            written.interrupted = True
            break
        except Exception as error:
            written.complaints.append(f"The run is complete, but {name} was not written: {error}")
    return written


def _report(path: Path, result: Result) -> None:
    from paretolab.view.report.build import Report

    with Store.for_reading(path.parent) as store:
        report = Report.read(store, live=False)
    report.write(path, result._final_designs)


def _picture(path: Path, result: Result) -> None:
    from paretolab.view.figure import front_figure

    path.write_bytes(front_figure(result._spec, result)._repr_png_())
