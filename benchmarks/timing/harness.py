"""What the timing benchmarks share. All traffic stays on loopback."""

import contextlib
import os
import secrets
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.settings import read_settings
from paretolab.engines.local import LocalCluster
from paretolab.experiments.scaling import Row, ScalingStudy
from paretolab.request import open_request
from paretolab.run.lifecycle import Run, RunOutcome
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.transport.sessions import PortEngine

WORKLOADS = Path(__file__).with_name("workloads.py")
PARETOLAB = [sys.executable, "-P", "-m", "paretolab"]
TOKEN = secrets.token_hex(16)
ENVIRONMENT = os.environ | {"PARETOLAB_TOKEN": TOKEN}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def scaling(problem: object, counts: list[int], repeats: int = 3, **given: Any) -> list[Row]:
    """What `paretolab scaling` measures, with storage on and no surrogate."""
    given = {"surrogate": False} | given
    with (
        open_request(problem, read_settings(given)) as request,
        contextlib.closing(LocalCluster(max(counts), None)) as lab,
    ):
        return ScalingStudy(request).measure(lab, counts, repeats)


def finish(run: Run, router: PortEngine, clients: int) -> RunOutcome:
    """An interrupted run returns too, but is no measurement."""
    outcome = run.execute(router, ClientQuorum(fewest=clients))
    if outcome.result.ending is None:
        raise KeyboardInterrupt
    return outcome


def listening() -> contextlib.closing[PortEngine]:
    return contextlib.closing(PortEngine(Address("127.0.0.1", 0), derive_keys(TOKEN)))


@contextlib.contextmanager
def client(address: object, slots: int, **variables: str) -> Iterator[subprocess.Popen[bytes]]:
    command = [*PARETOLAB, "client", str(address), "--slots", str(slots)]
    with subprocess.Popen(
        command, env=ENVIRONMENT | variables, stdout=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
