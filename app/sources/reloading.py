"""Tells a problem file's settings from what it takes anew each time: the clock, a process id."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from paretolab.common.util import platform
from paretolab.sources.resolve import open_source


def repeatable_parts(origin: str, fingerprint: Mapping[str, str]) -> set[str]:
    """Those of the fingerprint that are the same when another process loads the file."""
    time.sleep(1)  # time stamps are often in whole seconds
    with tempfile.TemporaryDirectory(prefix="paretolab-") as folder:
        answer = Path(folder, "fingerprint.json")
        command = [*platform.python_module(__name__), origin, str(answer)]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        again = json.loads(answer.read_bytes()) if answer.exists() else fingerprint
    return {part for part, digest in fingerprint.items() if again.get(part) == digest}


if __name__ == "__main__":
    with open_source(sys.argv[1]) as source:
        Path(sys.argv[2]).write_bytes(json.dumps(source.fingerprint()).encode())
