"""A lab's queue and PCs as plain text."""

from paretolab.common.protocol.requests import OPEN_STATES, ListedPc, ListedRun
from paretolab.common.util.text import counted, printable
from paretolab.common.util.times import duration
from paretolab.formatting import self_checks_of, since_when, table
from paretolab.view.data.lab_status import LabStatus, RunInLab, earlier_among
from paretolab.view.data.situation import LabServer, situation_in_lab


def describe_run(run: ListedRun) -> str:
    """One line, for somebody who waits for it."""
    situation = situation_in_lab(run, LabServer("there", ""))
    parts = [situation.label, f"{_count(run)} evaluations"]
    if run.state in OPEN_STATES:
        parts.append(counted(run.slots, "slot"))
    notes = [situation.cause or _left(run), *situation.warnings, *situation.notes]
    parts += [f"front {run.front}", "; ".join(filter(None, notes))]
    return printable(f"{run.name}: {', '.join(filter(None, parts))}")


def describe_lab(lab: LabStatus) -> str:
    """All that `queue` prints."""
    lines = [f"The lab is {lab.situation.headline}", *lab.situation.below_headline(), ""]
    lines += _runs(lab.runs) if lab.runs else ["No run has been submitted."]
    lines += ["", f"PCs: {lab.pc_count}"]
    if lab.pcs:
        pcs = [
            [pc.name, pc.address, pc.activity, since_when(pc.since), str(pc.slots), _doing(pc)]
            for pc in lab.pcs
        ]
        lines += _table(["name", "address", "state", "since", "slots", ""], pcs)
    lines += self_checks_of((pc.name, pc.self_checks) for pc in lab.pcs)
    return "\n".join(lines)


def _runs(runs: list[RunInLab]) -> list[str]:
    earlier = {run.listed.name for run in earlier_among(runs)}
    shown = [run for run in runs if run.listed.name not in earlier]
    headings = ["name", "user", "state", "since", "slots", "evaluations", "failed", "front", ""]
    heading, *rows = _table(headings, [_row(run) for run in shown])
    lines = ["Runs:", heading]
    for run, row in zip(shown, rows, strict=True):
        lines.append(row)
        lines += [f"      {printable(line, keep='')}" for line in run.situation.details()]
    if earlier:
        lines.append(f"  --json also lists {counted(len(earlier), 'run')} that ended earlier.")
    return lines


def _table(headings: list[str], rows: list[list[str]]) -> list[str]:
    """Its lines, of which each row has one."""
    cells = ([printable(cell, keep="") for cell in row] for row in rows)
    return table([headings, *cells]).split("\n")


def _row(run: RunInLab) -> list[str]:
    listed = run.listed
    counts = [str(listed.slots), _count(listed), f"{listed.failures:,}", str(listed.front)]
    since = since_when(run.situation.since)
    remark = run.situation.cause or _left(listed)
    return [listed.name, listed.user, run.situation.label, since, *counts, remark]


def _count(run: ListedRun) -> str:
    return f"{run.evaluations:,}" + (f"/{run.budget:,}" if run.budget else "")


def _left(run: ListedRun) -> str:
    return "" if run.seconds_left is None else f"{duration(run.seconds_left)} left"


def _doing(pc: ListedPc) -> str:
    return "; ".join([*(f"{name} {slots}" for name, slots in pc.working.items()), *pc.notes])[:300]
