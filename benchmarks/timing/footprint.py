"""What a one-slot client costs a PC, beside a Dask worker in the same state."""

import os
import statistics
import subprocess
import sys
import time

import distributed
import psutil
from harness import PARETOLAB, client, listening, table

import paretolab as pl
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import Settings
from paretolab.request import complete_settings
from paretolab.server.scheduling import events
from paretolab.server.transport.engine import RunDescription

IDLE_SECONDS, REPEATS = 10, 3


def usage(pid: int) -> tuple[float, float]:
    """Resident megabytes and processor seconds of a process and its descendants."""
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    megabytes = sum(process.memory_info().rss for process in family) / 1e6
    return megabytes, sum(sum(process.cpu_times()[:2]) for process in family)


def ours() -> tuple[float, float, float]:
    spec = pl.get_problem("zdt1").spec
    with listening() as router:
        setup = Setup(spec, complete_settings(spec, Settings()))
        router.start(RunDescription("0" * 32, setup, Bundle(Manifest("builtin", "zdt1"))))
        started = time.perf_counter()
        with client(router.address, slots=1) as process:
            while not any(isinstance(event, events.Loaded) for event in router.poll(0.01)):
                pass
            ready, before = time.perf_counter(), usage(process.pid)[1]
            while time.perf_counter() < ready + IDLE_SECONDS:
                list(router.poll(0.1))
            megabytes, after = usage(process.pid)
    return ready - started, megabytes, 100 * (after - before) / IDLE_SECONDS


def dask_worker() -> tuple[float, float, float]:
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        distributed.Client(cluster) as dask,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        started = time.perf_counter()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            dask.submit(os.getpid).result()
            ready, before = time.perf_counter(), usage(process.pid)[1]
            time.sleep(IDLE_SECONDS)
            megabytes, after = usage(process.pid)
            process.terminate()
    return ready - started, megabytes, 100 * (after - before) / IDLE_SECONDS


def help_seconds() -> float:
    started = time.perf_counter()
    subprocess.run([*PARETOLAB, "--help"], check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    rows = []
    for name, measure in (("`paretolab client`", ours), ("`dask worker`", dask_worker)):
        runs = [measure() for _ in range(REPEATS)]
        seconds, megabytes, percent = map(statistics.median, zip(*runs, strict=True))
        rows.append([name, f"{seconds:.2f}", f"{megabytes:.0f}", f"{percent:.1f}"])
    table(["", "seconds until it can work", "MB, all processes", "% of a core, idle"], rows)
    print(f"`paretolab --help`: {statistics.median(help_seconds() for _ in range(5)):.2f} s")
