"""How runs share a lab's slots, over seeded histories in simulated time and in a real lab."""

import random

import numpy as np
import pytest
from support.lab import wait_until
from support.shared_lab import GIGABYTE, NEVER, SharedLab
from support.standing_lab import StandingLab

import paretolab as pl

ENDLESS = {"evaluations": 10**6, "asynchronous": True, "surrogate": False, "population": 20}


def bowl(x):
    return [x[0], 1 - x[0] + x[1] ** 2]


def cracked(x):
    if 0.4 < x[0] < 0.55:
        raise ArithmeticError("the mesh is torn")
    return bowl(x)


def problem(function=bowl, **needs):
    return pl.Problem(function, bounds=([0, -1], [1, 1]), objectives=2, **needs)


def lab_of(*slots, seed=0, tick=0.5, **more):
    lab = SharedLab(seed, tick=tick)
    for count in slots:
        lab.switch_on(count, **more)
    return lab


def shares(lab, runs, start, end):
    had = np.array([lab.slot_seconds(start, end, lambda each, r=run: each is r) for run in runs])
    return had / had.sum()


class IdlenessWatch:
    """Notes how long any slot neither works nor loads, while a run has work for it."""

    def __init__(self, lab):
        self._lab, self._since, self.longest = lab, {}, 0.0
        lab.at_each_tick = self.look

    def look(self):
        lab = self._lab
        lent = [pc for pc in lab.pcs.values() if pc.is_on and not pc.is_suspended]
        # A PC's slots are noted apart from the order that they last had.
        idle = [
            (pc, run, frozenset(pc.orders))
            for pc in lent
            for run in lab.going
            if pc.taken + sum(not each.is_loaded for each in pc.processes) < pc.slots
            if self._could_use(run, pc)
        ]
        self._since = {each: self._since.get(each, lab.now) for each in idle}
        self.longest = max([self.longest, *(lab.now - since for since in self._since.values())])

    def _could_use(self, run, pc):
        scheduler = run.scheduler
        is_worker = scheduler.registry.clients.get(pc.id) in scheduler.registry.workers
        open_rows = (id for part in scheduler.ledger.unevaluated for id in part)
        waiting = [id for id in open_rows if id not in scheduler.registry.rows_out]
        # One whose orders may never end leaves the slots that others have loaded.
        is_stalled = self._lab.sharing.runs[run.key].ages.is_stalled
        return is_worker and not is_stalled and any(map(scheduler.ledger.is_open, waiting))


def times_cut_off(run):
    cut_off = run.scheduler.store.counters.cut_off
    return cut_off.count if cut_off else 0


def assert_ends_as_alone(run, its_problem, given, seed):
    assert run.ended, seed
    alone = pl.optimize(its_problem, **given)
    front = run.scheduler.source.final_designs().front
    assert sorted(front.ids) == sorted(alone.ids), seed
    assert {*map(bytes, front.F)} == {*map(bytes, alone.F)}, seed
    assert run.scheduler.store.counters.failures == alone.failures, seed


def add_unsteady_pcs(lab, rng, memory=64 * GIGABYTE):
    """They come at any time, and are switched off and taken back by their owners."""
    for _ in range(rng.randint(0, 4)):
        pc = lab.switch_on(rng.randint(1, 4), rng.uniform(1, 3), memory)
        if rng.random() < 0.4:
            lab.later(rng.uniform(0, 300), lab.switch_off, pc)
        elif rng.random() < 0.7:
            lab.later(moment := rng.uniform(0, 200), lab.suspend, pc, True)
            lab.later(moment + rng.uniform(1, 100), lab.suspend, pc, False)
    lab.later(rng.uniform(0, 200), lab.switch_on, rng.randint(1, 8), 1.0, memory)


def play_history(seed):
    """Runs come at any time too."""
    rng, lab = random.Random(seed), lab_of(1, seed=seed)
    add_unsteady_pcs(lab, rng)
    submitted = []
    for moment in sorted(rng.uniform(0, 100) for _ in range(rng.randint(2, 6))):
        given = {"evaluations": 40, "population": rng.choice([5, 10, 20]), "surrogate": False}
        given["seed"] = len(submitted)
        submitted.append((problem(rng.choice([bowl, cracked])), given))
        user, seconds = rng.choice(["ann", "bo", "cy"]), rng.choice([0.5, 2, 10])
        lab.later(moment, lab.submit, user, submitted[-1][0], seconds, given)
    watch = IdlenessWatch(lab)
    lab.run(until=20_000)
    return lab, watch, submitted


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.untraced) for n in (10, 20, 30))]
)
def test_in_every_history_each_run_gets_its_own_front_and_no_slot_idles(first):
    for seed in range(first, first + 10):
        lab, watch, submitted = play_history(seed)
        assert watch.longest <= 3, seed
        for run, (its_problem, given) in zip(lab.runs.values(), submitted, strict=True):
            # Only evaluations of about 10 s can last until they are overdue.
            assert run.cancelled <= times_cut_off(run) <= (3 if run.seconds == 10 else 0), seed
            assert_ends_as_alone(run, its_problem, given, seed)


