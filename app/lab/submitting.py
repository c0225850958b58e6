"""Submits a run to a lab, or has the lab go on with one, and waits for it."""

import contextlib
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, RunError
from paretolab.common.problem.rows import variable_table
from paretolab.common.protocol import codec, requests
from paretolab.common.protocol.bundle import digest_of
from paretolab.common.protocol.messages import PIECE_BYTES
from paretolab.common.protocol.requests import OPEN_STATES, Accepted, Described, ListedRun
from paretolab.common.settings import Termination
from paretolab.common.util import platform
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import listed, printable
from paretolab.formatting import title_of
from paretolab.io.initial_designs import read_designs
from paretolab.lab.connection import LabConnection, LabIsAway
from paretolab.request import RunRequest, require_focusable
from paretolab.run import resume
from paretolab.run.deadline import CLOCK_AHEAD, require_time_left
from paretolab.run.differences import differences_from
from paretolab.run.opening import open_run
from paretolab.run.steering import Continuation, Steering, require_continuable
from paretolab.server.lab.advice import how_to_go_on
from paretolab.server.lab.request_handler import SUBMITTED
from paretolab.server.storage.run_header import Placement, RunHeader
from paretolab.sources.fingerprint import changes_since

# The lab may have to install the problem's packages, which a submission does not wait for.
LOADING_SECONDS = 60.0
ASK_SECONDS = 0.25


def submit(
    lab: LabConnection, name: str, request: RunRequest, check: Callable[[], None]
) -> ListedRun:
    """Queue a new run, after calling `check`. The same submission again extends or continues it."""
    earlier = lab.describe(name)
    clock_ahead = time.time() - earlier.time
    if earlier.run and earlier.run.user not in (lab.user, ""):
        raise InputError(f"{earlier.run.user} has a run {earlier.run.name}. Choose another name.")
    if earlier.header:
        _require_same_run(codec.unpack(earlier.header, RunHeader), request, name)
        given = request.given
        return go_on(lab, name, given.stop, request.settings.focus, cross_check=given.cross_check)
    bundle = request.source.bundle  # which refuses a function that cannot travel
    require_time_left(request.settings.stop)
    check()
    with _new_run(request, clock_ahead) as database:
        upload = lab.upload(database)
    title = title_of(request.name, request.source.origin)
    code = digest_of(codec.pack(bundle.manifest))
    lab.ask(requests.Submit(name, lab.user, upload, title[:200], code[:16]), Accepted)
    run = _when_loaded(lab, name)
    if run.state == "failed" and not run.evaluations:
        lab.ask(requests.CancelRun(name, lab.user, discard=True), Accepted)
        cause = run.note.partition(how_to_go_on(name))[0].rstrip()  # nothing is left to go on with
        raise InputError(f"The lab cannot run the problem: {cause}")
    return run


def go_on(
    lab: LabConnection,
    name: str,
    stop: Termination,
    focus: tuple[str, ...] = (),
    added: Path | None = None,
    cross_check: str | None = None,
) -> ListedRun:
    """Continue a run of the lab with its stored code, as `resume` would with these options."""
    lab.listed(name)  # which refuses a name that it lacks
    earlier = lab.describe(name)
    clock_ahead = time.time() - earlier.time
    wanted = Continuation(stop, cross_check=cross_check)
    if earlier.header:
        wanted = _checked(earlier, name, stop, Steering(focus, added, cross_check=cross_check))
    elif focus or added:
        raise InputError(f"{name} has no results to steer by. Submit it again with its problem.")
    require_time_left(wanted.stop)
    changes = b""
    if wanted != Continuation():
        changes = codec.pack(replace(wanted, clock_ahead=clock_ahead))
    if len(changes) > PIECE_BYTES:
        raise InputError("Those are too many designs to add in a lab at once. Add fewer at a time.")
    id = uuid.uuid4().hex
    lab.ask(requests.Submit(name, lab.user, None, changes=changes, change_id=id), Accepted)
    run = _when_loaded(lab, name)
    _require_not_refused(run, {id})
    if run.state == "failed":
        kept = "\nThe change is kept, and is made when it does." if id in waiting_in(run) else ""
        raise RunError(printable(f"The lab cannot go on with {name}: {run.note}{kept}"))
    return run


