"""A one-slot client that belongs to a server on this machine, and ends with it."""

import json
import os
import sys
import threading
from pathlib import Path

from paretolab.client.session import Client, Folders
from paretolab.common import caps
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys


def main() -> None:
    # Read from the input, since other users can see a command line.
    brief = json.loads(sys.stdin.readline() or sys.exit())
    evaluations = Path(brief["evaluations"]) if brief["evaluations"] else None
    folders = Folders(Path(brief["running"]), Path(brief["cache"]), lambda run: evaluations)
    client = Client(Address.parse(brief["address"]), brief["name"], 1, folders, True, _say_nothing)
    client.part_bytes = caps.MESSAGE_BYTES  # loopback is never slow

    def stop_with_the_server() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the server closes the pipe, or dies
        client.stopping = True

    threading.Thread(target=stop_with_the_server, daemon=True).start()
    client.serve(lambda: Keys(*(key.encode() for key in brief["keys"])))


def _say_nothing(text: str) -> None:
    """The server shows what matters."""


if __name__ == "__main__":
    main()
