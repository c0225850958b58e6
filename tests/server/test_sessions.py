"""A client's session goes on over a new connection."""

import paretolab as pl
from paretolab.common import VERSION
from paretolab.common.protocol import codec
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import FromServer, Hello, Manifest, Piece, PieceRequest
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import Settings
from paretolab.server.transport.engine import RunDescription
from paretolab.server.transport.sessions import Sessions

KEY = "0" * 64


class MemoryLink:
    """A link without a socket, which notes the requests for pieces on each connection."""

    def __init__(self):
        self.arriving = []
        self.requests = []

    def receive(self, seconds):
        while self.arriving:
            yield self.arriving.pop(0)

    def send(self, identity, frame, most_backlog):
        if isinstance(message := codec.decode(frame, FromServer), PieceRequest):
            self.requests.append((identity, message))
        return True


def test_a_piece_of_kept_files_that_is_lost_with_its_connection_is_asked_for_again():
    link = MemoryLink()
    sessions = Sessions(link)
    setup = Setup(pl.get_problem("schaffer").spec, Settings())
    sessions.start(RunDescription("0" * 32, setup, Bundle(Manifest("builtin", "schaffer"))))

    def hear(identity, message):
        link.arriving.append((identity, codec.encode(message)))
        list(sessions.poll(0.0))

    hello = Hello("pc", "pc", 1, VERSION)
    request = PieceRequest(KEY, 2)
    hear(b"first", hello)
    sessions.fetch_kept("pc", request)
    hear(b"second", hello)
    assert link.requests == [(b"first", request), (b"second", request)]

    wanted = Piece(KEY, 4, 2, b"cd")
    for piece in (Piece(KEY, 4, 0, b"ab"), wanted, wanted):
        hear(b"second", piece)
    assert sessions.kept_pieces() == [("pc", wanted)]
    hear(b"third", hello)
    assert len(link.requests) == 2
