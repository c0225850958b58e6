"""The built wheel."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from support.lab import REPOSITORY


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The contents of a wheel built, by way of the sdist, from what Docker is given."""
    folder = tmp_path_factory.mktemp("shipping")
    (folder / "source").mkdir()
    for line in (REPOSITORY / ".dockerignore").read_text().splitlines():
        if line.startswith("!"):
            copy = shutil.copytree if (REPOSITORY / line[1:]).is_dir() else shutil.copy
            copy(REPOSITORY / line[1:], folder / "source" / line[1:])
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("dist/*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_every_file_under_one_name(installed):
    assert {path.name.partition("-")[0] for path in installed.iterdir()} == {"paretolab"}
    for part in ("app", "common", "server", "client"):
        home = installed / "paretolab" / ("" if part == "app" else part)
        for path in (REPOSITORY / part).rglob("*.*"):
            assert path.suffix == ".pyc" or (home / path.relative_to(REPOSITORY / part)).exists()
    where = [sys.executable, "-P", "-c", "import paretolab.client as c; print(c.__file__)"]
    found = subprocess.check_output(where, env=os.environ | {"PYTHONPATH": str(installed)})
    assert found.decode().startswith(str(installed))
