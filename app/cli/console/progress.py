"""Shows a run as it goes: a bar on a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Iterator

import click

from paretolab.common.util.text import printable
from paretolab.formatting import counted, duration, rate
from paretolab.server.loop import Watcher
from paretolab.server.scheduling.events import Notice
from paretolab.server.snapshot import Snapshot

LOG_SECONDS = 5.0
LONGEST_LOG_SECONDS = 60.0


def describe(snapshot: Snapshot, local: bool) -> str:
    count = f"{snapshot.evaluations:,}" + (f"/{snapshot.budget:,}" if snapshot.budget else "")
    if snapshot.paused:
        return f"{count} evaluations, paused: {printable(snapshot.paused)}"
    if snapshot.waiting:
        notes = [
            f"{each.name} {each.note}"
            for each in snapshot.clients
            if each.state == "loading" and each.note
        ]
        waiting = f"{'starting' if local else 'waiting for'} clients"
        return ", ".join([f"{count} evaluations", waiting, *notes[:3]])
    parts = [
        f"{count} evaluations",
        rate(snapshot.rate),
        "" if snapshot.seconds_left is None else f"{duration(snapshot.seconds_left)} left",
        counted(len(snapshot.clients), "client"),
        f"front {snapshot.front}",
        f"{snapshot.failures:,} failed" if snapshot.failures else "",
    ]
    return ", ".join(filter(None, parts))


class Log:
    def __init__(self, local: bool) -> None:
        self._local = local
        self._started = self._last = time.monotonic()
        self._was_waiting = False

    def notice(self, notice: Notice) -> None:
        if not (self._local and notice.kind == "arrival"):
            self._print(printable(notice.text))

    def update(self, snapshot: Snapshot) -> None:
        now = time.monotonic()
        pause = min(LONGEST_LOG_SECONDS, max(LOG_SECONDS, (now - self._started) / 10))
        began_waiting = snapshot.waiting and not self._was_waiting and not self._local
        self._was_waiting = snapshot.waiting
        if began_waiting or now - self._last >= pause:
            self._last = now
            self._print(describe(snapshot, self._local))

    def _print(self, line: str) -> None:
        click.echo(f"{time.strftime('%H:%M:%S')} {line}")


class Bar(Log):
    def __init__(self, local: bool) -> None:
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

        super().__init__(local)
        columns = SpinnerColumn(), BarColumn(None), TextColumn("{task.description}", markup=False)
        self.progress = Progress(*columns, transient=True, refresh_per_second=4)
        self._task = self.progress.add_task("", total=None)

    def update(self, snapshot: Snapshot) -> None:
        self.progress.update(
            self._task,
            description=describe(snapshot, self._local),
            completed=snapshot.evaluations,
            total=snapshot.budget,
        )

    def _print(self, line: str) -> None:
        self.progress.console.print(line, markup=False, highlight=False, emoji=False)


@contextlib.contextmanager
def watching(local: bool) -> Iterator[Watcher]:
    """`local`: the clients are the run's own, so their arrival is no news."""
    if not sys.stdout.isatty():
        yield Log(local)
        return
    bar = Bar(local)
    with bar.progress:
        yield bar
