"""How a run stands: its state, the cause, what to beware of, and what to do next.

It is worked out here alone. `status`, `queue`, the dashboard and the lab's page only show it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from msgspec import Struct

from paretolab.analysis.failures import LARGE_SHARE, why_no_result
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.announcement import reachable_at
from paretolab.common.protocol.downtime import Holdup
from paretolab.common.protocol.requests import OPEN_STATES, ListedChange, ListedRun
from paretolab.common.util import platform
from paretolab.common.util.text import cause_of, counted, printable
from paretolab.common.util.times import written_moment
from paretolab.server.lab.advice import how_to_go_on
from paretolab.server.snapshot import AVAILABLE, NO_PC_LEFT, NO_PC_YET, Snapshot
from paretolab.server.storage.run_header import Placement
from paretolab.server.storage.store import Store
from paretolab.server.transport.run_line import Advanced
from paretolab.view.data.liveness import Liveness

State: TypeAlias = Literal[
    "queued", "waiting", "running", "paused", "frozen", "stopped", "done", "failed", "cancelled"
]
LABELS = {
    "waiting": "waiting for clients",
    "paused": "paused, as every PC fails",
    "stopped": "stopped before its end",
}
LONGEST_LINE = 1_000
# The states of a PC that somebody should look into.
TROUBLES = ("lost", "disagrees", "set aside", "cannot run", "turned away")


class Step(Struct, frozen=True):
    """Something to do next, with any command for it."""

    text: str
    command: str = ""


class Situation(Struct, frozen=True):
    """How a run or a lab stands. docs/reference/watching.md explains its fields."""

    state: State | Literal["open"]
    label: str
    cause: str
    since: float | None  # seconds since the epoch
    warnings: list[str]
    notes: list[str]
    advice: list[Step]

    @property
    def headline(self) -> str:
        """The state in words, with its cause."""
        return f"{self.label}: {self.cause}" if self.cause else self.label

    def below_headline(self) -> list[str]:
        """Since when it has been so, and its details, as indented lines."""
        since = [] if self.since is None else [f"Since {written_moment(round(self.since))}."]
        return [f"  {printable(line, keep='')}" for line in (*since, *self.details())]

    def details(self) -> list[str]:
        """Its warnings, notes and advice as plain lines."""
        lines = [f"Warning: {text}" for text in self.warnings]
        lines += self.notes
        return lines + [f"{step.text} {step.command}".rstrip() for step in self.advice]


class PcCount(Struct, frozen=True):
    """How many PCs can work, their slots, and a few words on all the others."""

    available: int
    slots: int
    others: str

    @classmethod
    def of(cls, pcs: Sequence[tuple[str, int]]) -> "PcCount":
        """Given each PC's label and slots."""
        slots = [slots for label, slots in pcs if label in AVAILABLE]
        others = Counter(label for label, _ in pcs if label not in AVAILABLE)
        words = ", ".join(f"{count:,} {label}" for label, count in others.items())
        return cls(len(slots), sum(slots), words)

    def __str__(self) -> str:
        text = "none can work"
        if self.available:
            text = f"{self.available:,} can work, with {counted(self.slots, 'slot')}"
        return f"{text}; {self.others}" if self.others else text


def pc_label(state: str, lost: bool) -> str:
    """A PC's state as it is counted. One that has vanished is told from one that has left."""
    return "lost" if lost else state


def step_to_join(address: object) -> Step:
    """How to add a PC. The token is never part of it."""
    command = f"paretolab client {address} --token TOKEN"
    return Step("To add a PC, run this on it, with the server's token:", command)


STEP_IN_OUTAGE = Step(
    "Mend the cause on the PCs. These failures cost no budget, and the run goes on by itself."
)


def situation_alone(
    store: Store, snapshot: Snapshot | None, figures: Advanced, server: Liveness
) -> Situation:
    """Of a run that is in no lab. `advice_alone` has its next steps."""
    # While it waits for PCs, a server does not say when it was last there.
    last_heard = snapshot.time if snapshot and not snapshot.is_resting else None
    if ending := store.counters.ending:
        ended = snapshot.time if snapshot else None
        if no_result := why_no_result(store):
            return _situation("failed", no_result.text, ended, figures)
        cause = describe_ending(ending, bool(figures.front or store.header().study))
        return _situation("done", cause, ended, figures)
    if server == "gone" and snapshot and snapshot.error:
        return _situation("failed", _in_one_line(snapshot.error), snapshot.time, figures)
    if server == "gone":
        return _situation("stopped", "", last_heard, figures)
    if server == "frozen":
        return _situation("frozen", "its server is not responding", last_heard, figures)
    holdup = figures.holdup if snapshot else Holdup("waiting", "its problem is being loaded")
    if holdup:
        return _situation(holdup.state, holdup.cause, holdup.since, figures)
    return _situation("running", "", None, figures)


