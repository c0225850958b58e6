"""The server process's peak memory in a run, against the same run ten times as long."""

import contextlib
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
from harness import PARETOLAB, table

# Each run's arguments, and the evaluations of its shorter version.
CASES = {
    "`zdt1`, `auto`": (["zdt1"], 200_000),
    "`zdt1`, `mode`": (["zdt1", "--algorithm", "mode"], 200_000),
    "curves of 10,000 points": ([str(Path(__file__).with_name("long_curves.py"))], 2_500),
}


def peak_megabytes(arguments: list[str], evaluations: int) -> float:
    """Sampled every 10 ms until the process ends, so writing the report is included."""
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        command = [*PARETOLAB, "run", *arguments, "--population", "1000", "--clients", "2"]
        command += ["--evaluations", str(evaluations), "--out", folder]
        server = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while server.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                # Without the libraries' pages, which the system drops and reloads at will.
                memory = server.memory_info()
                peak = max(peak, memory.rss - getattr(memory, "shared", 0))
            time.sleep(0.01)
    if server.returncode:
        raise RuntimeError(f"{command} failed")
    return peak / 1e6


def row(name: str) -> list[str]:
    arguments, count = CASES[name]
    short, long = (peak_megabytes(arguments, each) for each in (count, 10 * count))
    return [name, f"{count:,}", f"{short:.0f}", f"{long:.0f}", f"{long / short:.2f}"]


if __name__ == "__main__":
    table(["run", "evaluations", "MB", "MB at ten times as many", "ratio"], map(row, CASES))
