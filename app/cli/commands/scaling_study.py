"""Conducts a scaling study for the command line."""

import contextlib
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from paretolab.cli.console.progress import watching
from paretolab.common.settings import Settings
from paretolab.common.util import platform
from paretolab.engines import lab
from paretolab.engines.factory import check_engine
from paretolab.engines.local import LocalCluster
from paretolab.formatting import counted, printable
from paretolab.io.initial_designs import read_initial
from paretolab.run.configure import make_settings
from paretolab.server.transport.router import Router
from paretolab.sources.resolve import open_source
from paretolab.studies.scaling import Row, ScalingStudy, write_table

QUIET_SECONDS = 20.0


def conduct_study(
    problem: str,
    repeats: int,
    out: Path,
    counts: list[int] | None,
    bind: str | None,
    token: str | None,
    initial: Path | None,
    **given: Any,
) -> None:
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(problem))
        settings = make_settings(source.problem.spec, **given)
        study = ScalingStudy(source, settings, read_initial(initial, source.problem))
        title = (
            f"{settings.algorithm} on {source.problem.spec.name}, population {settings.population}"
        )
        if settings.delay:
            title += f" (emulation: each evaluation sleeps {settings.delay:g} s)"
        router, counts = _gather(study, counts, bind, token, stack)
        click.echo(f"Timing {title} on {', '.join(map(str, counts))} clients.")
        out.mkdir(parents=True, exist_ok=True)
        with watching(local=not bind) as watcher:

            def keep(rows: list[Row]) -> None:
                write_table(out / "scaling.csv", rows)
                done = sum(row.repeats for row in rows)
                watcher.notice(f"Finished run {done} of {repeats * len(counts)}.")

            rows = study.measure(router, counts, repeats, keep, watcher)
    click.echo("\n".join([*_table(rows), *_remarks(rows, settings)]))
    click.echo(f"Wrote {out / 'scaling.csv'}")
    if importlib.util.find_spec("matplotlib"):
        from paretolab.studies.scaling_plot import draw

        draw(out / "scaling.png", rows, title)
        click.echo(f"Wrote {out / 'scaling.png'}")
    else:
        click.echo("For a plot as well, install paretolab's extra [plots].")


def _gather(
    study: ScalingStudy,
    counts: list[int] | None,
    bind: str | None,
    token: str | None,
    stack: contextlib.ExitStack,
) -> tuple[Router, list[int]]:
    if bind:
        router, lines = lab.listen(bind, token)
        stack.callback(router.close)
        click.echo(lines)
        if counts:
            click.echo(f"The study starts when {counted(max(counts), 'client')} have joined.")
            return router, counts
        click.echo(f"The study starts {QUIET_SECONDS:.0f} s after the last PC joins.")
        joined = study.count_pcs(router, QUIET_SECONDS, lambda text: click.echo(printable(text)))
        return router, list(range(1, joined + 1))
    cores = platform.usable_cores()
    counts = counts or list(range(1, cores + 1))
    check_engine(max(counts), None)
    if max(counts) > cores and not study.settings.delay:
        click.echo(
            f"Warning: {max(counts)} busy clients outnumber this machine's {cores} cores, so they "
            "will slow each other down. Use --bind with real PCs, or --delay to emulate them."
        )
    return stack.enter_context(contextlib.closing(LocalCluster(max(counts), None))), counts


def _table(rows: list[Row]) -> Iterator[str]:
    yield (
        "clients  seconds   (min to max)     speedup  efficiency  "
        "evaluation  communication  server  waiting"
    )
    for row in rows:
        spread = f"({row.seconds_min:.3g} to {row.seconds_max:.3g})"
        yield (
            f"{row.clients:7}  {row.seconds:7.4g}   {spread:16} {row.speedup:7.2f}  "
            f"{row.efficiency:10.2f}  {row.evaluation_seconds:10.3f}  "
            f"{row.communication_seconds:13.3f}  {row.server_seconds:6.3f}  "
            f"{row.waiting_seconds:7.3f}"
        )


def _remarks(rows: list[Row], settings: Settings) -> Iterator[str]:
    if all(row.same_front for row in rows):
        yield "Every count gave the same front."
    elif settings.asynchronous:
        yield "The fronts differ, as they do with --async."
    else:
        yield (
            "Warning: the fronts differ. The function is not repeatable (try `paretolab check`), "
            "or the PCs differ in processor or library versions."
        )
    if settings.stop.target and any("target" not in row.ending for row in rows):
        yield "Warning: some runs ended before the target. Raise --evaluations."
