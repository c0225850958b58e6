"""The wire: who gets in, and what a bad message can do."""

import contextlib
import random
import socket
import stat
import threading

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from msgspec.structs import replace
from support.lab import PATIENCE, TOKEN, wait_until

import paretolab as pl
from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.worker import Worker
from paretolab.common import VERSION, caps
from paretolab.common.protocol import codec, messages, parts
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.protocol.messages import Done, FromClient, FromServer, Hello, Ticket
from paretolab.common.protocol.orders import (
    BatchResult,
    Order,
    OrderResult,
    Proposal,
    Setup,
)
from paretolab.common.record import Evaluations, Failure, Origin, Provenance, Status
from paretolab.engines import tokens

KEYS = derive_keys(TOKEN)
BATCH = Evaluations.of(np.array([0]), np.ones((1, 1)), np.array([0]), ["f1", "f2"], np.ones((1, 2)))
REPORT = codec.pack(OrderResult(1.0, [Proposal(3, np.ones((2, 1)))], [BatchResult(BATCH)]))
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.binary()
    | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


@given(arrays(np.float64, array_shapes(min_dims=2, max_dims=2, min_side=0)))
def test_arrays_travel_bit_for_bit(X):
    back = codec.unpack(codec.pack(Proposal(0, X.T)), Proposal).X
    assert (back.shape, back.tobytes()) == (X.T.shape, X.T.tobytes())


@given(st.binary(), st.integers(0, len(REPORT)), st.integers(0, 8))
def test_spliced_bytes_decode_or_are_refused(junk, at, cut):
    with contextlib.suppress(codec.ProtocolError):
        assert isinstance(
            codec.unpack(REPORT[:at] + junk + REPORT[at + cut :], OrderResult), OrderResult
        )
    with pytest.raises(codec.ProtocolError):
        codec.decode(junk, FromClient)


@given(st.sampled_from(["ids", "X", "status", "names", "values", "seconds", "failures"]), VALUES)
def test_any_value_in_any_field_decodes_to_its_type_or_is_refused(field, value):
    plain = msgpack.unpackb(codec.pack(BATCH)) | {field: value}
    with contextlib.suppress(codec.ProtocolError):
        batch = codec.unpack(msgpack.packb(plain), Evaluations)
        assert (batch.ids.dtype, batch.X.dtype, type(batch.failures)) == (
            np.int64,
            np.float64,
            tuple,
        )


def test_every_truncation_is_refused():
    frame = codec.encode(Done(Ticket(1), REPORT))
    for length in range(len(frame)):
        with pytest.raises(codec.ProtocolError):
            codec.decode(frame[:length], FromClient)


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger, context.rcvtimeo = 0, PATIENCE * 1000
    context.set(zmq.MAX_SOCKETS, 2000)
    yield context
    context.destroy()


def dealer(context, address, server=KEYS, client=KEYS):
    connection = context.socket(zmq.DEALER)
    if server:
        connection.curve_serverkey = server.server_public
        connection.curve_publickey = client.client_public
        connection.curve_secretkey = client.client_secret
    connection.connect(f"tcp://{address}")
    return connection


def hello(name, version=VERSION):
    return codec.encode(Hello(name, name, 1, version))


def answer(connection):
    while isinstance(message := codec.decode(connection.recv(), FromServer), messages.Ack):
        pass
    return message


def report_of(**changes):
    return codec.encode(
        Done(Ticket(1), codec.pack(OrderResult(1.0, [], [BatchResult(replace(BATCH, **changes))])))
    )


MALFORMED = [
    [b""],
    [b"\xc1"],
    [b"\x91" * 100_000],
    [b"\xdd\xff\xff\xff\xff"],
    [hello("again")],
    [hello("cut")[:-3]],
    [codec.encode(messages.Heartbeat()), b"a second frame"],
    [codec.encode(messages.Finished())],
    [codec.encode(messages.PieceRequest("0" * 64, 0))],
    [codec.encode(Done(Ticket(1), b"cos\nsystem\n(S'true'\ntR."))],
    [report_of(X=np.ones((1, 2)))],
    [report_of(X=np.full((1, 1), 1e9))],
    [report_of(values=np.full((1, 2), np.nan))],
    [report_of(values=np.ones(2))],
    [report_of(values=np.full((1, 2), np.inf))],
    [report_of(names=("f1", "f1"))],
    [report_of(names=("f1", "other"))],
    [report_of(status=np.array([Status.STOPPED]))],
    [report_of(status=np.array([Status.FAILED]))],
    [report_of(status=np.array([Status.WITHDRAWN]))],
    [report_of(cases=np.array([1]))],
    [report_of(provenance=(Provenance(Origin.REUSED),))],
    [report_of(ids=np.array([-1]))],
    [report_of(ids=np.array(0))],
    [report_of(seconds=np.array([np.nan]))],
    [report_of(failures=(Failure(5, "nan", ""),))],
]


