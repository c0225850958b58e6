"""A run's status as plain text."""

from collections.abc import Iterator
from pathlib import Path

from paretolab.common.util.text import counted, printable
from paretolab.common.util.times import duration
from paretolab.formatting import rate, self_checks_of, since_when, table
from paretolab.server.storage.study import STUDY
from paretolab.view.data.status import RunStatus


def describe(status: RunStatus, folder: Path) -> str:
    """All that `status` prints."""
    situation = status.situation
    lines = [f"{status.algorithm} on {status.problem} in {folder}: {situation.headline}"]
    lines += situation.below_headline()
    lines += ["", _progress(status), *_front(status), *_clients(status), *_failures(status)]
    lines += [f"\n{text}" for text in status.disagreements]
    return printable("\n".join(lines))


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
    yield f"\nClients: {status.client_count}"
    rows = [
        [
            client.name,
            str(client.slots),
            f"{client.evaluations:,}",
            rate(client.rate),
            since_when(client.since),
            f"{client.state}: {client.note}" if client.note else client.state,
        ]
        for client in status.clients
    ]
    yield table([["name", "slots", "evaluations", "rate", "since", "state"], *rows])
    yield from self_checks_of((client.name, client.self_checks) for client in status.clients)


def _failures(status: RunStatus) -> Iterator[str]:
    if unblamed := status.unblamed:
        yield f"\nFailed, but not yet blamed on a design or a PC: {unblamed.count:,}"
        yield f"  The first, on {unblamed.client}: {unblamed.cause}"
    if not status.failures:
        return
    yield f"\nFailed evaluations: {status.failures:,}, newest first"
    rows = [
        [str(failure.id), failure.client, failure.kind, failure.cause]
        for failure in status.recent_failures
    ]
    yield table([["id", "client", "kind", "reason"], *rows])
