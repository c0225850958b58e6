"""A link that moves bytes is alive, however slowly it moves them."""

import contextlib
import os
import socket
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.lab import free_port, wait_until

import paretolab as pl
from paretolab.common.protocol import parts
from paretolab.common.protocol.messages import SILENCE_SECONDS


class SlowLink:
    """Relays a loopback port to the server, at so many bytes a second towards the client."""

    def __init__(self, server, rate):
        self.rate, self.connections, self.sent = rate, [], 0
        self._server = ("127.0.0.1", int(server.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(self._server)
                self.connections.append((near, far))
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, target, is_slow):
        with source, contextlib.suppress(OSError):
            while content := source.recv(2048):
                target.sendall(content)
                if is_slow:
                    self.sent += len(content)
                    time.sleep(len(content) / self.rate)

    def cut(self):
        for end in self.connections[-1]:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.close()


@pytest.fixture
def through_link(lab):
    with contextlib.ExitStack() as stack:

        def start(rate, *arguments):
            server = lab.server(*arguments, "--out", "run")
            server.wait_for("waiting for clients")
            link = stack.enter_context(contextlib.closing(SlowLink(lab.address, rate)))
            lab.address = link.address
            return server, link, lab.client()

        yield start


def test_an_order_that_takes_longer_than_the_silence_limit_arrives(lab, through_link):
    population, rate = 2000, 55_000
    assert population * 30 * 8 / rate > SILENCE_SECONDS
    arguments = ("--algorithm", "mode", "--population", population, "--evaluations", population + 1)
    server, link, client = through_link(rate, "zdt1", *arguments)
    assert "fell silent" not in server.finish()
    assert "Lost the server" not in client.finish()
    assert len(link.connections) == 1 and link.sent > rate * SILENCE_SECONDS


def test_a_download_shows_its_progress_and_goes_on_where_it_broke_off(lab, through_link):
    mesh = os.urandom(1_000_000)
    (lab.folder / "mesh.bin").write_bytes(mesh)
    lab.write(
        "model.py",
        "import paretolab as pl\n"
        "problem = pl.Problem(lambda x: sum(open('mesh.bin', 'rb').read()), bounds=([0], [1]),"
        " objectives=1, files=['mesh.bin'])",
    )
    server, link, client = through_link(80_000, "model.py", "--evaluations", 1)
    client.wait_for("Fetching the problem's files")
    wait_until(lambda: link.sent > 500_000, "half of the file")
    link.cut()
    link.rate = 10**9
    server.finish()
    assert pl.load(lab.folder / "run").F.tolist() == [[sum(mesh)]]
    assert len(link.connections) > 1 and link.sent < 1.3 * len(mesh)


@given(st.lists(st.binary(max_size=40).map(lambda each: b"\x90" + each)), st.integers(1, 20))
def test_frames_are_joined_as_they_were(frames, size):
    joiner = parts.Joiner()
    joined = [joiner.add(part) for frame in frames for part in parts.split(frame, size)]
    assert [frame for frame in joined if frame is not None] == frames
