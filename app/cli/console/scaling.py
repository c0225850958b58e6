"""Runs a scaling study, and shows how it goes."""

import contextlib
import importlib.util
import math
from collections.abc import Iterator
from pathlib import Path

import click

from paretolab.common import caps
from paretolab.common.settings import Settings
from paretolab.common.util import platform
from paretolab.common.util.text import counted, printable
from paretolab.engines.backend import Backend
from paretolab.engines.lan import LanServer
from paretolab.engines.local import LocalCluster
from paretolab.experiments.scaling import PARTS, Row, ScalingStudy, write_table
from paretolab.formatting import duration, table
from paretolab.request import RunRequest
from paretolab.server.scheduling.events import Notice
from paretolab.server.search.termination import StopReason
from paretolab.view.progress import watching

QUIET_SECONDS = 20.0


def run_study(
    request: RunRequest, counts: list[int] | None, repeats: int, out: Path, backend: Backend
) -> None:
    """Run it for each number of clients, and write its table and picture to `out`."""
    settings = request.settings
    study = ScalingStudy(request)
    title = f"{settings.algorithm} on {request.name}, "
    if study.fixes_time:
        title += f"for {duration(settings.stop.max_time or 0)}"
    else:
        title += f"population {settings.population}"
    if settings.delay:
        title += f" (emulation: each evaluation sleeps {settings.delay:g} s)"
    with backend.open_lan_server() as lab, contextlib.ExitStack() as stack:
        counts = _await_pcs(study, lab, counts) if lab else _local_counts(settings, counts)
        router = lab or stack.enter_context(contextlib.closing(LocalCluster(max(counts), None)))
        click.echo(f"Timing {title} on {', '.join(map(str, counts))} clients.")
        total = repeats * len(counts)
        out.mkdir(parents=True, exist_ok=True)
        with watching(local=not lab) as watcher:

            def keep(rows: list[Row]) -> None:
                write_table(out / "scaling.csv", rows)
                done = sum(row.repeats for row in rows)
                watcher.notice(Notice(f"Finished run {done} of {total}.", "progress"))

            rows = study.measure(router, counts, repeats, keep, watcher)
    if study.fixes_time:
        click.echo("\n".join([_table_of_fronts(rows), _meaning_of_fronts(rows, request)]))
    else:
        click.echo("\n".join([_table(rows), *_remarks(rows, settings)]))
    click.echo(f"Wrote {out / 'scaling.csv'}")
    if importlib.util.find_spec("matplotlib"):
        from paretolab.experiments.scaling_plot import draw

        draw(out / "scaling.png", rows, title, study.fixes_time)
        click.echo(f"Wrote {out / 'scaling.png'}")
    else:
        click.echo("For a plot as well, install paretolab's extra [plots].")


def _await_pcs(study: ScalingStudy, lab: LanServer, counts: list[int] | None) -> list[int]:
    click.echo(lab.invitation())
    if counts:
        click.echo(f"The study starts when {counted(max(counts), 'client')} have joined.")
        return counts
    click.echo(f"The study starts {QUIET_SECONDS:.0f} s after the last PC joins.")
    joined = study.count_pcs(lab, QUIET_SECONDS, lambda text: click.echo(printable(text)))
    return list(range(1, joined + 1))


def _local_counts(settings: Settings, counts: list[int] | None) -> list[int]:
    cores = platform.usable_cores()
    counts = counts or list(range(1, cores + 1))
    caps.require_between("The number of local clients", max(counts), 1, caps.LOCAL)
    if max(counts) > cores and not settings.delay:
        click.echo(
            f"Warning: {max(counts)} busy clients outnumber this machine's {cores} cores, so they "
            "will slow each other down. Use --bind with real PCs, or --delay to emulate them."
        )
    return counts


def _table(rows: list[Row]) -> str:
    lines = [["clients", "seconds", "(min to max)", "speedup", "efficiency", *PARTS]]
    for row in rows:
        times = [f"{row.seconds:.4g}", f"({row.seconds_min:.3g} to {row.seconds_max:.3g})"]
        parts = [f"{getattr(row, column):.3f}" for column in PARTS.values()]
        ratios = [f"{row.speedup:.2f}", f"{row.efficiency:.2f}"]
        lines.append([str(row.clients), *times, *ratios, *parts])
    return table(lines)


def _table_of_fronts(rows: list[Row]) -> str:
    lines = [["clients", "evaluations", "distance", "seconds to front", "speedup", *PARTS]]
    for row in rows:
        front = [f"{row.distance:.3g}", f"{row.seconds_to_front:.3g}", f"{row.speedup:.2f}"]
        parts = [f"{getattr(row, column):.3f}" for column in PARTS.values()]
        lines.append([str(row.clients), f"{row.evaluations:,}", *front, *parts])
    return table(lines)


def _meaning_of_fronts(rows: list[Row], request: RunRequest) -> str:
    if math.isinf(rows[0].distance):
        return (
            f"Warning: {counted(rows[0].clients, 'client')} found no feasible design, so there is "
            "no front to reach. Raise --max-time."
        )
    is_known = request.source.problem.true_front(2) is not None
    return (
        f"The distance (IGD+) is from {'the true front' if is_known else 'the best of all runs'}; "
        "lower is better. The seconds are those until the front was as near as the first row's."
    )


def _remarks(rows: list[Row], settings: Settings) -> Iterator[str]:
    if all(row.same_front for row in rows):
        yield "Every count gave the same front."
    elif settings.asynchronous or settings.stop.max_time:
        yield "The fronts differ, as they do with --async or a limit of time."
    else:
        yield (
            "Warning: the fronts differ. The function is not repeatable (try `paretolab check`), "
            "or the PCs differ in processor or library versions."
        )
    if settings.stop.target and any(row.ending != StopReason.TARGET for row in rows):
        yield "Warning: some runs ended before the target. Raise --evaluations or --max-time."