def describe_ending(ending: str, has_what_it_sought: bool) -> str:
    """Why a run is done, and whether its front is empty."""
    return ending if has_what_it_sought else f"{ending}, and no design is feasible"


def advice_alone(situation: Situation, folder: Path, placement: Placement) -> list[Step]:
    """What to do about such a run, on the machine that has its folder."""
    place = platform.quote(str(folder))
    resume = f"paretolab resume {place}"
    match situation.state:
        case "waiting" if placement.bind and situation.cause in (NO_PC_YET, NO_PC_LEFT):
            return [step_to_join(reachable_at(Address.parse(placement.bind))[0])]
        case "paused":
            return [STEP_IN_OUTAGE]
        case "frozen":
            return [Step("If it was suspended, wake it. Otherwise end it, and go on with:", resume)]
        case "stopped":
            return [Step("Continue with:", resume)]
        case "failed":
            return [Step("Mend the cause, and start the run again.")]
        case "done":
            return [Step(f"Its results are in {place}.")]
    return []


@dataclass(frozen=True)
class LabServer:
    """What a run's situation depends on of its lab."""

    liveness: Liveness
    address: str
    since: float | None = None  # when it froze or stopped, if that is known


def situation_in_lab(run: ListedRun, lab: LabServer) -> Situation:
    """Of a run in a shared lab, with advice that works on its user's machine."""
    state, cause, since = _state_in_lab(run, lab)
    notes = [cause_of(text) for text in describe_changes(run.changes)]
    return _situation(state, cause, since, run, notes, _advice_in_lab(state, run, lab.address))


def _state_in_lab(run: ListedRun, lab: LabServer) -> tuple[State, str, float | None]:
    if run.state not in OPEN_STATES:
        cause = run.note.partition(how_to_go_on(run.name))[0]
        return run.state, _in_one_line(cause), run.ended
    if lab.liveness == "gone":
        return "stopped", "the lab is not running", lab.since
    if lab.liveness == "frozen":
        return "frozen", "the lab is not responding", lab.since
    holdup = run.holdup
    if not holdup:
        return run.state, run.note, None
    if holdup.state != "waiting":
        return holdup.state, holdup.cause, holdup.since
    return "queued" if run.state == "queued" else "waiting", run.note or holdup.cause, holdup.since


def _advice_in_lab(state: State, run: ListedRun, address: str) -> list[Step]:
    at_lab = f" --lab {address}"
    as_owner = f" --user {platform.quote(run.user)}" if run.user else ""
    fetch = Step("To get its folder:", f"paretolab fetch {run.name}{at_lab}")
    named = f"--name {run.name}{at_lab}{as_owner}"
    go_on = f"paretolab submit {named}"
    lacks_pcs = run.holdup and run.holdup.cause in (NO_PC_YET, NO_PC_LEFT)
    has_no_success = run.evaluations == run.failures
    match state:
        case "queued" | "waiting" if lacks_pcs:
            return [step_to_join(address)]
        case "paused":
            return [STEP_IN_OUTAGE]
        case "frozen":
            return [Step("Tell the lab's administrator. The run's results are safe.")]
        case "stopped":
            return [Step("It goes on when the lab is started again.")]
        case "cancelled":
            return [Step("To go on with it:", go_on), fetch]
        case "failed" if has_no_success and how_to_go_on(run.name) not in run.note:
            return [
                Step("Mend the cause, and submit it again:", f"paretolab submit PROBLEM {named}")
            ]
        case "failed":
            return [Step("To go on with it once the cause is mended:", go_on), fetch]
        case "done":
            return [fetch]
    return []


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


def _situation(
    state: State,
    cause: str,
    since: float | None,
    figures: Advanced | ListedRun,
    notes: Sequence[str] = (),
    advice: Sequence[Step] = (),
) -> Situation:
    warnings = [*figures.warnings, *figures.disagreements]
    if figures.cut_off:
        warnings.append(f"It was {figures.cut_off}")
    has_failed_by_them = state == "failed" and figures.evaluations == figures.failures
    if figures.failing and figures.failing not in cause and not has_failed_by_them:
        # A few failures beside a front are nothing to be alarmed at.
        is_few = figures.front and figures.failures < LARGE_SHARE * figures.evaluations
        if is_few:
            notes = [figures.failing, *notes]
        else:
            warnings.insert(0, figures.failing)
    return Situation(state, label_of(state, warnings), cause, since, warnings, [*notes], [*advice])


def label_of(state: str, warnings: list[str]) -> str:
    """The state in words. One that sounds as if all were well says if it is not."""
    if warnings and state in ("open", "running", "done"):
        return f"{state}, with warnings"
    return LABELS.get(state, state)


def _in_one_line(error: str) -> str:
    """Its first line, which says what has happened, and the cause in any output below that."""
    first, _, output = error.strip().partition("\n")
    return f"{first[:LONGEST_LINE]} {cause_of(output)}".strip()
