"""Nothing that a PC can send makes a lab's memory, log or lists grow without end."""

import contextlib
import socket
import time

import pytest
import zmq
from support.lab import PATIENCE, TOKEN, wait_until
from zmq.utils import garbage

from paretolab.common import VERSION, caps
from paretolab.common.protocol import codec, release
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.protocol.messages import (
    FromServer,
    Goodbye,
    Hello,
    PcReport,
    Refused,
    Welcome,
)
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from paretolab.server.lab import log as lab_log
from paretolab.server.lab.pcs import ABSENT_AT_ONE_ADDRESS, Pcs
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.transport import client_quota
from paretolab.server.transport.admission import ClientIdentity
from paretolab.server.transport.engine import RunDescription
from paretolab.server.transport.port import BACKLOG_FOR_ANSWER, Port
from paretolab.server.transport.relay import Relay
from paretolab.server.transport.run_line import Relayed, RunLine
from paretolab.sources.resolve import open_source

KEYS = derive_keys(TOKEN)


@pytest.fixture
def port():
    with contextlib.closing(Port(Address("127.0.0.1", 0), KEYS, admits_users=True)) as opened:
        yield opened


@pytest.fixture
def pc(port):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvhwm, dealer.rcvbuf = 0, 1, 65_536
        dealer.curve_serverkey = KEYS.server_public
        dealer.curve_publickey, dealer.curve_secretkey = KEYS.client_public, KEYS.client_secret
        dealer.connect(f"tcp://{port.address}")
        yield dealer


def identity_of(pc, port):
    """Once the port has read all that the PC has sent."""
    pc.send(b"last")
    return wait_until(lambda: next((each for each, _ in port.receive(0.1)), None))


def read_until_heard(pc, port, identity):
    """The bytes that had waited. Once they are read, the connection is served again."""
    received, has_sent = 0, False
    while True:
        has_sent = has_sent or port.send(identity, b"end", BACKLOG_FOR_ANSWER)
        if pc.poll(10):
            if (frame := pc.recv()) == b"end":
                return received
            received += len(frame)


def test_answers_that_are_not_read_are_not_kept(port, pc):
    for _ in range(900):  # for 29 MB
        pc.send(release.encode(release.ReleaseRequest(0)))
    waited = read_until_heard(pc, port, identity_of(pc, port))
    assert BACKLOG_FOR_ANSWER < waited < 12 * caps.MEGABYTE  # the system has buffers too


def test_all_that_was_taken_for_a_full_connection_arrives(port, pc):
    identity = identity_of(pc, port)
    taken = sum(port.send(identity, bytes(4096), BACKLOG_FOR_ANSWER) for _ in range(6000))
    assert taken < 3000
    assert read_until_heard(pc, port, identity) == taken * 4096


def test_a_pc_that_reads_each_answer_gets_the_next_however_busy_the_server_is(
    port, pc, monkeypatch
):
    class SlowToRelease(dict):
        def pop(self, *arguments):
            time.sleep(0.3)
            return super().pop(*arguments)

    # pyzmq has a thread that tells when frames have left, and it may have to wait for a core.
    tracker = zmq.Frame(b"starts it", track=True, copy=False).tracker
    tracker.wait(PATIENCE)
    monkeypatch.setattr(garbage.gc, "refs", SlowToRelease(garbage.gc.refs))
    identity = identity_of(pc, port)
    for _ in range(2):
        assert port.send(identity, bytes(2 * BACKLOG_FOR_ANSWER), BACKLOG_FOR_ANSWER)
        assert pc.poll(1000 * PATIENCE) and pc.recv()


def test_one_pc_under_many_names_fills_neither_the_log_nor_the_list(tmp_path):
    pcs = Pcs(SlotSharing(), lab_log.LabLog(tmp_path, lambda line: None))

    def note(identity, address, name, why=""):
        pcs.note(identity, address, PcReport(name, name, VERSION, 1, 1, why), 0.0)

    note(b"sound", "10.0.0.2", "sound")
    pcs.leave(b"sound", 0.0)
    for number in range(1500):
        note(b"one", "10.0.0.9", f"name{number}")
        note(b"one", "10.0.0.9", "name0", f"reason {number}")
        note(b"two", "10.0.0.9", f"again{number}")
        pcs.leave(b"two", 0.0)
        pcs.turn_away(ClientIdentity(f"old{number}", "0.1"), "10.0.0.9")
    names = [each.name for each in pcs.listed({})]
    assert len(names) == ABSENT_AT_ONE_ADDRESS + 2 and {"sound", "name0"} < set(names)
    note(b"later", "10.0.0.3", "later")
    *_, left_out, last = (text := (tmp_path / "lab.log").read_text()).splitlines()
    assert len(text) < 2 * lab_log.FROM_ONE_ADDRESS
    assert "about the PC at 10.0.0.9 are left out" in left_out and "later at 10.0.0.3" in last


def test_a_run_takes_only_so_many_clients_and_keeps_those_that_it_knows(monkeypatch):
    def answer_to(address, name):
        for message in (Hello(name, name, 1, VERSION), Goodbye()):
            lab.send(Relayed(b"one connection", codec.encode(message), address=address))
        list(relay.poll(PATIENCE))
        answer, *_ = lab.read(Relayed)
        return codec.decode(answer.frame, FromServer)

    monkeypatch.setattr(client_quota, "FROM_ONE_ADDRESS", 2)
    monkeypatch.setattr(client_quota, "FROM_ALL_ADDRESSES", 3)
    ours, theirs = socket.socketpair()
    with ours, theirs, open_source("zdt1") as source:
        lab = RunLine(ours)
        relay = Relay(RunLine(theirs), stop=lambda: None)
        spec = source.problem.spec
        setup = Setup(spec, complete_settings(spec, read_settings({})))
        relay.start(RunDescription("0" * 32, setup, source.bundle))
        clients = [("near", "a"), ("near", "b"), ("near", "c"), ("far", "d"), ("far", "e")]
        answers = [answer_to(*each) for each in (*clients, clients[0])]
    assert [*map(type, answers)] == [Welcome, Welcome, Refused, Welcome, Refused, Welcome]


def test_the_quota_of_all_pcs_together_is_new_each_day(monkeypatch):
    lines, now = [], [0.0]
    monkeypatch.setattr(lab_log.time, "monotonic", lambda: now[0])
    quota = lab_log.DailyQuota(lines.append, for_each=100, for_all=12)
    for source in "abcde":
        quota.write(source, "four")
    now[0] += lab_log.DAY_SECONDS
    quota.write("e", "next")
    assert [line[:7] for line in lines] == ["four", "four", "four", "Further", "next"]
