"""A lab's queue and PCs as plain text."""

from paretolab.common.protocol.requests import (
    OPEN_STATES,
    LabState,
    ListedChange,
    ListedPc,
    ListedRun,
)
from paretolab.common.util.text import cause_of, counted, printable
from paretolab.common.util.times import duration
from paretolab.formatting import self_checks_of, table


def describe_run(run: ListedRun) -> str:
    """One line, for somebody who waits for it."""
    parts = [run.state, f"{_count(run)} evaluations"]
    if run.state in OPEN_STATES:
        parts.append(counted(run.slots, "slot"))
    parts += [f"front {run.front}", _note(run)]
    return printable(f"{run.name}: {', '.join(filter(None, parts))}")


def describe_changes(changes: list[ListedChange]) -> list[str]:
    """All that is to be said of a run's changes, which is nothing if they were simply made."""
    lines = []
    for change in changes:
        if change.state == "refused":
            lines.append(f"a change was refused: {change.note}")
        elif change.note:
            lines.append(change.note)
    if waiting := sum(change.state == "waiting" for change in changes):
        lines.append(f"{counted(waiting, 'change')} not yet made")
    return lines


def describe_lab(state: LabState) -> str:
    """All that `queue` prints."""
    runs = [
        [run.name, run.user, run.state, str(run.slots), _count(run), str(run.front), _note(run)]
        for run in state.runs
    ]
    lines = ["No run has been submitted."]
    if runs:
        lines = [
            "Runs:",
            _table(["name", "user", "state", "slots", "evaluations", "front", ""], runs),
        ]
    lent = [pc for pc in state.pcs if pc.state in ("working", "idle", "disagrees")]
    lines.append(f"\nPCs: {len(lent)} lent, with {counted(sum(pc.slots for pc in lent), 'slot')}")
    if state.pcs:
        pcs = [[pc.name, pc.address, pc.state, str(pc.slots), _doing(pc)] for pc in state.pcs]
        lines.append(_table(["name", "address", "state", "slots", ""], pcs))
    lines += self_checks_of((pc.name, pc.self_checks) for pc in state.pcs)
    return "\n".join(lines)


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return table([headings, *([printable(cell, keep="") for cell in row] for row in rows)])


def _count(run: ListedRun) -> str:
    return f"{run.evaluations:,}" + (f"/{run.budget:,}" if run.budget else "")


def _note(run: ListedRun) -> str:
    left = "" if run.seconds_left is None else f"{duration(run.seconds_left)} left"
    standing = cause_of(run.note) if run.note else left
    changes = map(cause_of, describe_changes(run.changes))
    notes = [standing, run.failing, run.cut_off, *run.disagreements, *changes]
    return "; ".join(filter(None, notes))


def _doing(pc: ListedPc) -> str:
    return "; ".join([*(f"{name} {slots}" for name, slots in pc.working.items()), *pc.notes])[:300]