HANGS = [{"hanging": 1.0}, {"hanging": 0.2}, {"breeding_seconds": NEVER}, {"load_seconds": NEVER}]


def play_harsh_history(seed):
    """On unsteady PCs with little memory, runs that load slowly come after runs that hang."""
    rng = random.Random(seed)
    memory = rng.choice([1, 2, 4]) * GIGABYTE
    lab = lab_of(1, seed=seed, tick=2.0, memory=memory)
    add_unsteady_pcs(lab, rng, memory)
    for _ in range(rng.randint(1, 3)):
        user = rng.choice(["ann", "dee"])
        lab.submit(user, problem(memory="1 GB"), 2, ENDLESS, **rng.choice(HANGS))
    submitted = {}
    for number in range(rng.randint(1, 3)):
        lab.run(until=lab.now + rng.uniform(2, 100))
        given = {"evaluations": 20, "population": rng.choice([5, 10]), "surrogate": False}
        given["seed"] = number
        its_problem = problem(rng.choice([bowl, cracked]), memory="1 GB")
        user, seconds = rng.choice(["ann", "bo", "cy"]), rng.choice([0.5, 10, 40])
        run = lab.submit(user, its_problem, seconds, given, load_seconds=rng.choice([1, 10, 45]))
        submitted[run] = (its_problem, given)
    while not all(run.ended for run in submitted) and lab.now < 15_000:
        lab.run(until=lab.now + 20)
    return lab, submitted


@pytest.mark.untraced
def test_in_every_harsh_history_each_run_that_does_not_hang_gets_its_own_front():
    for seed in (*range(5), 15, 27, 36):  # the last three once left a run waiting for ever
        _, submitted = play_harsh_history(seed)
        for run, (its_problem, given) in submitted.items():
            assert_ends_as_alone(run, its_problem, given, seed)


class CrowdedHistory:
    """Runs that never end, some of which hang, and later a newcomer with a count."""

    def __init__(self, seed):
        rng = random.Random(seed)
        slots = [rng.choice([1, 2, 2, 4]) for _ in range(rng.randint(1, 3))]
        users = rng.randint(2, min(8, 3 * sum(slots)))
        self.seconds = seconds = rng.choice([5, 10, 20]) * max(1, sum(slots) / 4)
        self.lab = lab = SharedLab(seed, tick=2.0)
        for count in slots:
            lab.switch_on(count, memory=count * rng.choice([1, 2, 16]) * GIGABYTE)
        self.slots = sum(slots)
        self.problem = problem(memory="1 GB")
        self.honest, self.hanging = [], []
        for user in range(users):
            hangs = rng.choice(HANGS) if user and rng.random() < 0.35 else {}
            given = ENDLESS | {"seed": user}
            if not hangs and rng.random() < 0.5:
                given |= {"asynchronous": False, "population": 20 * self.slots}
            times = {"load_seconds": rng.choice([1, 10, 10])} | hangs
            its_seconds = seconds * rng.choice([1, 1, 5])
            run = lab.submit(f"user{user}", self.problem, its_seconds, given, **times)
            (self.hanging if hangs else self.honest).append(run)
        self.held_by_hanging = 0.0  # slot seconds
        lab.at_each_tick = self._look
        # After a turn of 160 s, or the longest evaluations, a slot can go to another user.
        self.cycle = max(160, 5 * seconds) * max(1, users / self.slots)
        lab.run(until=rng.uniform(3, 4) * self.cycle)
        self.given = {"evaluations": 12, "population": 4, "surrogate": False, "seed": seed}
        self.newcomer = lab.submit("new", self.problem, seconds, self.given, load_seconds=10)
        while not self.newcomer.ended and lab.now < 100 * self.cycle:
            lab.run(until=lab.now + 10)

    def _look(self):
        shares = (self.lab.sharing.runs[run.key] for run in self.hanging)
        self.held_by_hanging += sum(share.own.slots for share in shares) * self.lab.tick

    def measures(self):
        """The share of the time in evaluations, the least user's part, and the newcomer's wait."""
        lab = self.lab
        had = {
            run: lab.slot_seconds(0, lab.now, lambda r, run=run: r is run) for run in self.honest
        }
        useful = sum(had.values()) + lab.slot_seconds(0, lab.now, lambda r: r is self.newcomer)
        busy = useful / (self.slots * lab.now - self.held_by_hanging)
        equal = self.slots * lab.now / len(lab.runs)
        waited = self.newcomer.starts[0] - self.newcomer.submitted
        return busy, min(had.values()) / equal, waited / self.cycle

    def is_sound(self, busy, least, waited):
        """Where runs that hang can fill the lab, one may be in a try as long as all its others."""
        if len(self.hanging) >= self.slots:
            return busy > 0.85 and least > 0.3 and waited < 8
        return busy > 0.85 and least > 0.5 and waited < 2


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.untraced
def test_in_every_crowded_history_the_pcs_evaluate_and_every_user_gets_a_share(seed):
    history = CrowdedHistory(seed)
    assert_ends_as_alone(history.newcomer, history.problem, history.given, seed)
    busy, least, waited = history.measures()
    assert history.is_sound(busy, least, waited), (busy, least, waited)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.untraced