def waiting_in(run: ListedRun) -> set[str]:
    """The ids of the changes that the run has yet to make."""
    return {change.id for change in run.changes if change.state == "waiting"}


def _require_not_refused(run: ListedRun, ids: set[str]) -> None:
    for change in run.changes:
        if change.id in ids and change.state == "refused":
            raise InputError(
                printable(
                    f"{run.name} cannot take the change, and is left without it. {change.note}"
                )
            )


def _checked(earlier: Described, name: str, stop: Termination, steering: Steering) -> Continuation:
    """What would change. Mistakes are refused here, since the lab would stop the run for them."""
    header: RunHeader = codec.unpack(earlier.header, RunHeader)
    spec = header.spec
    settings = header.settings
    require_continuable(header, stop, steering)
    if stop.has_count:
        resume.require_room(header.with_stop(stop), earlier.issued, name, "name")
    require_focusable(spec, replace(settings, focus=steering.filters))
    wanted = Continuation(stop, steering.focus, cross_check=steering.cross_check)
    if steering.added:
        domains = {each.name: each.domain for each in spec.variables}
        table = variable_table(spec, read_designs(steering.added, spec, domains))
        return replace(wanted, added=[dict(zip(domains, row, strict=True)) for row in table])
    assert earlier.run
    if waiting_in(earlier.run):  # the header does not say what the run will then be
        return wanted
    return Continuation(
        Termination() if stop == settings.stop else stop,
        () if steering.focus == settings.focus else steering.focus,
        cross_check=None if steering.cross_check == settings.cross_check else steering.cross_check,
    )


def _require_same_run(stored: RunHeader, request: RunRequest, name: str) -> None:
    changes = changes_since(stored.code.fingerprint, request.source.fingerprint())
    differences = differences_from(stored, request)
    if changes.are_seen:
        differences.append(f"its code ({listed(changes.parts)})" if changes.parts else "its code")
    if differences:
        raise InputError(
            f"The lab's run {name} differs in {'; '.join(differences)}. To go on with it as it "
            "was, submit its name without a problem. Otherwise choose another name; to build on "
            "it, fetch it and add --reuse with that folder."
        )


@contextlib.contextmanager
def _new_run(request: RunRequest, clock_ahead: float) -> Iterator[Path]:
    """The database of a run that has not begun, with its code and its settings."""
    with TemporaryFolder() as temporary:
        with open_run(request, temporary) as run:
            # For whoever resumes the folder after fetching it.
            run.note_placement(Placement(clients=min(platform.usable_cores(), caps.LOCAL)))
            run.store.put(SUBMITTED, run.header.code.fingerprint)
            run.store.put(CLOCK_AHEAD, clock_ahead)
            run.store.commit()
        yield temporary / "run.db"


def _when_loaded(lab: LabConnection, name: str) -> ListedRun:
    deadline = time.monotonic() + LOADING_SECONDS
    while (run := lab.listed(name)).loading and time.monotonic() < deadline:
        time.sleep(ASK_SECONDS / 5)
    return run


def follow(lab: LabConnection, run: ListedRun) -> Iterator[ListedRun | LabIsAway]:
    """How the run stands, again and again until it is over. It waits for a lab that is away.

    It raises if a change that is waiting now gets refused.
    """
    waiting = waiting_in(run)
    while True:
        try:
            run = lab.listed(run.name)
            _require_not_refused(run, waiting)
            yield run
            if run.state not in OPEN_STATES:
                return
        except LabIsAway as away:
            yield away
        time.sleep(ASK_SECONDS)
