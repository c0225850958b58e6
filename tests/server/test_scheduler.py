"""The scheduler's state machine, driven through simulated histories."""

import random
from collections import Counter

import numpy as np
import pytest
from support.histories import PROBLEMS, bowl, bowl_problem, check_histories, small
from support.simulation import Crash, SimulatedLab

import paretolab as pl
from paretolab.common.errors import RunError
from paretolab.common.protocol.messages import Ticket
from paretolab.common.protocol.orders import Evaluate
from paretolab.common.record import Evaluations
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from paretolab.server.scheduling import events
from paretolab.server.scheduling.dispatch import Dispatcher
from paretolab.server.scheduling.scheduler import MOST_ADOPTED

GUIDED = {"surrogate": True, "evaluations": 100}


@pytest.mark.untraced
def test_every_history_records_each_evaluation_once_and_ends_in_the_same_front():
    check_histories(range(50))


def assignments(lab, pc):
    return [
        (when, action)
        for when, action in lab.log
        if isinstance(action, events.Assign) and action.client == pc.name
    ]


def plain_lab(duration=lambda rng: 1.0, **given):
    problem = bowl_problem(pl.Real(0, 1), lambda a, b: {"f": a * a + b, "g": (a - 1) ** 2 + b})
    return SimulatedLab(problem, small(problem, **{"algorithm": "mode"} | given), 1, duration)


def test_a_dead_pcs_work_is_out_again_within_ten_seconds():
    lab = plain_lab(lambda rng: 3600.0)
    doomed, survivor = lab.switch_on(slots=1), lab.switch_on(slots=10)
    doomed.on = False
    lab.run(until=10)
    [(_, lost)] = assignments(lab, doomed)
    assert lost.ticket.ids in [action.ticket.ids for _, action in assignments(lab, survivor)]


def test_an_hour_long_evaluation_is_not_taken_for_a_dead_pc():
    lab = plain_lab(lambda rng: 3600.0, evaluations=8)
    pc = lab.switch_on(slots=8)
    lab.run()
    assert len(lab.log) == len(assignments(lab, pc)) == 8


def test_a_server_that_stood_still_does_not_blame_its_clients():
    lab = plain_lab()
    lab.switch_on()
    lab.now += 60
    lab.tell(events.Tick())
    assert lab.scheduler.registry.clients


def test_the_work_that_clients_claim_to_have_counts_only_up_to_a_limit():
    lab = plain_lab()
    size = MOST_ADOPTED // 3 - 1
    for number in range(5):
        ticket = Ticket(1, tuple(range(number * size, (number + 1) * size)))
        lab.scheduler.handle(events.Joined(f"pc{number}", f"pc{number}", 1, (ticket,)), 0.0)
    assert len(lab.scheduler.registry.rows_out) == 3 * size


def test_with_every_client_gone_the_server_waits():
    lab = plain_lab()
    lab.switch_on().on = False
    lab.run(until=500)
    assert not lab.search.stop_reason
    assert not lab.scheduler.registry.clients
    lab.switch_on()
    lab.run()
    assert (lab.store.counters.evaluations, lab.store.counters.failures) == (30, 0)


def test_idle_pcs_do_not_each_look_through_every_order(monkeypatch):
    lab = plain_lab(lambda rng: 100.0, population=30, evaluations=60)
    for _ in range(60):
        lab.switch_on()
    lab.run(until=250)  # after the checks, half of the PCs are in the second round, and half idle
    assert len(lab.scheduler.registry.free) == 30
    looked_at, is_late = [], Dispatcher.is_late
    monkeypatch.setattr(Dispatcher, "is_late", lambda *a: looked_at.append(a[1]) or is_late(*a))
    lab.tell(events.Tick())
    assert len(looked_at) == 30


def test_idle_pcs_are_not_each_considered_while_failures_wait(monkeypatch):
    problem = PROBLEMS["failing"]
    settings = small(problem, algorithm="mode", population=30, evaluations=90)
    lab = SimulatedLab(problem, settings, 2, lambda rng: 100.0)
    for _ in range(60):
        lab.switch_on()
    lab.run(until=250)
    assert lab.scheduler.blame.suspects and len(lab.scheduler.registry.free) > 30
    asked, next_order = [], Dispatcher.next_order
    monkeypatch.setattr(Dispatcher, "next_order", lambda *a: asked.append(a[1]) or next_order(*a))
    lab.tell(events.Loaded("pc0"))
    assert len(asked) == 1


def test_a_straggler_is_repeated_and_the_loser_is_cancelled():
    lab = plain_lab()
    slow = lab.switch_on(slowness=1000)
    lab.switch_on()
    lab.run()
    assert lab.now < 100
    assert any(isinstance(a, events.CancelOrder) and a.client == slow.name for _, a in lab.log)


