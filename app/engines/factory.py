"""Picks the engine for a run on this machine or on Dask."""

from numbers import Integral
from typing import Any

from paretolab.common import limits
from paretolab.common.errors import InputError
from paretolab.engines.in_process import InProcess
from paretolab.run.lifecycle import Run
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.transport.engine import Engine

MOST_LOCAL_CLIENTS = 256


def check_engine(clients: object, dask: Any) -> None:
    if not isinstance(clients, Integral):
        raise InputError(f"clients must be a whole number, not {clients!r}.")
    limits.require_between("The number of local clients", int(clients), 0, MOST_LOCAL_CLIENTS)
    if clients and dask is not None:
        raise InputError("With Dask, its workers are the clients. Leave out the number of clients.")


def choose_engine(run: Run, clients: int, dask: Any = None) -> tuple[Engine, ClientQuorum]:
    run.note_engine(None, int(clients))
    # Only a separate process can be stopped at a time limit.
    if dask is None and (run.search.ending or not (clients or run.header.settings.timeout)):
        return InProcess(
            run.source.problem, run.source.home, run.evaluation_folders
        ), ClientQuorum()
    if dask is not None:
        from paretolab.engines.dask import DaskEngine

        return DaskEngine(dask), ClientQuorum()
    from paretolab.engines.local import LocalCluster

    count = max(1, int(clients))
    return LocalCluster(count, run.evaluation_folders), ClientQuorum(fewest=count)
