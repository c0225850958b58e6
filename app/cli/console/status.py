"""A run's status as plain text."""

import time
from collections.abc import Iterator
from pathlib import Path

from paretolab.common.util import platform
from paretolab.common.util.text import cause_of, counted, last_line, printable
from paretolab.common.util.times import duration
from paretolab.formatting import rate, self_checks_of, table
from paretolab.server.storage.study import STUDY
from paretolab.view.data.status import RunStatus

STATES = {"waiting": "waiting for clients", "stopped": "stopped before its end"}


def describe(status: RunStatus, folder: Path) -> str:
    """All that `status` prints."""
    lines = [f"{status.algorithm} on {status.problem} in {folder}: {_state(status)}"]
    lines += [_progress(status), *_front(status), *_clients(status), *_failures(status)]
    lines += [f"\n{text}" for text in status.disagreements]
    resume = f"paretolab resume {platform.quote(str(folder))}"
    if status.state == "stopped":
        lines += ["", f"Continue with: {resume}"]
    elif status.frozen:
        lines += ["", f"If it was suspended, wake it. Otherwise end it, and go on with: {resume}"]
    return printable("\n".join(lines))


def _state(status: RunStatus) -> str:
    if status.frozen and status.updated:
        silence = duration(max(0.0, time.time() - status.updated))
        return f"frozen: its server is not responding, and last reported {silence} ago"
    if status.error:
        return f"failed, {status.ending}. {status.error}"
    if status.paused:
        return f"paused, as every PC fails: {status.paused}"
    state = STATES.get(status.state, status.state)
    return f"{state}, {status.ending}" if status.ending else state


def _progress(status: RunStatus) -> str:
    text = f"Evaluations: {status.evaluations:,}"
    if status.budget:
        text += f" of {status.budget:,} ({100 * status.evaluations // status.budget}%)"
    text += f" in {duration(status.elapsed)}"
    if status.rate:
        text += f", {rate(status.rate)}"
    if status.seconds_left is not None:
        text += f", {duration(status.seconds_left)} left"
    return text


def _front(status: RunStatus) -> Iterator[str]:
    if status.algorithm == STUDY:  # whose designs are given, and seek no front
        return
    if not status.front:
        yield "Front: no feasible design"
        return
    volume = ""
    if status.hypervolume is not None:
        volume = f", hypervolume {status.hypervolume:.4f} ({status.hypervolume_note})"
    yield f"Front: {counted(status.front, 'design')}{volume}"
    yield table(
        [
            [
                each.name,
                "(max)" if each.maximised else "(min)",
                f"best {each.best:.6g}",
                f"worst {each.worst:.6g}" if status.front > 1 else "",
            ]
            for each in status.objectives
        ]
    )


def _clients(status: RunStatus) -> Iterator[str]:
    if not status.clients:
        return
    slots = counted(sum(client.slots for client in status.clients), "slot")
    admitted = sum(client.state != "turned away" for client in status.clients)
    yield f"\nClients: {admitted} with {slots}"
    rows = [
        [
            client.name,
            str(client.slots),
            f"{client.evaluations:,}",
            rate(client.rate),
            f"{client.state}: {last_line(client.note)[:200]}" if client.note else client.state,
        ]
        for client in status.clients
    ]
    yield table([["name", "slots", "evaluations", "rate", "state"], *rows])
    yield from self_checks_of((client.name, client.self_checks) for client in status.clients)


def _failures(status: RunStatus) -> Iterator[str]:
    if unblamed := status.unblamed:
        yield f"\nFailed, but not yet blamed on a design or a PC: {unblamed.count:,}"
        yield f"  The first, on {unblamed.client}: {cause_of(unblamed.reason)}"
    if not status.failures:
        return
    yield f"\nFailed evaluations: {status.failures:,}, newest first"
    rows = [
        [str(failure.id), failure.client, failure.kind, cause_of(failure.reason)]
        for failure in status.recent_failures
    ]
    yield table([["id", "client", "kind", "reason"], *rows])