def test_no_run_starves_where_there_are_more_runs_than_slots(seed):
    rng, lab = random.Random(seed), lab_of(1, 1, seed=seed, tick=2.0)
    users = ["ann", "ann", "ann", "bo", "cy"]
    runs = [lab.submit(user, problem(), rng.choice([1, 5, 20]), ENDLESS) for user in users]
    lab.run(until=2000)
    for run in runs:
        assert np.diff([0, *run.starts, 2000]).max() < 400
    assert shares(lab, runs, 0, 2000) == pytest.approx([1 / 9] * 3 + [1 / 3] * 2, abs=0.04)


@pytest.mark.untraced
def test_slots_are_shared_by_user_and_then_by_run_whatever_an_evaluation_takes():
    lab = lab_of(4, 4, 4)
    kinds = [("ann", 2), ("ann", 40), ("ann", 10), ("bo", 20)]
    runs = [lab.submit(user, problem(), seconds, ENDLESS) for user, seconds in kinds]
    lab.run(until=700)
    assert shares(lab, runs, 200, 700) == pytest.approx([1 / 6, 1 / 6, 1 / 6, 1 / 2], abs=0.03)
    assert lab.slot_seconds(200, 700) > 0.97 * 12 * 500


def test_a_newcomer_gets_its_half_as_evaluations_end_and_none_is_cut_off():
    lab = lab_of(4, 4)
    first = lab.submit("ann", problem(), 60, ENDLESS)
    lab.run(until=1000)
    assert lab.slot_seconds(100, 1000) > 0.99 * 8 * 900
    second = lab.submit("bo", problem(), 60, ENDLESS)
    lab.run(until=1600)
    assert shares(lab, [first, second], 1100, 1600) == pytest.approx([0.5, 0.5], abs=0.02)
    finished = first.scheduler.store.counters.evaluations + first.scheduler.checker.findings.checks
    assert finished >= len([e for e in lab.evaluations if e[0] is first]) - 4


def test_slots_that_one_run_cannot_use_go_to_the_others():
    lab = lab_of(8, 8)
    narrow = lab.submit("ann", problem(seats=2), 10, ENDLESS)
    wide = lab.submit("bo", problem(), 10, ENDLESS)
    lab.run(until=300)
    assert shares(lab, [narrow, wide], 50, 300) == pytest.approx([2 / 16, 14 / 16], abs=0.02)


@pytest.mark.parametrize("needs", [{"cores": 4}, {"memory": "7 GB"}])
def test_a_run_that_needs_most_of_a_pc_gets_its_turn(needs):
    lab = lab_of(4, 4, 4, 4, memory=8 * GIGABYTE)
    small = lab.submit("ann", problem(memory="2 GB"), 10, ENDLESS)
    lab.run(until=50)
    large = lab.submit("bo", problem(**needs), 10, ENDLESS)
    lab.run(until=500)
    assert min(shares(lab, [small, large], 100, 500)) > 0.3


