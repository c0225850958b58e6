"""The PCs that a lab has heard from, and why each is not working."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Final

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.protocol.messages import SILENCE_SECONDS, PcReport
from paretolab.common.protocol.requests import LabState, ListedPc
from paretolab.common.util.text import printable
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.snapshot import is_same_state
from paretolab.server.transport.admission import ClientIdentity

# So that one PC under many names cannot push the others off the list.
ABSENT_AT_ONE_ADDRESS = 20
# A PC that has been away for longer is not taken over when the lab is started again.
ABSENT_SECONDS = 30 * 86_400.0


@dataclass(eq=False)
class Member:
    """A PC that is connected."""

    identity: bytes  # of its connection
    name: str
    address: str
    report: PcReport
    heard: float


def disconnected(pc: ListedPc, since: float | None, note: str, lost: bool = False) -> ListedPc:
    """The same PC once it has gone."""
    state: Final = "disconnected"
    return ListedPc(pc.name, pc.address, state, 0, {}, [note], pc.self_checks, state, since, lost)


class Pcs:
    """The lab's list of PCs. It tells `sharing` and the log when one comes, changes or goes."""

    def __init__(self, sharing: SlotSharing, log: LabLog) -> None:
        self._sharing = sharing
        self._log = log
        self.members: dict[str, Member] = {}  # by their ids
        self._absent: dict[str, ListedPc] = {}  # by their names
        self._as_listed: dict[str, ListedPc] = {}  # the members, by their ids

    def go_on_from(self, earlier: LabState) -> None:
        """Remember the PCs of the lab's last session, as absent until they join."""
        for pc in earlier.pcs:
            if pc.state not in ("disconnected", "turned away"):
                note = "it has not joined since the lab was started again"
                pc = disconnected(pc, earlier.time, note)
            if time.time() - (pc.since or earlier.time) < ABSENT_SECONDS:
                self._keep_absent(pc)

    def note(self, identity: bytes, address: str, report: PcReport, now: float) -> None:
        """Take a PC's report."""
        name = printable(report.name, keep="")
        earlier = self.members.get(report.client)
        if not earlier and any(each.identity == identity for each in self.members.values()):
            return  # a connection is one PC
        self.members[report.client] = Member(identity, name, address, report, now)
        self._sharing.note_pc(report)
        if not earlier:
            self._absent.pop(name, None)
            joined = f"{name} at {address} has joined with {report.slots} slot(s)."
            self._log.write_about_pc(address, joined)
        why = report.suspended_for
        earlier_why = earlier.report.suspended_for if earlier else ""
        if why != earlier_why:
            news = f"{name} is suspended: {why}." if why else f"{name} is lent again."
            self._log.write_about_pc(address, news)

    def turn_away(self, client: ClientIdentity, address: str) -> None:
        """Note a client that was not let in."""
        why = client.why_refused()
        listed = ListedPc(client.shown_name, address, "turned away", 0, {}, [why])
        earlier = self._absent.get(listed.name)
        if not earlier or (earlier.address, earlier.notes) != (address, listed.notes):
            self._keep_absent(replace(listed, activity=listed.state, since=time.time()))
            self._log.write_about_pc(
                address, f"{listed.name} was refused: {why}. It is at {address}."
            )

    def leave(self, identity: bytes, moment: float) -> None:
        """The PC with this connection has said goodbye, at this time since the epoch."""
        for id in [id for id, member in self.members.items() if member.identity == identity]:
            self._remove(id, moment, lost=False)

    def expire(self, now: float, moment: float) -> None:
        """Forget those that have fallen silent."""
        silent = [id for id, each in self.members.items() if now - each.heard > SILENCE_SECONDS]
        for id in silent:
            self._remove(id, moment - (now - self.members[id].heard), lost=True)

    def _remove(self, id: str, moment: float, lost: bool) -> None:
        member = self.members.pop(id)
        self._sharing.remove_pc(id)
        what = "fell silent" if lost else "has left"
        self._log.write_about_pc(member.address, f"{member.name} {what}.")
        if any(
            (each.name, each.address) == (member.name, member.address)
            for each in self.members.values()
        ):
            return  # it was started again before it was missed
        checks = member.report.self_checks  # they may tell why: it could not stay awake
        last = ListedPc(member.name, member.address, "idle", 0, {}, [], checks)
        self._keep_absent(disconnected(last, moment, f"it {what.removeprefix('has ')}", lost))

    def _keep_absent(self, listed: ListedPc) -> None:
        self._absent.pop(listed.name, None)
        self._absent[listed.name] = listed
        at_address = [name for name, each in self._absent.items() if each.address == listed.address]
        if len(at_address) > ABSENT_AT_ONE_ADDRESS:
            del self._absent[at_address[0]]
        elif len(self._absent) > caps.CLIENTS:
            del self._absent[next(iter(self._absent))]

    def listed(self, run_names: Mapping[str, str]) -> list[ListedPc]:
        """All of them by name, given the names of the runs by their keys."""
        before = self._as_listed
        self._as_listed = {}
        for id, member in self.members.items():
            pc = self._describe(id, member, run_names)
            activity = self._activity_of(id, pc)
            last = before.get(id)
            since = last.since if last and is_same_state(last.activity, activity) else time.time()
            checks = member.report.self_checks
            self._as_listed[id] = replace(pc, self_checks=checks, activity=activity, since=since)
        present = self._as_listed.values()
        return sorted([*present, *self._absent.values()], key=lambda each: each.name)

    def slots_at_work(self, key: str) -> int:
        """How many the PCs say that they are using for this run."""
        reports = (member.report for member in self.members.values())
        return sum(self._slots_of(key, each) for each in reports if not each.suspended_for)

    def _slots_of(self, key: str, report: PcReport) -> int:
        return min(report.slots, report.busy.get(key, 0) * self._sharing.runs[key].cores)

    def _describe(self, id: str, member: Member, run_names: Mapping[str, str]) -> ListedPc:
        report = member.report
        about = (member.name, member.address)
        if report.suspended_for:
            return ListedPc(*about, "suspended", report.slots, {}, [report.suspended_for])
        working = {
            run_names[key]: self._slots_of(key, report) for key in report.busy if key in run_names
        }
        notes = [f"{run_names[key]}: {note}" for key, note in self._notes(id)]
        claims = (run.holdings[id].claim for run in self._sharing.runs.values())
        if not working and any(claim.state == "disagrees" for claim in claims):
            return ListedPc(*about, "disagrees", report.slots, working, notes)
        if not working and not notes:
            notes = ["no run has work for it" if self._sharing.runs else "no run is waiting"]
        return ListedPc(*about, "working" if working else "idle", report.slots, working, notes)

    def _activity_of(self, id: str, pc: ListedPc) -> str:
        """One run can find that a PC disagrees. Any other trouble must keep it from every run."""
        claims = [run.holdings[id].claim for run in self._sharing.runs.values()]
        states = {claim.state for claim in claims if claim.is_joined}
        if "disagrees" in states:
            return "disagrees"
        if pc.state == "suspended" or "idle" in states:
            return pc.state
        troubles = (each for each in ("set aside", "cannot run", "loading") if each in states)
        return next(troubles, pc.state)

    def _notes(self, id: str) -> Iterator[tuple[str, str]]:
        for key, run in self._sharing.runs.items():
            claim = run.holdings[id].claim
            if not claim.is_joined:
                yield key, "not joined yet"
            elif claim.note:
                yield key, claim.note
