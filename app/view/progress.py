"""Shows a run as it goes: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import html
import importlib
import logging
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext

import click

from paretolab.analysis.failures import count_failures
from paretolab.common.util.text import counted, printable
from paretolab.common.util.times import duration
from paretolab.formatting import rate
from paretolab.server.loop import Watcher
from paretolab.server.scheduling.events import Notice
from paretolab.server.snapshot import Snapshot

_LOG = logging.getLogger("paretolab")
# A script may make many short runs, which need no bar.
BAR_AFTER_SECONDS = 0.5
LOG_SECONDS = 5.0
LONGEST_LOG_SECONDS = 60.0


def describe(snapshot: Snapshot, local: bool) -> str:
    """One line about the run. `local` says that its clients are on this machine."""
    count = f"{snapshot.evaluations:,}" + (f"/{snapshot.budget:,}" if snapshot.budget else "")
    if snapshot.paused:
        return f"{count} evaluations, paused: {printable(snapshot.paused)}"
    if snapshot.waiting:
        notes = [
            f"{each.name} {each.note}"
            for each in snapshot.clients
            if each.state == "loading" and each.note
        ]
        notes += [
            f"{each.name} is {each.state} ({each.note})"
            for each in snapshot.clients
            if each.state in ("suspended", "turned away")
        ]
        waiting = f"{'starting' if local else 'waiting for'} clients"
        return ", ".join([f"{count} evaluations", waiting, *notes[:3]])
    parts = [
        f"{count} evaluations",
        rate(snapshot.rate),
        "" if snapshot.seconds_left is None else f"{duration(snapshot.seconds_left)} left",
        counted(sum(each.state != "turned away" for each in snapshot.clients), "client"),
        f"front {snapshot.front}",
        count_failures(snapshot.failures, snapshot.unblamed),
    ]
    return ", ".join(filter(None, parts))


class Log:
    """Shows the progress as plain lines, which come less often as the run grows long."""

    def __init__(self, local: bool) -> None:
        self._local = local
        self._started = self._last = time.monotonic()
        self._was_waiting = False

    def notice(self, notice: Notice) -> None:
        """Print the notice, unless it is only a local client's arrival."""
        if not (self._local and notice.kind == "arrival"):
            self._print(printable(notice.text))

    def update(self, snapshot: Snapshot) -> None:
        """Print a line if one is due, or if the run has begun to wait for PCs."""
        now = time.monotonic()
        pause = min(LONGEST_LOG_SECONDS, max(LOG_SECONDS, (now - self._started) / 10))
        began_waiting = snapshot.waiting and not self._was_waiting and not self._local
        self._was_waiting = snapshot.waiting
        if began_waiting or now - self._last >= pause:
            self._last = now
            self._print(describe(snapshot, self._local))

    def _print(self, line: str) -> None:
        click.echo(f"{time.strftime('%H:%M:%S')} {line}")


class TerminalBar:
    """A bar on a terminal. It has no thread, since the user's function may fork this process."""

    def __init__(self, local: bool, stderr: bool) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

        self._local = local
        self._progress = Progress(
            SpinnerColumn(),
            BarColumn(None),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=stderr),
            transient=True,
            auto_refresh=False,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self._progress.add_task("", total=None)
        self._progress.start()

    def notice(self, notice: Notice) -> None:
        """Print the notice above the bar, unless it is only a local client's arrival."""
        if not (self._local and notice.kind == "arrival"):
            text = printable(notice.text)
            self._progress.console.print(text, markup=False, highlight=False, emoji=False)

    def update(self, snapshot: Snapshot) -> None:
        """Redraw the bar."""
        self._progress.update(
            self._task,
            description=describe(snapshot, self._local),
            completed=snapshot.evaluations,
            total=snapshot.budget,
            refresh=True,
        )

    def close(self) -> None:
        """Stop drawing the bar."""
        self._progress.stop()


class NotebookBar:
    """A bar in a notebook. It is plain HTML, which needs no widgets."""

    def __init__(self, local: bool) -> None:
        self._local = local
        display = importlib.import_module("IPython.display").display
        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def update(self, snapshot: Snapshot) -> None:
        """Redraw the bar in the cell's output."""
        text = describe(snapshot, self._local)
        share = (
            f' value="{snapshot.evaluations}" max="{snapshot.budget}"' if snapshot.budget else ""
        )
        markup = f"<progress{share}></progress> {html.escape(text)}"
        self._handle.update({"text/html": markup, "text/plain": text}, raw=True)

    def close(self) -> None:
        """It stays, with the final count."""


class PythonWatcher:
    """Notices go to `logging`. A lab's troubles are warnings, since the run may wait on them."""

    def __init__(
        self, local: bool, make_bar: Callable[[], TerminalBar | NotebookBar] | None
    ) -> None:
        self._local = local
        self._make_bar = make_bar
        self._bar: TerminalBar | NotebookBar | None = None
        self._bar_at = time.monotonic() + BAR_AFTER_SECONDS

    def notice(self, notice: Notice) -> None:
        """Log the notice, as a warning if the user should act on it."""
        urgent = ["warning", "advice", "failure"]
        if not self._local:
            urgent.append("trouble")
        _LOG.log(logging.WARNING if notice.kind in urgent else logging.INFO, printable(notice.text))

    def update(self, snapshot: Snapshot) -> None:
        """Show the bar, once the run has lasted long enough to need one."""
        if self._make_bar and time.monotonic() > self._bar_at:
            self._bar = self._bar or self._make_bar()
            self._bar.update(snapshot)

    def close(self) -> None:
        """Stop drawing the bar, if there is one."""
        if self._bar:
            self._bar.close()


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython, "get_ipython"):
        return False
    return hasattr(ipython.get_ipython(), "kernel")


def watching(local: bool) -> AbstractContextManager[Watcher]:
    """A command's watcher. `local` clients are the run's own, so their arrival is no news."""
    return closing(TerminalBar(local, False)) if sys.stdout.isatty() else nullcontext(Log(local))


def watching_from_python(local: bool, shown: bool) -> AbstractContextManager[Watcher | None]:
    """The watcher for a call from Python, with a bar in a notebook or on a terminal."""
    if shown and _is_in_notebook():
        return closing(PythonWatcher(local, lambda: NotebookBar(local)))
    if shown and sys.stderr and sys.stdout and sys.stderr.isatty():
        return closing(PythonWatcher(local, lambda: TerminalBar(local, True)))
    return nullcontext() if local else closing(PythonWatcher(local, None))