@pytest.mark.parametrize("pcs", [2, 3, 6])
def test_pcs_do_not_hand_a_crashing_order_back_and_forth(pcs):
    """A crash is told once the slot has restarted, and by then its order is a straggler."""

    def brittle(a, b):
        if pl.current_evaluation().id == 20:
            raise Crash
        return {"f": a, "g": b - a}

    problem = bowl_problem(pl.Real(0, 1), brittle)
    settings = small(problem, algorithm="mode", population=40, evaluations=40)
    lab = SimulatedLab(problem, settings, 1, lambda rng: 0.001)
    lab.tick_seconds = 0.1
    for _ in range(pcs):
        lab.switch_on()
    lab.run(until=20)
    assert (lab.store.counters.evaluations, lab.store.counters.failures) == (40, 1)


def crashing_repair(a, b):
    raise Crash


def test_breeding_that_crashes_on_every_pc_stops_the_run():
    lab = plain_lab()
    for _ in range(3):
        lab.switch_on(problem=bowl_problem(pl.Real(0, 1), repair=crashing_repair))
    with pytest.raises(RunError, match=r"Breeding .* exited with status 1.*`repair`"):
        lab.run(until=200)


def test_breeding_that_crashes_on_one_pc_is_left_to_the_others():
    lab = plain_lab(lambda rng: 100.0)
    lab.switch_on(slots=4, problem=bowl_problem(pl.Real(0, 1), repair=crashing_repair))
    lab.switch_on()
    lab.run()
    assert lab.store.counters.evaluations == 30


def test_fast_pcs_do_more():
    lab = plain_lab(population=40, evaluations=200)
    lab.switch_on(slowness=3)
    lab.switch_on(slowness=1)
    lab.run()
    slow, fast = (member.evaluations for member in lab.scheduler.registry.clients.values())
    assert fast > 2 * slow > 0


@pytest.mark.parametrize("works_at_first", [0, 5])
def test_a_broken_pc_is_set_aside_and_leaves_no_failure(works_at_first):
    calls = []

    def without_licence(a, b):
        calls.append(a)
        if len(calls) > works_at_first:
            raise OSError("no licence")
        return lab.problem.function(a=a, b=b)

    lab = plain_lab(population=20, evaluations=200)
    lab.switch_on(problem=bowl_problem(pl.Real(0, 1), without_licence))
    lab.switch_on()
    lab.run()
    assert lab.store.counters.failures == 0
    assert any("pc0 fails designs" in notice.text for notice in lab.scheduler.notices)
    assert len(calls) < 40


def unequal_lab(**given):
    problem = pl.get_problem("zdt1")
    settings = complete_settings(
        problem.spec, read_settings(dict(algorithm="mode", evaluations=100_000, **given))
    )
    lab = SimulatedLab(problem, settings, 1, lambda rng: rng.lognormvariate(0, 0.5))
    lab.check_invariants = lambda: None  # slow at this size, and checked above
    for slowness in np.linspace(1, 3, 32):
        lab.switch_on(slowness=slowness)
    lab.run(until=200)
    return lab


@pytest.mark.untraced
def test_async_keeps_unequal_slots_busier_than_rounds_do():
    rounds, flowing = unequal_lab(), unequal_lab(asynchronous=True)
    timings = flowing.scheduler.timings
    assert timings.evaluation / timings.available > 0.95
    assert flowing.store.counters.evaluations > 1.2 * rounds.store.counters.evaluations


@pytest.mark.parametrize(("seconds", "most"), [(0.05, 3), (0.15, 1)])
def test_async_designs_share_an_order_only_where_results_would_crowd_the_server(seconds, most):
    lab = plain_lab(lambda rng: seconds, asynchronous=True, population=100, evaluations=300)
    pc = lab.switch_on(slots=32)
    lab.run()
    orders = [action.order for _, action in assignments(lab, pc)]
    assert max(len(order.ids) for order in orders if isinstance(order, Evaluate)) == most


def notices(lab, kind):
    return [notice.text for notice in lab.scheduler.notices if notice.kind == kind]


def failing_lab(function=bowl, pcs=(2, 1, 3), **given):
    problem = bowl_problem(pl.Real(0, 1), function)
    settings = small(problem, **{"population": 20, "evaluations": 200} | given)
    lab = SimulatedLab(problem, settings, 0, lambda rng: rng.uniform(30, 60))
    for slots in pcs:
        lab.switch_on(slots)
    return lab