def test_a_run_that_is_stuck_holds_no_slot_once_its_evaluations_have_ended():
    lab = lab_of(4, 4)
    stuck, other = (lab.submit(user, problem(), 5, ENDLESS) for user in ("ann", "bo"))
    lab.run(until=50)
    stuck.is_stuck = True
    lab.run(until=200)
    assert lab.slot_seconds(80, 200, lambda run: run is other) > 0.98 * 8 * 120


def test_breeding_that_never_ends_does_not_keep_the_only_slot():
    lab = lab_of(1)
    given = {"evaluations": 100, "population": 4, "surrogate": False}
    lab.submit("ann", problem(), 1, given, breeding_seconds=10**9)
    lab.run(until=100)
    other = lab.submit("bo", problem(), 1, given)
    lab.run(until=1000)
    assert other.ended


def test_slow_breeding_is_given_longer_turns_until_it_ends():
    lab = lab_of(2)
    given = {"evaluations": 12, "population": 4, "surrogate": False}
    slow = lab.submit("ann", problem(), 1, given, breeding_seconds=100)
    lab.submit("bo", problem(), 5, ENDLESS)
    lab.run(until=1000)
    assert slow.ended


@pytest.mark.parametrize(
    ("slots", "runs", "seconds", "gigabytes", "until"),
    [(2, 6, 1, 2, 500), (2, 32, 10, 2, 400), (2, 12, 5, 64, 300), (16, 5, 20, 16, 400)],
)
@pytest.mark.untraced
def test_a_slow_import_leaves_most_of_the_time_for_evaluations(
    slots, runs, seconds, gigabytes, until
):
    lab = lab_of(slots, tick=2.0, memory=gigabytes * GIGABYTE)
    for user in range(runs):
        lab.submit(f"user{user}", problem(memory="1 GB"), seconds, ENDLESS, load_seconds=10)
    lab.run(until)
    assert lab.slot_seconds(20, until) > 0.9 * slots * (until - 20)
    assert sum(bool(run.starts) for run in lab.runs.values()) >= min(runs, 5)


@pytest.mark.parametrize("hangs", HANGS, ids=str)
@pytest.mark.untraced
def test_a_run_that_hangs_in_every_slot_gives_up_half_and_takes_none_back_between_rounds(hangs):
    lab = lab_of(4, 4, tick=2.0, memory=4 * GIGABYTE)
    stuck = lab.submit("ann", problem(memory="1 GB"), 1, ENDLESS, **hangs)
    lab.run(until=100)
    given = {"evaluations": 10**6, "population": 40, "surrogate": False}
    other = lab.submit("bo", problem(memory="1 GB"), 3, given)
    lab.run(until=400)
    assert lab.slot_seconds(200, 400, lambda run: run is other) > 0.8 * 4 * 200
    assert times_cut_off(stuck) <= 8 and not times_cut_off(other)


@pytest.mark.untraced
def test_an_evaluation_of_an_hour_ends_although_it_is_cut_off_and_the_only_slot_is_shared():
    lab = SharedLab(seed=0, sigma=0.0, tick=2.5)
    lab.switch_on(1)
    slow = lab.submit("ann", problem(), 3600, ENDLESS)
    quick = lab.submit("bo", problem(), 30, ENDLESS)
    while not slow.scheduler.store.counters.evaluations and lab.now < 4 * 3600:
        lab.run(until=lab.now + 60)
    assert slow.scheduler.store.counters.evaluations and 1 <= times_cut_off(slow) <= 4
    assert "an evaluation on pc0, unfinished after" in slow.scheduler.notices[-1].text
    assert lab.slot_seconds(0, lab.now, lambda run: run is quick) > 0.25 * lab.now


@pytest.mark.untraced
def test_many_runs_whose_first_evaluations_are_long_do_not_all_cut_each_other_off():
    lab = lab_of(2, tick=2.5)
    runs = [lab.submit(f"user{number}", problem(), 400, ENDLESS) for number in range(8)]
    lab.run(until=2000)
    assert sum(map(times_cut_off, runs)) <= 4
    assert lab.slot_seconds(0, 2000) > 0.85 * 2 * 2000