def test_strangers_and_bad_messages_leave_the_run_unharmed(lab, context):
    server = lab.server("schaffer", "--evaluations", 500, "--no-surrogate", "--out", "a")
    server.wait_for("waiting for clients")
    other = derive_keys("some-other-labs-token")
    strangers = [
        dealer(context, lab.address, server=None),
        dealer(context, lab.address, other, other),
        dealer(context, lab.address, KEYS, other),  # knows the server's public key
    ]
    for stranger in strangers:
        stranger.send(hello("stranger"))
    host, port = lab.address.split(":")
    oldest_zeromq = b"\x01\x00" + bytes([len(hello("stranger")) + 1, 0]) + hello("stranger")
    for junk in (b"GET / HTTP/1.1\r\n\r\n", random.Random(1).randbytes(50_000), oldest_zeromq):
        with socket.create_connection((host, int(port))) as plain, contextlib.suppress(OSError):
            plain.sendall(junk)
    for number, frames in enumerate(MALFORMED):
        connection = dealer(context, lab.address)
        connection.send(hello(f"bad{number}"))
        assert isinstance(answer(connection), messages.Welcome)
        connection.send_multipart(frames)
        assert answer(connection) == messages.Rejoin(), number
    oversized = dealer(context, lab.address)
    oversized.send(hello("huge"))
    answer(oversized)
    oversized.send(bytes(caps.MESSAGE_BYTES + 1))
    server.wait_for("huge disconnected")

    lab.client()
    output = server.finish()
    assert output.count("sent a malformed message") == len(MALFORMED)
    assert "stranger" not in output and not any(stranger.poll(0) for stranger in strangers)
    assert np.array_equal(
        pl.load(lab.folder / "a").F, pl.optimize("schaffer", evaluations=500, surrogate=False).F
    )


def test_a_wrong_token_an_absent_server_and_other_versions_get_their_own_messages(lab, context):
    early = lab.client()
    early.wait_for(f"Cannot reach a server at {lab.address}")
    early.terminate()
    early.finish(130)

    server = lab.server("schaffer", "--out", "a")
    assert "Wrong token" in lab.client("--token", "some-other-labs-token").finish(2)
    old, newer = dealer(context, lab.address), dealer(context, lab.address)
    old.send(hello("old", version="0.1"))
    assert "Version mismatch" in answer(old).reason
    newer.send(msgpack.packb([codec.PROTOCOL + 1, "anything"]))
    assert msgpack.unpackb(newer.recv())[0] == codec.PROTOCOL
    server.kill()
    server.wait()
    old.close()
    newer.close()

    future = context.socket(zmq.ROUTER)
    future.curve_server, future.curve_secretkey = True, KEYS.server_secret
    future.bind(f"tcp://{lab.address}")
    client = lab.client()
    for _ in ("its hello", "its request for our version"):
        future.send_multipart([future.recv_multipart()[0], msgpack.packb([codec.PROTOCOL + 1, {}])])
    assert "Protocol mismatch" in client.finish(2)


def test_a_port_that_only_hangs_up_is_not_called_a_wrong_token(lab):
    host, port = lab.address.split(":")

    def hang_up():
        with contextlib.suppress(OSError):
            while True:
                listener.accept()[0].close()

    with socket.create_server((host, int(port))) as listener:
        threading.Thread(target=hang_up, daemon=True).start()
        lab.client().wait_for("Cannot reach a server")
        listener.shutdown(socket.SHUT_RDWR)


def test_the_generated_token_is_private_is_kept_and_stays_out_of_the_run_folder(lab):
    without = {"PARETOLAB_TOKEN": None}
    client = lab.client(env=without)
    output = lab.server(
        "schaffer", "--evaluations", 200, "--no-surrogate", "--out", "a", env=without
    ).finish()
    client.finish()
    token = tokens.kept_token()
    assert f"--token {derive_keys(token).as_token()}" in output and token not in output
    assert len(token.replace("-", "")) * np.log2(len(tokens.ALPHABET)) >= 128
    assert stat.S_IMODE(tokens.token_path().stat().st_mode) == 0o600
    assert not any(token.encode() in path.read_bytes() for path in (lab.folder / "a").iterdir())


@pytest.mark.untraced
def test_two_hundred_clients_complete_a_run(lab, context):
    given = {"algorithm": "mode", "population": 400, "evaluations": 4000}
    arguments = [part for name, value in given.items() for part in (f"--{name}", value)]
    # A time-out has the designs handed out singly, as slow ones would be.
    server = lab.server("zdt1", *arguments, "--timeout", 60, "--out", "a")
    server.wait_for("waiting for clients")
    clients = [dealer(context, lab.address) for _ in range(200)]
    for number, client in enumerate(clients):
        client.send(hello(f"pc{number}"))
    setup = [codec.unpack(answer(client).setup, Setup) for client in clients][-1]
    worker, poller, worked = Worker(Evaluator(pl.get_problem("zdt1")), setup), zmq.Poller(), set()
    for client in clients:
        client.send(codec.encode(messages.Ready()))
        poller.register(client, zmq.POLLIN)

    joiners = {client: parts.Joiner() for client in clients}

    def serve():
        for client, _ in poller.poll(100):
            frame = joiners[client].add(client.recv())
            message = frame and codec.decode(frame, FromServer)
            if isinstance(message, messages.Work):
                report = worker.execute(codec.unpack(message.order, Order, shared=True))
                client.send(codec.encode(Done(message.ticket, codec.pack(report))))
                worked.add(client)
            elif isinstance(message, messages.Ack):
                client.send(codec.encode(messages.Heartbeat()))
        return server.poll() is not None

    wait_until(serve)
    server.finish()
    assert len(worked) == 200
    assert np.array_equal(pl.load(lab.folder / "a").F, pl.optimize("zdt1", **given).F)
