"""How a shared lab stands, for `queue`, `status` and its page."""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from paretolab.analysis.downtimes import describe_downtimes, describe_lost
from paretolab.common.errors import ParetolabError
from paretolab.common.protocol.downtime import RECENT_SECONDS
from paretolab.common.protocol.requests import OPEN_STATES, LabState, ListedPc, ListedRun
from paretolab.common.util.text import listed
from paretolab.server.lab.pcs import disconnected
from paretolab.server.lab.state_file import LATEST_RUNS, is_at_work, stored_state
from paretolab.view.data.figures import read_figures
from paretolab.view.data.liveness import liveness_of_lab
from paretolab.view.data.situation import (
    TROUBLES,
    LabServer,
    PcCount,
    Situation,
    Step,
    label_of,
    pc_label,
    situation_in_lab,
    step_to_join,
)

# What a lab says of a run only so that its situation can be worked out.
_NOT_SHOWN = ("holdup", "warnings", "odd_pcs")


class RunInLab(Struct, frozen=True):
    """A lab's run, and how it stands."""

    listed: ListedRun
    situation: Situation

    def as_json(self) -> dict[str, Any]:
        """Its fields in `queue --json`."""
        fields = msgspec.to_builtins(self.listed)
        shown = {name: value for name, value in fields.items() if name not in _NOT_SHOWN}
        return shown | {"situation": msgspec.to_builtins(self.situation)}


class LabStatus(Struct, frozen=True):
    """How the lab, its runs and its PCs stand."""

    time: float  # of its last change, in seconds since the epoch
    situation: Situation
    runs: list[RunInLab]  # oldest first
    pcs: list[ListedPc]  # those with troubles first
    pc_count: PcCount

    def as_json(self) -> dict[str, Any]:
        """Its fields in `status --json`, and for its page."""
        fields: dict[str, Any] = msgspec.to_builtins(replace(self, runs=[]))
        going = Counter(run.situation.state for run in self.runs if run.listed.state in OPEN_STATES)
        return fields | {
            "standing": self.situation.state != "stopped",
            "runs": [run.as_json() for run in self.runs],
            "earlier_runs": [run.listed.name for run in earlier_among(self.runs)],
            "open_runs": dict(going),
            "slots_at_work": sum(sum(pc.working.values()) for pc in self.pcs),
        }


def earlier_among(runs: list[RunInLab]) -> list[RunInLab]:
    """Those that have ended days ago, and are not among the latest. They are shown on request."""
    over = [run for run in runs if run.listed.state not in OPEN_STATES]
    over.sort(key=lambda run: run.listed.ended or run.listed.submitted)
    return [run for run in over[:-LATEST_RUNS] if not _is_recent(run.listed.ended)]


def read_lab(folder: Path, live: bool | None = None) -> LabStatus:
    """That of the lab in this folder. `live` says whether it has a server, if that is known."""
    state = stored_state(folder)
    server = _server_of(folder, state, live)
    return lab_status(
        replace(state, runs=[_as_it_is(run, folder, server) for run in state.runs]), server
    )


def find_in_lab(folder: Path, name: str, live: bool | None = None) -> RunInLab | None:
    """The run of this name, if the folder is a lab's that has one. `live` is as for `read_lab`."""
    state = stored_state(folder)
    if not (run := next((each for each in state.runs if each.name == name), None)):
        return None
    server = _server_of(folder, state, live)
    run = _as_it_is(run, folder, server)
    return RunInLab(run, situation_in_lab(run, server))


def _server_of(folder: Path, state: LabState, live: bool | None) -> LabServer:
    # A lab that idles writes nothing, so then its last change may be long before its end.
    # Nor does one of an earlier version, which has no address, say whether it was closed.
    is_timed = state.address and (state.pid is None or is_at_work(state))
    liveness = liveness_of_lab(folder, state, live)
    return LabServer(liveness, state.address or "HOST:PORT", state.time if is_timed else None)


