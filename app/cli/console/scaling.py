"""Runs a scaling study, and shows how it goes."""

import contextlib
import dataclasses
import importlib.util
import math
from collections.abc import Iterator
from pathlib import Path

import click

from paretolab.common import caps
from paretolab.common.algorithms.surrogate.defaults import after_opening
from paretolab.common.settings import Settings
from paretolab.common.util import platform
from paretolab.common.util.text import counted, printable
from paretolab.common.util.times import duration
from paretolab.engines.backend import Backend
from paretolab.engines.lan import LanServer
from paretolab.engines.local import LocalCluster
from paretolab.experiments.scaling import Row, ScalingStudy, runs_left
from paretolab.experiments.scaling_folder import (
    PICTURE,
    TABLE,
    ScalingFolder,
    ScalingHeader,
    open_scaling_folder,
)
from paretolab.experiments.scaling_run import PARTS, Measurement
from paretolab.formatting import table
from paretolab.request import RunRequest
from paretolab.server.scheduling.events import Notice
from paretolab.server.search.termination import StopReason
from paretolab.view.progress import watching

QUIET_SECONDS = 20.0


def run_study(
    request: RunRequest, counts: list[int] | None, repeats: int, out: Path, backend: Backend
) -> None:
    """Time the runs that the study in `out` lacks, and write its table and picture there."""
    if request.settings.opening:  # whose fits take as long for any number of clients
        request = dataclasses.replace(request, settings=after_opening(request.settings))
    study = ScalingStudy(request)
    header = ScalingHeader.of(request, serves_pcs=bool(backend.bind))
    with backend.open_lan_server() as lab, open_scaling_folder(out, header) as folder:
        counts = counts or folder.header.counts
        if kept := len(folder.measurements):
            click.echo(f"{out} has {counted(kept, 'run')} of this study already.")
        if not counts or runs_left(counts, repeats, folder.measurements):
            if lab:
                counts = _await_pcs(study, lab, counts)
            else:
                counts = _local_counts(request.settings, counts)
            _time_the_rest(study, folder, lab, counts, repeats)
        else:
            click.echo("Nothing is left to time. To measure it anew, choose another --out.")
        _show_results(study, folder)


def _title(study: ScalingStudy) -> str:
    settings = study.request.settings
    title = f"{settings.algorithm} on {study.request.name}, "
    if study.fixes_time:
        title += f"for {duration(settings.stop.max_time or 0)}"
    else:
        title += f"population {settings.population}"
    if settings.delay:
        title += f" (emulation: each evaluation sleeps {settings.delay:g} s)"
    return title


def _time_the_rest(
    study: ScalingStudy,
    folder: ScalingFolder,
    lab: LanServer | None,
    counts: list[int],
    repeats: int,
) -> None:
    plan = runs_left(counts, repeats, folder.measurements)
    total = len(folder.measurements) + len(plan)
    with contextlib.ExitStack() as stack:
        router = lab or stack.enter_context(contextlib.closing(LocalCluster(max(counts), None)))
        click.echo(f"Timing {_title(study)} on {', '.join(map(str, counts))} clients.")
        watcher = stack.enter_context(watching(local=not lab))
        try:
            for measurement in study.time_runs(router, plan, max(counts), watcher):
                folder.add(measurement, counts)
                folder.write_table(study.rows(folder.measurements))
                text = f"Finished run {len(folder.measurements)} of {total}."
                watcher.notice(Notice(text, "progress"))
        except KeyboardInterrupt:
            text = f"Stopped after {len(folder.measurements)} of {counted(total, 'run')}."
            watcher.notice(Notice(f"{text} The same command continues the study.", "progress"))
            raise


def _show_results(study: ScalingStudy, folder: ScalingFolder) -> None:
    rows = study.rows(folder.measurements)
    folder.write_table(rows)
    if study.fixes_time:
        lines = [_table_of_fronts(rows), _meaning_of_fronts(rows, study.request)]
    else:
        lines = [_table(rows), *_remarks(rows, study.request.settings)]
    click.echo("\n".join([*lines, *_unequal_slots(rows, folder.measurements)]))
    click.echo(f"Wrote {folder.path / TABLE}")
    if importlib.util.find_spec("matplotlib"):
        from paretolab.experiments.scaling_plot import draw

        draw(folder.path / PICTURE, rows, _title(study), study.fixes_time)
        click.echo(f"Wrote {folder.path / PICTURE}")
    else:
        click.echo("For a plot as well, install paretolab's extra [plots].")


def _await_pcs(study: ScalingStudy, lab: LanServer, counts: list[int]) -> list[int]:
    click.echo(lab.invitation())
    if counts:
        click.echo(f"The study starts when {counted(max(counts), 'client')} have joined.")
        return counts
    click.echo(f"The study starts {QUIET_SECONDS:.0f} s after the last PC joins.")
    joined = study.count_pcs(lab, QUIET_SECONDS, lambda text: click.echo(printable(text)))
    return list(range(1, joined + 1))


def _local_counts(settings: Settings, counts: list[int]) -> list[int]:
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


def _unequal_slots(rows: list[Row], measurements: list[Measurement]) -> Iterator[str]:
    for row in rows:
        slots = sorted({run.slots for run in measurements if run.clients == row.clients})
        if len(slots) > 1:
            yield (
                f"Warning: the runs on {counted(row.clients, 'client')} had from {slots[0]} to "
                f"{slots[-1]} slots, so they were not all on the same PCs."
            )
