"""A slot process: loads one problem, then carries out one order at a time."""

import contextlib
import os
import sys
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from paretolab.client.loading import loader
from paretolab.client.slots.pool import Load
from paretolab.client.slots.worker import Worker
from paretolab.common.errors import InputError
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import Done, LoadFailed, Ready, Work, shorten
from paretolab.common.protocol.orders import Order, Setup
from paretolab.common.util import platform


def serve(connection: Connection) -> None:
    request: Load = codec.unpack(connection.recv_bytes(), Load)
    setup: Setup = codec.unpack(request.welcome.setup, Setup)
    os.chdir(request.folder)
    sys.path.insert(0, request.folder)
    problem = loader.load(request.welcome.manifest, Path(request.folder), setup.spec)
    if (problem.spec.names, problem.spec.variables) != (setup.spec.names, setup.spec.variables):
        raise InputError(
            "The problem has other variables or objectives here than on the server. "
            "Declare them so that they do not depend on the PC or on chance."
        )
    worker = Worker(problem, setup, Path(request.evaluations) if request.evaluations else None)
    connection.send_bytes(codec.pack(Ready(np.__version__)))
    while True:
        work: Work = codec.unpack(connection.recv_bytes(), Work)
        report = worker.execute(codec.unpack(work.order, Order))
        connection.send_bytes(codec.pack(Done(work.ticket, codec.pack(report))))


def main() -> None:
    platform.lower_priority()
    connection = Connection(platform.shared_socket().detach())
    try:
        serve(connection)
    except (EOFError, ConnectionError):
        return
    except InputError as error:
        reason = str(error)
    except ModuleNotFoundError as error:
        reason = loader.missing_package(error)
    except Exception:
        reason = traceback.format_exc()
    with contextlib.suppress(OSError):
        connection.send_bytes(codec.pack(LoadFailed(shorten(reason))))


if __name__ == "__main__":
    main()
