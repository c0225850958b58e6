"""Other versions of paretolab: an earlier release, and a copy that calls itself another."""

import io
import subprocess
import zipfile

import pytest

from paretolab.common import VERSION
from paretolab.common.protocol.release import own_release
from support.lab import REPOSITORY

COMMIT_OF_1_2 = "2e7a6e51fd5607adbb5f56011644852642396935"


def other_version(folder, version, requires=()):
    """The environment in which a command is of that version."""
    place = folder / f"paretolab-{version}"
    zipfile.ZipFile(io.BytesIO(own_release().content)).extractall(place)
    facts = (place / f"paretolab-{VERSION}.dist-info").rename(
        place / f"paretolab-{version}.dist-info"
    )
    for path in (place / "paretolab/common/__init__.py", facts / "METADATA"):
        path.write_text(
            path.read_text(encoding="utf-8").replace(VERSION, version), encoding="utf-8"
        )
    with (facts / "METADATA").open("a", encoding="utf-8") as metadata:
        metadata.writelines(f"Requires-Dist: {each}\n" for each in requires)
    return {"PYTHONPATH": str(place)}


def version_1_2(folder):
    """The environment in which a command is of that release, as the repository's history has it."""
    place = folder / "paretolab-1.2.0"
    for part in ("app", "client", "common", "server"):
        command = ["git", "-C", REPOSITORY, "archive", "--format=zip", f"{COMMIT_OF_1_2}:{part}"]
        try:
            packed = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs git, and a clone with its history")
        target = place / "paretolab" / ("" if part == "app" else part)
        zipfile.ZipFile(io.BytesIO(packed)).extractall(target)
    return {"PYTHONPATH": str(place)}