@pytest.mark.parametrize("odd", ["pc0", "pc1", "pc2"])
@pytest.mark.untraced
def test_a_run_with_one_slot_waits_for_its_turn_on_the_pcs_that_must_check_it(odd):
    lab = lab_of(1, 1, 1, tick=2.0, memory=GIGABYTE)
    lab.pcs[odd].bias = -0.3
    for user in "abc":
        given = ENDLESS | {"cross_check": "off"}
        lab.submit(user, problem(memory="1 GB"), 20, given, load_seconds=10)
    lab.run(until=50)
    given = {"evaluations": 20, "population": 10, "surrogate": False}
    run = lab.submit("new", problem(memory="1 GB"), 1, given, load_seconds=10)
    while not run.ended and lab.now < 2000:
        lab.run(until=lab.now + 10)
    findings = run.scheduler.checker.findings
    assert run.ended and findings.checks and findings.set_aside <= {odd}
    if odd in run.scheduler.store.records.work_by_client():
        assert findings.to_withdraw


@pytest.mark.parametrize("neighbour", [{"hanging": 1.0}, {}], ids=["hangs", "works"])
@pytest.mark.untraced
def test_a_run_gets_its_last_checks_on_a_pc_that_another_user_holds(neighbour):
    """Its user's other run has her whole share, and so has the one that holds the PC."""
    lab = lab_of(1, 1, tick=2.0, memory=GIGABYTE)
    lab.submit("bo", problem(memory="1 GB"), 100, ENDLESS, **neighbour)
    lab.submit("ann", problem(memory="1 GB"), 2, ENDLESS)
    lab.run(until=20)
    given = {"evaluations": 8, "population": 4, "surrogate": False}
    run = lab.submit("ann", problem(memory="1 GB"), 1, given)
    while not run.ended and lab.now < 600:
        lab.run(until=lab.now + 10)
    assert run.ended and run.scheduler.checker.findings.confirmed


def test_pcs_that_have_gone_are_forgotten():
    lab = lab_of(1)
    first = lab.submit("ann", problem(), 1, ENDLESS)
    lab.submit("bo", problem(), 1, {"evaluations": 8, "population": 4, "surrogate": False})
    for _ in range(5):
        pc = lab.switch_on(2)
        lab.run(until=lab.now + 10)
        lab.switch_off(pc)
    lab.run(until=lab.now + 10)
    share = lab.sharing.runs[first.key]
    assert list(share.holdings) == ["pc0"] and share.user.slots == share.own.slots == 1


def test_a_limit_of_time_counts_only_while_the_run_has_a_slot_and_ends_it():
    lab = lab_of(1)
    given = {"max_time": 100, "surrogate": False}
    runs = [lab.submit(user, problem(), 10, given) for user in ("ann", "bo", "cy")]
    lab.run(until=1000)
    assert all(run.ended for run in runs)
    assert min(lab.slot_seconds(0, 1000, lambda each, r=run: each is r) for run in runs) > 70


def test_a_pc_that_cannot_load_one_run_works_for_the_other():
    lab = lab_of(4, 4)
    picky, other = (lab.submit(user, problem(), 5, ENDLESS) for user in ("ann", "bo"))
    lab.run(until=10)
    lab.refuse_to_load(lab.pcs["pc0"], picky)
    lab.run(until=200)
    assert lab.slot_seconds(50, 200) > 0.97 * 8 * 150
    assert shares(lab, [picky, other], 50, 200) == pytest.approx([0.5, 0.5], abs=0.03)


def test_a_real_run_that_hangs_is_cut_off_for_another_user_and_its_owner_is_told(lab):
    standing = StandingLab(lab)
    standing.open()
    standing.pc("pc1", slots=2)
    flags = ("--evaluations", 8, "--population", 4, "--no-surrogate", "--no-check")
    hold = standing.trail.hold.with_name("stuck")
    hold.touch()
    hanging = f"while os.path.exists({str(hold)!r}): time.sleep(0.1)"
    stuck = standing.trail.problem("stuck", while_at_work=hanging)
    waiting = lab.start(
        "submit", stuck, "--name", "stuck", *flags, "--wait", "--lab", standing.address
    )
    wait_until(lambda: standing.trail.count("begin", "stuck") == 2)
    standing.submit(standing.trail.problem("sound"), "sound", *flags, user="bo")
    wait_until(lambda: "stuck has held one for" in standing.listed("sound").get("note", ""))
    standing.wait_for("sound", "done")
    told = "cut off 1 time(s) for other runs, last an evaluation on pc1, unfinished after"
    waiting.wait_for(told)
    assert told in standing.ask("queue") and told in standing.log
    hold.unlink()
    waiting.finish()
    assert standing.listed("stuck")["failures"] == 0
    log = (standing.folder / "stuck/server.log").read_text(encoding="utf-8")
    assert log.count(f"This run was {told}") == 2  # at once, and in the summary
