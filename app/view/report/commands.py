"""The commands that the report offers as next steps."""

import time
from pathlib import Path

from paretolab.common.algorithms.suggested import GENERATOR
from paretolab.common.util import platform
from paretolab.server.storage.run_header import RunHeader
from paretolab.view.data.status import RunStatus
from paretolab.view.report import rerun_command
from paretolab.view.report.contents import NextCommands

REPEATS = 5


def for_run(header: RunHeader, folder: Path, status: RunStatus) -> NextCommands:
    """The commands for this run, with its folder and a larger budget filled in."""
    here, wider = platform.quote(str(folder)), folder.with_name(f"{folder.name}-wider")
    count = max(1, status.evaluations)
    max_time, until = header.settings.stop.max_time, header.settings.stop.until
    more = f" --evaluations {max(2 * count, status.budget or 0)}"
    if max_time and not status.budget:
        more = f" --max-time {2 * max_time:g}"
    elif until and not status.budget:
        more = f" --until {time.strftime('%H:%M', time.localtime(until))}"
    extend = f"paretolab resume {here}{more if status.ending else ''}"
    if not header.code.manifest or header.settings.algorithm == GENERATOR:
        extend = f"# Run its script again, with evaluations={2 * count} and the same out."
    widen = f"paretolab.optimize(problem, reuse={str(folder)!r}, evaluations={count}, "
    if header.code.changed_constants:
        widen += f"constants={header.code.changed_constants!r}, "
    widen += f"out={str(wider)!r})"
    if header.code.origin:
        settings = header.settings
        options = " --noisy" if settings.noisy else ""
        if settings.timeout:
            options += f" --timeout {settings.timeout:g}"
        for word in rerun_command.constant_options(header):
            options += f" {platform.quote(word)}"
        command = "server" if header.placement.bind else "run"
        widen = (
            f"paretolab {command} {platform.quote(header.code.origin)} "
            f"--reuse {here} --evaluations {count}{options} --out {platform.quote(str(wider))}"
        )
    can_focus = (
        header.code.manifest and header.settings.algorithm == "auto" and header.settings.epoch == 1
    )
    return NextCommands(
        repeat=rerun_command.command(header),
        extend=extend,
        widen=widen,
        export=f"paretolab export {here}",
        evaluate=f"paretolab evaluate {here}",
        remeasure=f"paretolab remeasure {here} --repeats {REPEATS}",
        retry=f"paretolab resume {here} --retry-failed",
        tolerance=f"paretolab tolerance {here}",
        focus=f"paretolab resume {here}{more if status.ending else ''}" if can_focus else "",
        quoting="windows" if platform.WINDOWS else "posix",
    )
