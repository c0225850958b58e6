"""The facts about a run that `status`, the dashboard and the report share."""

from pathlib import Path
from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import asdict, replace

from paretolab.analysis.checked_pcs import disagreements_in
from paretolab.analysis.failures import why_no_result
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.requests import OPEN_STATES
from paretolab.common.util.text import cause_of
from paretolab.formatting import title_of
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.snapshot import SNAPSHOT, ClientSnapshot, Snapshot
from paretolab.server.storage.run_header import UnblamedFailures
from paretolab.server.storage.store import Store
from paretolab.view.data.figures import figures_of
from paretolab.view.data.lab_status import RunInLab
from paretolab.view.data.liveness import Liveness, is_frozen
from paretolab.view.data.situation import (
    TROUBLES,
    PcCount,
    Situation,
    advice_alone,
    pc_label,
    situation_alone,
)

RunState: TypeAlias = Literal["waiting", "running", "finished", "stopped"]
# The states in which a server is at work on a run.
GOING = ("queued", "waiting", "running", "paused")
# What `state` is for an unfinished run in each situation; in any other it is "stopped".
RUN_STATES: dict[str, RunState] = {
    "running": "running",
    "queued": "waiting",
    "waiting": "waiting",
    "paused": "waiting",
    "frozen": "waiting",
}
OWN_SCALE = "scaled to this run's own front, so it cannot compare runs; `paretolab report A B` can"


class FailureStatus(Struct, frozen=True):
    """One failed evaluation."""

    id: int
    client: str
    kind: str
    reason: str
    cause: str  # one line of it


class UnblamedStatus(UnblamedFailures, frozen=True):
    """The failures that wait for a verdict, with one line of the first one's reason."""

    cause: str


class Submission(Struct, frozen=True):
    """What a lab knows a run by."""

    name: str
    user: str
    submitted: float  # seconds since the epoch


class ObjectiveStatus(Struct, frozen=True):
    """An objective's range on the front, in the user's sign. It is None without a front."""

    name: str
    maximised: bool
    best: float | None  # on the front, in the user's sign
    worst: float | None


class Progress(Struct, frozen=True):
    """What is known of a run without looking at its front."""

    problem: str
    algorithm: str
    submission: Submission | None
    situation: Situation
    state: RunState
    ending: str | None
    error: str | None  # why it has finished without a result
    paused: str | None  # the cause, while evaluations fail on every PC
    frozen: bool  # whether its server is there, but does nothing
    updated: float | None  # seconds since the epoch
    evaluations: int
    budget: int | None
    failures: int
    unblamed: UnblamedStatus | None
    failing: str  # how many have failed, blamed or not, and one cause
    disagreements: list[str]  # a few sentences on each PC that gives other values
    elapsed: float
    rate: float | None
    seconds_left: float | None
    clients: list[ClientSnapshot]  # those with troubles first
    client_count: PcCount
    recent_failures: list[FailureStatus]


class RunStatus(Progress, frozen=True):
    """Its fields are those of `status --json`, which docs/reference/watching.md lists."""

    front: int
    objectives: list[ObjectiveStatus]
    hypervolume: float | None
    hypervolume_note: str | None


def read_progress(
    store: Store,
    live: bool,
    front: int,
    most_failures: int,
    shown_as: Path | None = None,
    in_lab: RunInLab | None = None,
) -> Progress:
    """How far the run has come. `live` says whether it has a server, and `front` is a size.

    Advice names its folder `shown_as`, and without that there is none. Of a run `in_lab`, the lab
    knows best how it stands.
    """
    header = store.header()
    counters = store.counters
    snapshot: Snapshot | None = store.get(SNAPSHOT, Snapshot)
    server: Liveness = "there" if live and not counters.ending else "gone"
    if (
        server == "there"
        and snapshot
        and store.folder
        and is_frozen(snapshot, header, store.folder)
    ):
        server = "frozen"
    if in_lab and snapshot and snapshot.is_alone and not _is_going_in_lab(in_lab):
        in_lab = None  # somebody has resumed it in the lab's folder
    figures = figures_of(store, header.budget, front, is_going=server != "gone")
    submission = None
    if in_lab:
        situation = in_lab.situation
        submission = Submission(in_lab.listed.name, in_lab.listed.user, in_lab.listed.submitted)
    else:
        situation = situation_alone(store, snapshot, figures, server)
        if shown_as:
            advice = advice_alone(situation, shown_as, header.placement)
            situation = replace(situation, advice=advice)
    is_going = situation.state in GOING and not counters.ending
    current = snapshot if is_going else None
    clients = _clients_of(snapshot, is_going) if snapshot else []
    no_result = why_no_result(store)
    unblamed = counters.unblamed
    return Progress(
        problem=title_of(header.spec.name, header.code.origin),
        algorithm=header.settings.algorithm,
        submission=submission,
        situation=situation,
        state="finished" if counters.ending else RUN_STATES.get(situation.state, "stopped"),
        ending=counters.ending,
        error=no_result.text if no_result else None,
        paused=situation.cause if situation.state == "paused" else None,
        frozen=situation.state == "frozen",
        updated=snapshot.time if snapshot else None,
        evaluations=figures.evaluations,
        budget=figures.budget,
        failures=figures.failures,
        unblamed=UnblamedStatus(**asdict(unblamed), cause=cause_of(unblamed.reason))
        if unblamed
        else None,
        failing=figures.failing,
        disagreements=disagreements_in(Findings.of(store), with_variables=False),
        elapsed=counters.elapsed,
        rate=current.rate if current else None,
        seconds_left=current.seconds_left if current else None,
        clients=clients,
        client_count=PcCount.of(
            [(pc_label(each.state, each.lost), each.slots) for each in clients]
        ),
        recent_failures=[
            FailureStatus(
                failure.id, client, failure.kind, failure.reason, cause_of(failure.reason)
            )
            for client, failure in store.records.failures(most_failures)
        ],
    )


def _is_going_in_lab(run: RunInLab) -> bool:
    return run.listed.state in OPEN_STATES and run.situation.state != "stopped"


def _clients_of(snapshot: Snapshot, is_going: bool) -> list[ClientSnapshot]:
    clients = []
    for client in snapshot.clients:
        if is_going:
            clients.append(replace(client, note=cause_of(client.note)))
        elif client.state == "disagrees":
            clients.append(replace(client, rate=0.0))
        else:
            clients.append(client.disconnected(snapshot.time))
    clients += snapshot.absent
    return sorted(
        clients, key=lambda each: (pc_label(each.state, each.lost) not in TROUBLES, each.name)
    )


def status_of(
    progress: Progress, spec: Spec, front: Population, hypervolume: float | None
) -> RunStatus:
    """The progress together with the facts about the front."""
    objectives = []
    for objective, sign, values in zip(spec.objectives, spec.signs, front.F.T, strict=True):
        best = float(sign * values.min()) if len(front) else None
        worst = float(sign * values.max()) if len(front) else None
        objectives.append(ObjectiveStatus(objective.name, objective.maximised, best, worst))
    return RunStatus(
        **asdict(progress),
        front=len(front),
        objectives=objectives,
        hypervolume=hypervolume,
        hypervolume_note=None if hypervolume is None else OWN_SCALE,
    )