def _as_it_is(run: ListedRun, folder: Path, server: LabServer) -> ListedRun:
    """A lab that is frozen or gone has not heard the last of the runs that it had going."""
    if server.liveness == "there" or run.state != "running":
        return run
    run = replace(run, slots=0, seconds_left=None)
    with contextlib.suppress(ParetolabError, OSError):
        read_figures(folder / run.name).copy_figures_to(run)
    return run


def lab_status(state: LabState, server: LabServer) -> LabStatus:
    """That of a lab which has last told this state."""
    runs = [RunInLab(run, situation_in_lab(run, server)) for run in state.runs]
    odd = _odd_pcs(state.runs)
    pcs = [_pc_as_it_is(pc, server, odd.get(pc.name, [])) for pc in state.pcs]
    pcs.sort(key=lambda pc: pc_label(pc.activity, pc.lost) not in TROUBLES)
    count = PcCount.of([(pc_label(pc.activity, pc.lost), pc.slots) for pc in pcs])
    warnings = list(_warnings(state, runs, odd))
    return LabStatus(state.time, _situation(state, server, warnings), runs, pcs, count)


def _is_recent(moment: float | None) -> bool:
    return moment is not None and time.time() - moment < RECENT_SECONDS


def _odd_pcs(runs: list[ListedRun]) -> dict[str, list[str]]:
    """By a PC's name, the open and the recent runs in which it has given other values."""
    found = defaultdict(list)
    for run in runs:
        if run.state in OPEN_STATES or _is_recent(run.ended):
            for pc in run.odd_pcs:
                found[pc].append(run.name)
    return found


def _pc_as_it_is(pc: ListedPc, server: LabServer, odd_in: list[str]) -> ListedPc:
    pc = replace(pc, activity=pc.activity or pc.state)  # an earlier version has only the state
    if server.liveness != "there" and pc.state != "disconnected":
        why = "not running" if server.liveness == "gone" else "not responding"
        pc = disconnected(pc, server.since, f"the lab is {why}")
    if odd_in and pc.activity != "disagrees":
        return replace(pc, notes=[*pc.notes, f"it has disagreed in {listed(odd_in)}"])
    return pc


def _warnings(state: LabState, runs: list[RunInLab], odd: dict[str, list[str]]) -> Iterator[str]:
    for trouble, words in (("paused", "Every PC fails in"), ("frozen", "No answer comes from")):
        names = [run.listed.name for run in runs if _is_held_up_as(run, trouble)]
        if names:
            yield f"{words} {listed(names)}."
    yield from describe_downtimes([each for each in state.downtimes if _is_recent(each.ended)])
    lost = {pc.name: pc.since for pc in state.pcs if pc.lost and pc.since and _is_recent(pc.since)}
    yield from describe_lost(lost)
    if odd:
        pcs = listed(f"{pc} (in {listed(names)})" for pc, names in odd.items())
        yield f"These PCs have given other values than the rest: {pcs}."


def _is_held_up_as(run: RunInLab, state: str) -> bool:
    """Whether it is so by itself, and not through its lab."""
    holdup = run.listed.holdup
    return holdup is not None and holdup.state == run.situation.state == state


def _situation(state: LabState, server: LabServer, warnings: list[str]) -> Situation:
    if server.liveness == "gone":
        cause = "it has ended without being closed" if state.pid else ""
        step = Step("The command that started it goes on with every run.")
        return Situation("stopped", "not running", cause, server.since, warnings, [], [step])
    if server.liveness == "frozen":
        cause = "its process is not responding"
        step = Step("If it was suspended, wake it. Otherwise end it, and start it again.")
        return Situation("frozen", "frozen", cause, server.since, warnings, [], [step])
    advice = []
    has_pcs = any(pc.state not in ("disconnected", "turned away") for pc in state.pcs)
    if not has_pcs:
        advice.append(step_to_join(server.address))
    if not (has_pcs and state.runs):
        text = "To submit a run, with the token that `paretolab token` prints on the lab's machine:"
        command = f"paretolab submit PROBLEM --name NAME --lab {server.address} --token TOKEN"
        advice.append(Step(text, command))
    return Situation("open", label_of("open", warnings), "", None, warnings, [], advice)