@pytest.mark.parametrize(("pcs", "given"), [((1,), {}), ((2, 1, 3), {}), ((2, 1, 3), GUIDED)])
@pytest.mark.parametrize("reason", ["no licence", "the words of a real failure"])
@pytest.mark.untraced
def test_an_outage_of_hours_pauses_the_run_and_costs_nothing(pcs, given, reason):
    calm, lab = failing_lab(pcs=pcs, **given), failing_lab(pcs=pcs, **given)
    expected = calm.run().front
    lab.run(until=calm.now / 2)
    real = next(lab.store.records.failures(1))[1].reason
    lab.outage_until, lab.outage_reason = lab.now + 7200, reason if "licence" in reason else real
    lab.run(until=lab.now + 200)
    spent, calls, elapsed = lab.store.counters.evaluations, lab.calls, lab.search.stopping.elapsed
    lab.run(until=lab.outage_until)
    assert (lab.store.counters.evaluations, lab.search.stopping.elapsed) == (spent, elapsed)
    assert lab.calls - calls < 65 * len(pcs)
    assert lab.run().front.X.tobytes() == expected.X.tobytes()
    assert lab.store.counters.failures == calm.store.counters.failures > 0
    paused, resumed = notices(lab, "warning")
    assert lab.outage_reason.splitlines()[-1] in paused and "goes on" in resumed
    assert not notices(lab, "trouble")


def test_a_large_region_that_really_fails_is_no_outage():
    def mostly_failing(a, b):
        if a > 0.2:
            raise ValueError(f"no mesh at a = {a}")
        return {"f": -a, "g": b + a}

    lab = failing_lab(mostly_failing)
    lab.run()
    assert lab.store.counters.failures > 30
    assert not notices(lab, "warning") + notices(lab, "trouble")
    assert lab.calls < 1.5 * 200


@pytest.mark.parametrize("given", [{}, GUIDED])
def test_a_pc_with_a_full_disk_is_set_aside_until_it_has_room(given):
    lab = failing_lab(lambda a, b: {"f": a, "g": b - a}, pcs=(1, 1), **given)
    lab.pcs["pc0"].disk_full_until = 1000
    lab.run()
    assert lab.store.counters.failures == 0
    aside, back = notices(lab, "trouble")
    assert "pc0" in aside and "No space left" in aside and back == "pc0 works again."


def test_a_design_that_itself_brings_on_an_outage_is_blamed_in_the_end():
    def greedy(a, b):
        if 0.5 < a < 0.6:
            lab.outage_until = lab.now + 10
        return {"f": a, "g": b - a}

    lab = failing_lab(greedy, pcs=(1,), evaluations=40)
    lab.run()
    rows = Evaluations.joined(lab.store.in_memory)
    is_greedy = (rows.X[:, 0] > 0.5) & (rows.X[:, 0] < 0.6)
    assert len(rows) == 40 and is_greedy.any()
    assert rows.failed.tolist() == is_greedy.tolist()


@pytest.mark.parametrize("given", [{}, GUIDED])
def test_a_fault_that_strikes_designs_once_at_random_changes_nothing(given):
    rng, struck = random.Random(1), set()

    def flaky(a, b):
        if rng.random() < 0.2 and (a, b) not in struck:
            struck.add((a, b))
            raise OSError("no seat is free")
        return bowl(a, b)

    calm, lab = failing_lab(**given), failing_lab(flaky, **given)
    assert lab.run().front.X.tobytes() == calm.run().front.X.tobytes()
    assert lab.store.counters.failures == calm.store.counters.failures


def tries_of(message_of, recovers=lambda id, tries: False, **given):
    """How often each design was tried, of those for which `message_of` its id gives an error."""

    def function(a, b):
        id = pl.current_evaluation().id
        if message := message_of(id):
            tries[id] += 1
            if not recovers(id, tries[id]):
                raise ValueError(message)
        return {"f": a, "g": b - a}

    tries = Counter()
    failing_lab(function, pcs=(1,), evaluations=60, **given).run()
    return list(tries.values())


def test_a_design_gets_two_tries_and_one_once_three_have_failed_with_its_message():
    messages = {5: "no mesh at 1.5", 10: "no mesh at 2", 15: "no mesh at 3", 25: "no mesh at 4e2"}
    assert tries_of((messages | {30: "diverged"}).get) == [2, 2, 2, 1, 2]
    assert tries_of(messages.get, retries=2) == [3, 3, 3, 3]


def test_a_design_gets_five_tries_while_most_have_recovered_from_its_message():
    messages = dict.fromkeys([5, 10, 15, 25, 30, 35], "no seat")
    assert tries_of(messages.get, lambda id, tries: id == 5 and tries == 2) == [2, 5, 2, 2, 2, 2]


@pytest.mark.parametrize(("kind", "expected"), [("crash", 2), ("killed", 5)])
def test_a_design_whose_process_was_killed_from_outside_gets_five_tries(kind, expected):
    def function(a, b):
        if pl.current_evaluation().id == 5:
            tries.append(a)
            raise Crash(kind)
        return {"f": a, "g": b - a}

    tries = []
    lab = failing_lab(function, pcs=(1,), evaluations=20)
    lab.run()
    assert (len(tries), lab.store.records.failures_by_kind()) == (expected, {kind: 1})
