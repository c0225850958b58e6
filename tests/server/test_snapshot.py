"""What a server remembers of a night: its outages, its freezes, and the PCs that have gone."""

import types

import pytest
from support.odd_pcs import lab_for

from paretolab.analysis.downtimes import describe_downtimes
from paretolab.common.protocol.downtime import MOST_DOWNTIMES, Downtime, with_downtime
from paretolab.server import snapshot
from paretolab.server.scheduling import events
from paretolab.server.snapshot import MOST_ABSENT, SNAPSHOT, Observer

EVENING = 1_800_000_000.0


class Night:
    """A simulated lab with two PCs, of which a snapshot is taken every second."""

    def __init__(self):
        self.lab = lab_for(evaluations=10_000, cross_check="off")
        self.pcs = [self.lab.switch_on(name=name) for name in ("a", "b")]
        self.suspended = 0.0
        self._observer = Observer(self.lab.scheduler, is_alone=True)

    def time(self):
        return EVENING + self.lab.now + self.suspended

    def go_on(self, seconds):
        for _ in range(seconds):
            self.lab.run(until=self.lab.now + 1.001)
            self.last = self._observer.snapshot(self.lab.now)
        return self.last

    def restart_server(self):
        self.lab.store.put(SNAPSHOT, self.last)
        self.lab.restart_server()
        self._observer = Observer(self.lab.scheduler, is_alone=True)


@pytest.fixture
def night(monkeypatch):
    night = Night()
    monkeypatch.setattr(snapshot, "time", types.SimpleNamespace(time=night.time))
    night.go_on(10)
    return night


def test_an_outage_a_freeze_and_a_time_without_pcs_outlast_a_restart(night):
    night.lab.outage_until = night.lab.now + 200
    during = night.go_on(100)
    assert (during.holdup.state, during.holdup.cause) == ("paused", "no licence")
    [cut_short] = during.downtimes_at_stop()
    assert 80 < cut_short.seconds < 100
    while night.go_on(1).holdup:
        pass
    night.suspended += 3600
    for pc in night.pcs:
        pc.on = False
    assert night.go_on(300).holdup.cause == "every PC has gone"

    night.restart_server()
    night.lab.switch_on(name="c")
    outage, freeze, empty = night.go_on(2).downtimes
    assert (outage.kind, outage.began) == ("paused", cut_short.began) and outage.seconds > 180
    assert (freeze.kind, freeze.seconds) == ("frozen", pytest.approx(3600))
    assert empty.kind == "no PCs" and 280 < empty.seconds < 300


def test_the_pcs_counts_add_up_however_they_come_and_go(night):
    killed, leaving = night.pcs
    killed.on = leaving.on = False
    gone_at = night.time()
    night.lab.tell(events.Left(leaving.name, events.SAID_GOODBYE))
    gone = {each.name: each for each in night.go_on(12).absent}
    assert (gone["a"].lost, gone["b"].lost) == (True, False)
    assert gone["a"].since == pytest.approx(gone_at, abs=1.1)

    again = night.lab.switch_on(name="a")
    night.go_on(5)
    again.on = False
    night.lab.switch_on(name="a")  # before it is missed
    last = night.go_on(12)
    assert not any(each.lost for each in last.absent)
    assert "it has joined again as a-2" in [each.note for each in last.absent]
    before = {each.name: each.evaluations for each in (*last.clients, *last.absent)}
    assert before["a"] > gone["a"].evaluations > 0
    night.restart_server()
    last = night.go_on(1)
    recorded = night.lab.store.records.work_by_client()
    shown = {each.name: each.evaluations for each in (*last.clients, *last.absent)}
    assert shown == {name: count for name, (count, _) in recorded.items()}
    assert all(shown[name] >= count for name, count in before.items())


def test_a_flood_of_names_pushes_out_no_pc_that_has_worked(night):
    night.pcs[0].on = False
    night.go_on(12)
    for number in range(3 * MOST_ABSENT):
        night.lab.scheduler.handle(events.Joined(f"id{number}", f"name{number}", 1), night.lab.now)
        night.lab.scheduler.handle(events.Left(f"id{number}", "disconnected"), night.lab.now)
    names = [each.name for each in night.go_on(1).absent]
    assert len(names) == MOST_ABSENT and "a" in names


def test_the_front_counts_the_round_that_is_out(night):
    for _ in range(15):
        assert night.go_on(1).front == len(night.lab.search.final_designs().front)


def test_many_short_outages_do_not_hide_a_long_one():
    kept = [Downtime("paused", EVENING, EVENING + 7200, "no licence")]
    for began in range(10_000, 11_000, 10):
        kept = with_downtime(kept, Downtime("paused", EVENING + began, EVENING + began + 1, "x"))
    [text] = describe_downtimes(kept)
    assert text.startswith(f"Every PC failed at least {MOST_DOWNTIMES} times, for 2.0 h in all.")
    assert "The longest time was 2.0 h, from " in text and text.endswith(": no licence")
