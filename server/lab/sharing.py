"""Decides which run gets each free slot of a lab. It has no socket and no clock.

A free slot goes to the user who holds the fewest, and among that user's runs that could use it, to
the one that holds the fewest. Between equals it goes to whoever has lately had less. A run that has
no idle process there must first load its problem, which `turns` may put off. A run gives a slot
back when its order ends, or when that is cut off. A check for which a run needs a particular PC
goes before all that, since the run's share of other PCs is of no use to it.
"""

import math
from collections import Counter
from collections.abc import Iterable

from paretolab.common.protocol.messages import PcReport
from paretolab.server.lab import turns
from paretolab.server.lab.cutting_off import CutOffPlan
from paretolab.server.lab.shares import Account, Holding, PcShare, RunShare, Usage, book
from paretolab.server.scheduling.events import Claim, Claims, CutOff, Granted

# A run that is silent for this long is stuck or busy, and holds only what its PCs say they work on.
SILENT_SECONDS = 3.0
# Past use halves in this time or, so that a long order is not forgotten while the others catch up,
# in so many times the longest that a run has held a slot.
HALF_LIFE_SECONDS, HALF_LIFE_HOLDS = 600.0, 4


class SlotSharing:
    """Tell it what runs and PCs report, and then send out what `allocate` grants."""

    def __init__(self) -> None:
        self.runs: dict[str, RunShare] = {}
        self._pcs: dict[str, PcShare] = {}
        self._users: dict[str, Account] = {}
        self._open: dict[PcShare, None] = {}  # those with a free slot, longest first
        self._loading: dict[Holding, None] = {}
        self._checking: dict[Holding, None] = {}  # those whose claims await a check
        # By the ids of PCs that a run knows and the lab does not, as before a PC's first report.
        self._unplaced: dict[RunShare, dict[str, Claim]] = {}
        self._cut_off: list[tuple[str, CutOff]] = []
        self._pcs_with_news: set[str] = set()
        self._counted_at = -math.inf

    @property
    def is_shared(self) -> bool:
        """Whether there are several runs. One that is alone gets every slot, needed or not."""
        return len(self.runs) > 1

    def add_run(self, key: str, user: str, cores: int, now: float) -> None:
        """Let a run take part. It starts level with whoever has had least, and not from zero."""
        present = self.runs.values()
        if user not in self._users:
            self._users[user] = Account(use=min((run.user.use for run in present), default=0.0))
        account = self._users[user]
        least = min((run.own.use for run in present if run.user is account), default=0.0)
        run = self.runs[key] = RunShare(key, cores, account, Account(use=least), now)
        self._unplaced[run] = {}
        for pc in self._pcs.values():
            self._add_holding(run, pc)
            self._recount(pc)

    def remove_run(self, key: str) -> None:
        """Forget a run. Its PCs may still be at work for it, which their reports tell."""
        if not (run := self.runs.pop(key, None)):
            return
        del self._unplaced[run]
        self._cut_off = [each for each in self._cut_off if each[0] != key]
        present = {each.user for each in self.runs.values()}
        self._users = {name: user for name, user in self._users.items() if user in present}
        for pc in self._pcs.values():
            self._drop_holding(pc.holdings[key])
            self._recount(pc)

    def note_pc(self, report: PcReport) -> None:
        """Take a PC's latest report."""
        pc = self._pcs.get(report.client)
        if pc and pc.report == report:
            return
        if not pc:
            pc = self._pcs[report.client] = PcShare(report)
            for run in self.runs.values():
                self._add_holding(run, pc)
        earlier = pc.report
        pc.report = report
        for key, holding in pc.holdings.items():
            if holding.loaded > earlier.loaded.get(key, 0):
                holding.run.is_slow_to_load = False  # even if that load had lost its slot
            if not holding.loads:
                holding.kept = min(holding.kept, holding.loaded)
        self._recount(pc)

    def remove_pc(self, id: str) -> None:
        """Forget a PC that has gone."""
        if not (pc := self._pcs.pop(id, None)):
            return
        self._open.pop(pc, None)
        self._pcs_with_news.discard(id)
        for holding in list(pc.holdings.values()):
            self._drop_holding(holding)
            self._keep_unplaced(holding.run, holding.claim)

    def note_claims(self, key: str, claims: Claims, now: float) -> None:
        """Take what a run says that it holds and wants."""
        run = self.runs[key]
        run.wanted = claims.wanted
        run.heard = now
        if claims.ages:
            run.ages = claims.ages
            run.being_cut_off &= {(each.client, each.number) for each in run.ages.overdue}
        for claim in claims.changed:
            if not (holding := run.holdings.get(claim.client)):
                self._keep_unplaced(run, claim)
                continue
            if claim.permits < holding.claim.permits:
                run.own.gave_back = run.user.gave_back = holding.pc.freed_at = now
            holding.claim = claim
            if claim.awaits_check:
                self._checking[holding] = None
            else:
                self._checking.pop(holding, None)
            if claim.most:
                holding.arriving_seconds = 0.0
            holding.granted = max(holding.granted, claim.granted)
            if claim.has_declined:
                holding.declined_at = now
            self._recount(holding.pc)
        self._set_silent(run, False)

    def pass_time(self, now: float) -> None:
        """Count the use of slots, and see whose time is up. Call this about once a second."""
        seconds = min(SILENT_SECONDS, now - self._counted_at)
        self._counted_at = now
        self._count_use(seconds)
        for run in self.runs.values():
            self._set_silent(run, now - run.heard > SILENT_SECONDS)
        for pc in self._pcs.values():
            for holding in pc.holdings.values():
                holding.arriving_seconds -= seconds
            if pc.to_keep:
                for key in pc.to_keep:
                    self._review_turn(pc.holdings[key], now, seconds)
                self._recount(pc)
        for run, order in CutOffPlan(self.runs.values(), now).choose(seconds):
            self._cut_off.append((run.key, CutOff(order.client, order.age, order.number)))
            run.being_cut_off.add((order.client, order.number))
            turns.end_turn(run.holdings[order.client])
            self._recount(run.holdings[order.client].pc)

    def allocate(self, now: float) -> list[tuple[str, Granted | CutOff]]:
        """Give out the free slots, and return what the runs must be told, with their keys."""
        grants: Counter[Holding] = Counter()
        for loading in list(self._loading):
            if ended := turns.take_ended_loads(loading, now):
                self._grant(loading, ended, grants)
        reserved: set[PcShare] = set()
        without_loads: set[PcShare] = set()
        for each in self._checking:
            is_due = each.awaits_check and each.pc in self._open and self._waits(each.run)
            if is_due and self._best_place(each.run, [each.pc], now, reserved, without_loads):
                self._give_slot(each, now, grants)
        waiting = [run for run in self.runs.values() if self._waits(run)] if self._open else []
        while waiting and self._open:
            run = min(waiting, key=lambda run: (run.user.rank(now), run.own.rank(now)))
            if holding := self._best_place(run, self._open, now, reserved, without_loads):
                self._give_slot(holding, now, grants)
            if not (holding and self._waits(run)):
                waiting.remove(run)
        news: list[tuple[str, Granted | CutOff]] = [*self._cut_off]
        self._cut_off.clear()
        news += [(each.run.key, Granted(each.claim.client, grants[each])) for each in grants]
        return news

    def to_keep_on(self, id: str) -> dict[str, int]:
        """How many processes a PC is to load or keep, by the runs' keys."""
        self._pcs_with_news.discard(id)
        return self._pcs[id].to_keep if id in self._pcs else {}

    @property
    def pcs_with_news(self) -> list[str]:
        """The ids of those for which `to_keep_on` has changed since it was asked."""
        return sorted(self._pcs_with_news)

    def _waits(self, run: RunShare) -> bool:
        is_short = run.permits < run.wanted if self.is_shared else run.wanted > 0
        return is_short and not run.is_silent

    def _needs_load(self, holding: Holding) -> bool:
        """For a run that is alone, a PC loads as the orders come."""
        return self.is_shared and not holding.has_idle_process

    def _best_place(
        self,
        run: RunShare,
        pcs: Iterable[PcShare],
        now: float,
        reserved: set[PcShare],
        without_loads: set[PcShare],
    ) -> Holding | None:
        """Where the run gets a slot. If there is none, it bars the way for runs that come later.

        Otherwise a run that needs several cores, or much memory, would never find them free.
        """
        usable = []
        for pc in pcs:
            holding = pc.holdings[run.key]
            if not holding.is_usable(now) or _is_others_next_round(holding):
                continue
            if not self._needs_load(holding):
                if pc not in reserved or holding.permits < holding.kept:
                    usable.append(holding)
            elif pc not in reserved and pc not in without_loads and turns.may_load(holding):
                if pc.has_room(holding, pc.kept):
                    usable.append(holding)
                else:
                    without_loads.add(pc)
        if fitting := [holding for holding in usable if self._fits(holding)]:
            return max(fitting, key=lambda each: (each.has_idle_process, bool(each.permits)))
        if usable:
            reserved.add(max((holding.pc for holding in usable), key=lambda pc: pc.free_slots))
        return None

    def _fits(self, holding: Holding) -> bool:
        pc = holding.pc
        if self._needs_load(holding):
            return pc.has_room(holding, pc.held)
        is_counted = holding.permits + holding.loads < holding.kept
        has_memory = is_counted or pc.held.memory + holding.need <= pc.report.memory
        return not pc.held.slots or (has_memory and holding.cores <= pc.free_slots)

    def _give_slot(self, holding: Holding, now: float, grants: Counter[Holding]) -> None:
        if self._needs_load(holding):
            turns.begin_load(holding, now)
            self._recount(holding.pc)
        else:
            self._grant(holding, 1, grants)

    def _grant(self, holding: Holding, count: int, grants: Counter[Holding]) -> None:
        holding.granted += count
        grants[holding] += count
        self._recount(holding.pc)

    def _count_use(self, seconds: float) -> None:
        runs = self.runs.values()
        holds = [run.ages.longest for run in runs]
        holds += [run.load_patience for run in runs if run.is_slow_to_load]
        half_life = max(HALF_LIFE_SECONDS, HALF_LIFE_HOLDS * max(holds, default=0.0))
        for account in {each for run in runs for each in (run.user, run.own)}:
            account.use *= 0.5 ** (seconds / half_life)
            account.use += account.slots * seconds

    def _review_turn(self, holding: Holding, now: float, seconds: float) -> None:
        run = holding.run
        if run.is_silent or not (self.is_shared and holding.claim.most):
            turns.end_turn(holding)
        elif turns.give_up_overlong_loads(holding, now):
            self._cut_off.append((run.key, CutOff(holding.claim.client, now - holding.load_began)))
        else:
            turns.pass_turn(holding, now, seconds)

    def _add_holding(self, run: RunShare, pc: PcShare) -> None:
        id = pc.report.client
        claim = self._unplaced[run].pop(id, Claim(id, 0, 0, is_joined=False, most=0))
        run.holdings[id] = pc.holdings[run.key] = Holding(run, pc, claim, claim.granted)

    def _drop_holding(self, holding: Holding) -> None:
        book(holding, 0, 0)
        self._loading.pop(holding, None)
        self._checking.pop(holding, None)
        del holding.run.holdings[holding.claim.client]
        del holding.pc.holdings[holding.run.key]

    def _keep_unplaced(self, run: RunShare, claim: Claim) -> None:
        """A run tells only of changes, so its claim is kept while it has a session with the PC."""
        if claim.is_joined:
            self._unplaced[run][claim.client] = claim
        else:
            self._unplaced[run].pop(claim.client, None)

    def _set_silent(self, run: RunShare, is_silent: bool) -> None:
        if is_silent != run.is_silent:
            run.is_silent = is_silent
            for holding in run.holdings.values():
                self._recount(holding.pc)

    def _recount(self, pc: PcShare) -> None:
        earlier = pc.to_keep
        pc.recount()
        if pc.to_keep != earlier:
            self._pcs_with_news.add(pc.report.client)
        for key in earlier.keys() | pc.to_keep.keys():
            if holding := pc.holdings.get(key):
                if holding.loads:
                    self._loading[holding] = None
                else:
                    self._loading.pop(holding, None)
        if pc.free_slots > 0 and not pc.report.suspended_for:
            self._open[pc] = None
        else:
            self._open.pop(pc, None)


def _is_others_next_round(holding: Holding) -> bool:
    """Whether a run whose orders may never end would take a slot that another will soon want.

    The other has it loaded, and holds fewer slots. It would lose them at the end of every round.
    """
    if not holding.run.ages.is_stalled:
        return False
    used = Usage()
    for other in holding.pc.holdings.values():
        own, others = holding.run.accounts_beside(other.run)
        at_work = other.permits + other.loads
        used.add(other, max(at_work, other.loaded) if others.slots < own.slots else at_work)
    return not holding.pc.has_room(holding, used)
