"""Writes front.png and report.html when a run ends."""

from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from paretolab.formatting import title_of
from paretolab.rendering.extras import installed
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.server.storage.store import Store


@dataclass
class WrittenViews:
    paths: list[Path] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    interrupted: bool = False


def write_views(store: Store, found: FinalDesigns) -> WrittenViews:
    """Leaves out what the `plots` extra is missing for. The run is safe, so nothing is an error."""
    written = WrittenViews()
    if not (store.folder and store.counters.ending):
        return written
    views = [("report.html", "plotly", _report), ("front.png", "matplotlib", _picture)]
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


def _report(path: Path, store: Store, found: FinalDesigns) -> None:
    from paretolab.view.report.build import Report

    Report.read(store, False, found).write(path)


def _picture(path: Path, store: Store, found: FinalDesigns) -> None:
    from paretolab.rendering.figure import front_figure, png_of

    header = store.header()
    spec = replace(header.spec, name=title_of(header.spec.name, header.source))
    figure = front_figure(spec, found, store.counters.evaluations)
    path.write_bytes(png_of(figure))
