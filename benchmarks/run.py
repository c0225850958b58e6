"""Runs the benchmarks, peers included, and prints Markdown. Use an otherwise idle machine.

python benchmarks/run.py               all of them
python benchmarks/run.py speed async   only these
"""

import importlib.metadata
import platform
import subprocess
import sys
from pathlib import Path

from paretolab.common.platform import usable_cores

BENCHMARKS = {
    "speed": "speed.py",
    "efficiency": "efficiency.py",
    "footprint": "footprint.py",
    "async": "unequal_pcs.py",
    "cheap": "cheap_problems.py",
    "server": "server_load.py",
    "memory": "server_memory.py",
    "quality": "quality.py",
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
        subprocess.run([sys.executable, Path(__file__).with_name(BENCHMARKS[name])], check=True)


if __name__ == "__main__":
    main()
