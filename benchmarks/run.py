"""Runs the benchmarks, peers included, and prints Markdown. Use an otherwise idle machine.

python benchmarks/run.py               all of them
python benchmarks/run.py speed async   only these
"""

import importlib.metadata
import platform
import subprocess
import sys
from pathlib import Path

from paretolab.common.util.platform import usable_cores

BENCHMARKS = {
    "speed": "timing/speed.py",
    "efficiency": "timing/efficiency.py",
    "footprint": "timing/footprint.py",
    "async": "timing/unequal_pcs.py",
    "guided": "timing/guided_async.py",
    "timed": "timing/short_night.py",
    "thousand": "timing/thousand_slots.py",
    "lab": "timing/standing_lab.py",
    "imports": "timing/slow_import.py",
    "latency": "timing/latency.py",
    "cheap": "timing/cheap_problems.py",
    "server": "timing/server_load.py",
    "memory": "timing/server_memory.py",
    "quality": "quality.py",
    "surrogate": "surrogate.py",
    "opening": "large_budgets/opening.py",
    "night": "night.py",
    "spaces": "spaces/measure.py",
    "curves": "curves/measure.py",
    "budgets": "curves/budgets.py",
    "orders": "orders/measure.py",
    "questions": "questions/measure.py",
    "pcs": "pcs/differences.py",
    "checks": "pcs/night_cost.py",
    "compare": "comparing/overhead.py",
    "checked": "timing/checked_clients.py",
}


def main() -> None:
    names = sys.argv[1:] or list(BENCHMARKS)
    if not BENCHMARKS.keys() >= set(names):
        sys.exit(f"Choose from: {', '.join(BENCHMARKS)}")
    packages = ("numpy", "pyzmq", "pymoo", "pygmo", "distributed")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    print(f"{usable_cores()} cores, Python {platform.python_version()}, {versions}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, Path(__file__).parent / BENCHMARKS[name]], check=True)


if __name__ == "__main__":
    main()
