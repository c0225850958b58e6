"""Writes front.png and report.html when a run ends."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from paretolab.formatting import title_of
from paretolab.rendering.extras import installed
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.server.storage.store import VIEWS, Store
from paretolab.view.data.liveness import is_live

if TYPE_CHECKING:
    from paretolab.view.report.build import Report
    from paretolab.view.report.study import StudyReport


@dataclass
class WrittenViews:
    """The files that were written, and why any other was not."""

    paths: list[Path] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    interrupted: bool = False


def write_views(store: Store, found: FinalDesigns) -> WrittenViews:
    """Write the views whose libraries are installed. The run is safe, so nothing is an error."""
    written = WrittenViews()
    if not (store.folder and store.counters.ending):
        return written
    views = [("report.html", "plotly", _report), ("front.png", "matplotlib", _picture)]
    if not store.header().has_front:
        del views[1]
    for name, package, write in views:
        try:
            if installed(package):
                write(store.folder / name, store, found)
                written.paths.append(store.folder / name)
        except KeyboardInterrupt:
            written.interrupted = True
            break
        except Exception as error:
            written.complaints.append(f"The run is complete, but {name} was not written: {error}")
    return written


def remove_views(folder: Path) -> None:
    """Delete the views of a run that has gone on, since they show an earlier front."""
    for name in VIEWS:
        with contextlib.suppress(OSError):  # such as a folder of that name, which is the user's
            (folder / name).unlink()


def read_report(
    store: Store, live: bool, found: FinalDesigns | None = None
) -> "Report | StudyReport":
    """A copy of what the report needs, which can be written after the store is closed."""
    from paretolab.view.report.build import Report
    from paretolab.view.report.study import StudyReport

    return (
        StudyReport.read(store, live) if store.header().study else Report.read(store, live, found)
    )


def rewrite_report(folder: Path) -> Path | None:
    """Bring a run's report up to date with the studies in its folder, if it can have one."""
    if not installed("plotly"):
        return None
    live = is_live(folder)
    with Store.for_reading(folder) as store:
        if store.header().study:
            return None
        report = read_report(store, live)
    path = folder / "report.html"
    report.write(path)
    return path


def _report(path: Path, store: Store, found: FinalDesigns) -> None:
    read_report(store, False, found).write(path)


def _picture(path: Path, store: Store, found: FinalDesigns) -> None:
    from paretolab.rendering.figure import front_figure, png_of

    header = store.header()
    spec = replace(header.spec, name=title_of(header.spec.name, header.code.origin))
    figure = front_figure(spec, found, store.counters.evaluations)
    path.write_bytes(png_of(figure))
