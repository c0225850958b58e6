"""The environment that a solver's own script sets up, such as OpenFOAM's bashrc."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from paretolab.common.errors import EvaluationFailed
from paretolab.common.util import encoding, platform
from paretolab.common.util.scratch import TemporaryFolder

BATCH_ENDINGS = (".bat", ".cmd")
# A script that is sourced sees the shell's arguments, and may take them for its own. Its status
# says nothing: that of OpenFOAM complains, and still works.
_SOURCE = 'set --; . "$PARETOLAB_SETUP"; /usr/bin/env -0 > "$PARETOLAB_ENVIRONMENT"'
_CALL = 'call "%PARETOLAB_SETUP%" & set > "%PARETOLAB_ENVIRONMENT%"'
_OURS = ("PARETOLAB_SETUP", "PARETOLAB_ENVIRONMENT", "OLDPWD", "_")
LAST_LINES = 10


class SetupScript:
    """One of some scripts, of which the first that suits this PC is run, once in each process."""

    def __init__(self, scripts: Sequence[str], home: Path) -> None:
        self._scripts = scripts
        self._home = home
        self._environment: dict[str, str] | None = None

    def paths(self) -> list[Path]:
        """Where the scripts for this system would be."""
        suitable = (
            s for s in self._scripts if s.lower().endswith(BATCH_ENDINGS) == platform.WINDOWS
        )
        return [self._home / os.path.expandvars(Path(name).expanduser()) for name in suitable]

    def environment(self) -> dict[str, str]:
        """This process's environment, as the script leaves it."""
        if not self._scripts:
            return dict(os.environ)
        if self._environment is None:
            self._environment = _after(self._script())
        return dict(self._environment)

    def _script(self) -> Path:
        for path in self.paths():
            if path.is_file():
                return path
        if missing := " or ".join(map(str, self.paths())):
            reason = f"The setup script {missing} is not on this PC. Install its program, or add"
        else:
            kind = ".bat file" if platform.WINDOWS else "shell script"
            reason = f"This PC needs a {kind}, and setup names none. Add"
        raise EvaluationFailed("exit", f"{reason} this PC's script to a list: setup = [..., ...]")


def _after(script: Path) -> dict[str, str]:
    with TemporaryFolder() as folder:
        listing = folder / "environment"
        log = folder / "log"
        given = os.environ | {"PARETOLAB_SETUP": str(script), "PARETOLAB_ENVIRONMENT": str(listing)}
        given.pop("PARETOLAB_TOKEN", None)
        with log.open("wb") as output:  # no pipe, which a daemon that it starts would hold open
            subprocess.run(
                _command(),
                cwd=script.parent,
                env=given,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                check=False,
            )
        if not listing.is_file():
            said = encoding.decode_output(log.read_bytes(), ()).splitlines()[-LAST_LINES:]
            ending = f"The setup script {script.name} ended its shell. It must not call exit."
            raise EvaluationFailed("exit", "\n".join([*(f"  {line}" for line in said), ending]))
        content = listing.read_bytes()
    if platform.WINDOWS:
        lines = content.decode("utf-16-le", "surrogatepass").split("\r\n")
    else:
        lines = os.fsdecode(content).split("\0")
    pairs = (line.partition("=") for line in lines)
    found = {name.upper() if platform.WINDOWS else name: value for name, _, value in pairs if name}
    return {name: value for name, value in found.items() if name not in _OURS}


def _command() -> list[str] | str:
    if platform.WINDOWS:  # with /u, `set` writes Unicode
        return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /u /v:off /s /c "{_CALL}"'
    return [shutil.which("bash") or "/bin/sh", "-c", _SOURCE]
