"""A one-slot client that belongs to a server on this machine, and ends with it."""

import contextlib
import json
import os
import sys
import threading
import uuid
from pathlib import Path

from paretolab.client.session import LentPc, Session
from paretolab.client.slots.host import SlotHost
from paretolab.client.transport.connection import ServerConnection
from paretolab.client.transport.contact import Contact
from paretolab.client.transport.file_cache import FileCache
from paretolab.common import caps
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import pc_keys


def main() -> None:
    """Serve the server that the input describes, until that input closes."""
    # Read from the input, since other users can see a command line.
    line = sys.stdin.readline()
    if not line:  # the server has gone already
        return
    config = json.loads(line)
    evaluations = Path(config["evaluations"]) if config["evaluations"] else None
    pc_id = uuid.uuid4().hex
    stopping = threading.Event()

    def stop_with_the_server() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the server closes the pipe, or dies
        stopping.set()

    threading.Thread(target=stop_with_the_server, daemon=True).start()
    with contextlib.closing(SlotHost(Path(config["running"]), slots=1)) as host:
        cache = FileCache(Path(config["cache"]))
        pc = LentPc(pc_id, config["name"], host, cache, lambda run: evaluations, once=True)
        address = Address.parse(config["address"])
        keys = pc_keys(config["token"])
        whole = caps.MESSAGE_BYTES  # loopback is never slow
        with (
            contextlib.closing(Session(pc)) as session,
            contextlib.closing(ServerConnection(address, keys, whole)) as connection,
        ):
            session.serve(Contact(connection, _say_nothing), stopping)


def _say_nothing(text: str) -> None:
    """The server shows what matters."""


if __name__ == "__main__":
    main()
