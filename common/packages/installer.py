"""Has uv install requirements into an environment, each from the source that the problem gave."""

import copy
import os
import subprocess
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from paretolab.common.errors import InputError
from paretolab.common.packages import WHEELS, index, urls
from paretolab.common.packages.requirements import applies
from paretolab.common.packages.wheels import Wheel, wheels_in
from paretolab.common.util.scratch import TemporaryFolder

INSTALL_SECONDS = 3600


def install(
    environment: Path, requirements: Sequence[Requirement], home: Path, kept: Collection[str]
) -> None:
    """Install the requirements into the environment, or raise `InputError` with uv's words.

    `home` is the problem's folder, and `kept` names the packages that are there already.
    """
    wanted = [_located(each, home) for each in requirements if applies(each)]
    arguments = ["--", *map(str, wanted)]
    options, variables = index.as_pip_has_it()
    if wheels := wheels_in(home):
        links = ["--find-links", (home / WHEELS).absolute().as_uri()]
        # The problem's own wheels are tried alone first, since the index may be out of reach.
        alone = [*links, "--no-index", "--no-config", *arguments]
        if not _uv(environment, alone, variables).returncode:
            return
        # An index may have a later version under a wheel's name, and somebody else's at that.
        chosen = _chosen([wheel for wheel in wheels if wheel.name not in kept], wanted)
        pins = "".join(f"{wheel.name} @ {wheel.path.absolute().as_uri()}\n" for wheel in chosen)
        (environment / "wheels.txt").write_text(pins, "utf-8")
        variables = _adding(variables, "UV_CONSTRAINT", " ", "wheels.txt")
        variables = _adding(variables, "UV_FIND_LINKS", ",", links[1])
    ran = _uv(environment, [*options, *arguments], variables)
    # pip trusts the system's authorities as well as its own, and uv only one set at a time.
    if ran.returncode and b"certificate" in ran.stderr:
        ran = _uv(environment, [*options, *arguments], index.with_system_certificates(variables))
    if ran.returncode:
        raise InputError(ran.stderr.decode("utf-8", "replace").strip())


def _located(requirement: Requirement, home: Path) -> Requirement:
    """With the full path of this PC's copy, if it names a file."""
    located = copy.copy(requirement)
    if requirement.url and (path := urls.local_path(requirement.url, home)):
        located.url = urls.with_path(requirement.url, Path(os.path.normpath(path.absolute())))
    return located


def _chosen(wheels: Sequence[Wheel], wanted: Sequence[Requirement]) -> Iterator[Wheel]:
    """Each package's best wheel. Among several versions of a dependency, uv has to choose."""
    for name in sorted({wheel.name for wheel in wheels}):
        named = [each for each in wanted if canonicalize_name(each.name) == name]
        if any(each.url for each in named):
            continue
        fitting = [each for each in wheels if each.name == name and all(map(each.meets, named))]
        if fitting and (named or fitting[0].version == fitting[-1].version):
            yield fitting[-1]


def _adding(variables: dict[str, str], name: str, separator: str, value: str) -> dict[str, str]:
    """An option would replace the list in the variable, and so lose the PC's own settings."""
    present = variables.get(name) or os.environ.get(name)
    return variables | {name: f"{value}{separator}{present}" if present else value}


def _uv(
    environment: Path, arguments: Sequence[str], variables: Mapping[str, str]
) -> subprocess.CompletedProcess[bytes]:
    from uv import find_uv_bin

    command = [find_uv_bin(), "pip", "install", "--quiet", "--no-cache"]
    with TemporaryFolder() as temporary:  # or a killed uv would leave its downloads
        places = dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(temporary))
        return subprocess.run(
            [*command, "--python", str(environment), *arguments],
            cwd=environment,
            env={**os.environ, **places, **variables},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=INSTALL_SECONDS,
        )
