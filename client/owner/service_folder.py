"""The files that `--at-boot` and its service leave for each other."""

import contextlib
import json
import os
import shutil
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path

import msgspec

from paretolab.client.owner.environment import joined_path
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.protocol.messages import SelfChecks

# A variable, so that a client of another version which stands in knows it too.
IS_SERVICE = "PARETOLAB_SERVICE"
LOG_BYTES = 5 * caps.MEGABYTE
TRIM_SECONDS = 60.0


class ServiceFolder:
    """Only the service's account can read the files: variables may hold licence keys."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.token = path / "pcs-token"
        self.log = path / "client.log"
        self._variables = path / "variables.json"
        self._report = path / "self-checks.json"

    def fill(self, token: str, variables: Mapping[str, str], account: str | None = None) -> None:
        """Write what the service needs, for this account or else for one's own."""
        self.path.mkdir(parents=True, exist_ok=True)
        texts = {self.token: f"{token}\n", self._variables: json.dumps(variables), self._report: ""}
        for path, text in texts.items():
            path.unlink(missing_ok=True)  # an earlier account may have it open
            path.touch(0o600, exist_ok=False)
            path.write_text(text, encoding="ascii")
            if account:
                shutil.chown(path, account)

    def adopt_variables(self) -> None:
        """Give this process the shell's variables, for the slots to inherit."""
        try:
            # Only Python's own reader takes bytes that are not UTF-8 back as they were.
            variables = msgspec.convert(json.loads(self._variables.read_bytes()), dict[str, str])
            os.environ.update(variables | joined_path(variables, os.environ))
        except (OSError, ValueError, msgspec.ValidationError) as error:
            raise InputError(
                f"Cannot read {self._variables} ({error}). Install the service again."
            ) from None
        os.environ[IS_SERVICE] = "1"

    def keep_log(self) -> None:
        """Send this process's and its children's output to the log, which stays small."""
        with self.log.open("ab") as file:
            for stream in (sys.stdout, sys.stderr):
                stream.flush()
                os.dup2(file.fileno(), stream.fileno())
        threading.Thread(target=self._keep_trimming, daemon=True).start()

    def _keep_trimming(self) -> None:
        """In place, since Windows cannot rename a file that is open."""
        descriptor = sys.stdout.fileno()
        while True:
            with contextlib.suppress(OSError):
                if os.lseek(descriptor, 0, os.SEEK_END) > LOG_BYTES:
                    shutil.copyfile(self.log, self.log.with_suffix(".old.log"))
                    os.ftruncate(descriptor, 0)
                    os.lseek(descriptor, 0, os.SEEK_SET)
            time.sleep(TRIM_SECONDS)

    def write_report(self, checks: SelfChecks) -> None:
        """In place, since the service may not make files in the system's folder."""
        self._report.write_bytes(msgspec.json.encode(checks))

    def read_report(self) -> SelfChecks | None:
        """What the service has found when it first started, once it has written all of that."""
        with contextlib.suppress(OSError, msgspec.DecodeError), self._report.open("rb") as file:
            checks: SelfChecks = msgspec.json.decode(file.read(caps.MEGABYTE), type=SelfChecks)
            return checks
        return None
