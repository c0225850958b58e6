"""Runs an external program as the objective function, in the evaluation's own folder."""

import errno
import json
import os
import subprocess
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from paretolab.common.errors import EvaluationFailed, FailureKind
from paretolab.common.problem.context import current_call
from paretolab.common.simulator.commands import command_line, script_faults
from paretolab.common.simulator.inputs import Inputs
from paretolab.common.simulator.outputs.reader import STDERR, STDOUT, OutputReader, failure_line
from paretolab.common.simulator.templates import Placeholders, Template
from paretolab.common.util import encoding, platform, process_tree
from paretolab.common.util.files import disk_is_full
from paretolab.common.util.text import COMPLAINT

SEARCHED_BYTES = 64_000  # at the end of each stream, for the program's complaint
TAIL_LINES, LINE_CHARACTERS = 10, 200
# Windows reports an access violation and its like as an exit status from here up.
FIRST_WINDOWS_CRASH = 0xC0000000


def surroundings(id: int, folder: Path, cores: int) -> dict[str, object]:
    """The placeholders that every problem has besides its variables."""
    return {"python": sys.executable, "id": id, "folder": str(folder.absolute()), "cores": cores}


@dataclass
class Program:
    """File names are relative to each evaluation's folder."""

    commands: list[list[str]]
    inputs: Inputs
    folders: list[str]  # to make, empty
    templates: dict[str, Template]
    placeholders: Placeholders
    input: str | None
    stdin: str | None
    outputs: OutputReader
    exit_codes: list[int]
    fail_if: list[str]
    env: dict[str, str]
    cores: int
    keep_folders: bool
    # Whether these results settle that a design is infeasible, so that the rest are not needed.
    is_infeasible: Callable[[dict[str, object], dict[str, float]], bool] = lambda *_: False

    def __call__(self, /, **design: object) -> dict[str, float]:
        call = current_call()
        folder = call.folder().absolute()
        values = surroundings(call.id, folder, self.cores) | design
        with self.inputs.placed_in(folder, leave=self.keep_folders or call.keeps_folder):
            self._prepare(folder, design, values)
            for command in self.commands:
                words = [self.placeholders.fill(argument, values) for argument in command]
                self._require_success(words, self._run(words, folder, values), folder)
        readings = self.outputs.read(folder, design)
        results = {name: each.quantity.value for name, each in readings.found.items()}
        if readings.missing and not self.is_infeasible(design, results):
            reasons = reversed(dict.fromkeys(readings.missing.values()))  # the last is the cause
            raise EvaluationFailed("return", "\n".join([*_tail(folder), *reasons]))
        for name, each in readings.found.items():
            call.note_unit(name, *each.quantity)
        return results

    def _require_success(self, command: list[str], status: int, folder: Path) -> None:
        # Programs rarely check what they write, and a number that is cut short still reads.
        if disk_is_full(folder):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
        has_ended = status in self.exit_codes or _kind_of(status) == "exit"
        files = [STDOUT, STDERR, *self.outputs.files]
        if has_ended and (line := failure_line(folder, files, self.fail_if)):
            raise EvaluationFailed("exit", line)
        if status not in self.exit_codes:
            who = Path(command[0]).name if len(self.commands) > 1 else "The program"
            ending = f"{who} {platform.describe_exit(status)}."
            lines = [ending, *(list(script_faults(command, folder)) or _tail(folder))]
            raise EvaluationFailed(_kind_of(status), "\n".join(lines))

    def _prepare(self, folder: Path, design: dict[str, object], values: dict[str, object]) -> None:
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name in filter(None, [*self.templates, self.input, *self.outputs.files]):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, template in self.templates.items():
            (folder / name).write_bytes(template.filled(self.placeholders, values))
            (folder / name).chmod(0o700)  # it may be a script
        if self.input:
            (folder / self.input).write_text(json.dumps(design, indent=2) + "\n", encoding="utf-8")

    def _environment(self, folder: Path, values: dict[str, object]) -> dict[str, str]:
        environment = os.environ | (platform.threads(self.cores) if self.cores > 1 else {})
        # In a code page, which Python takes for a file on Windows, printing a Δ raises an error.
        environment |= {"PWD": str(folder), "PYTHONIOENCODING": "utf-8:surrogateescape"}
        environment.pop("PARETOLAB_TOKEN", None)
        for name, text in self.env.items():
            value = self.placeholders.fill(text, values)
            for own in (f"${name}", f"%{name}%"):
                value = value.replace(own, os.environ.get(name, ""))
            environment[name.upper() if platform.WINDOWS else name] = value
        return environment

    def _run(self, command: list[str], folder: Path, values: dict[str, object]) -> int:
        # The mark extends the slot's own, so that ending the slot still ends the program.
        mark = f"{os.environ.get(process_tree.MARK, '')}/{uuid.uuid4().hex}"
        environment = self._environment(folder, values) | {process_tree.MARK: mark}
        line, process = command_line(command, folder, environment.get("PATH")), None
        with (
            (folder / self.stdin if self.stdin else Path(os.devnull)).open("rb") as stdin,
            (folder / STDOUT).open("ab") as stdout,
            (folder / STDERR).open("ab") as stderr,
        ):
            try:
                process = subprocess.Popen(
                    line, cwd=folder, env=environment, stdin=stdin, stdout=stdout, stderr=stderr
                )
                return process.wait()
            except OSError as error:
                otherwise = (
                    f"Cannot start {Path(command[0]).name} ({error.strerror}). It must be built "
                    'for this PC. A script needs its interpreter: ["{python}", "solver.py"]'
                )
                reason = next(script_faults(command, folder), otherwise)
                raise EvaluationFailed("exit", reason) from None
            except BaseException:
                process_tree.end_marked(mark)
                if process:
                    process.kill()
                    process.wait()
                raise


def _kind_of(status: int) -> FailureKind:
    if status != 1 and platform.killed_from_outside(status):  # 1 is also any program's "error"
        return "killed"
    return "exit" if 0 < status < FIRST_WINDOWS_CRASH else "crash"


def _tail(folder: Path) -> list[str]:
    """The last lines of each stream, after its first complaint if that is not among them."""
    lines = []
    for path in filter(Path.is_file, [folder / STDOUT, folder / STDERR]):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - SEARCHED_BYTES))
            text = encoding.decode_output(file.read(), ())
        said = [line.strip()[:LINE_CHARACTERS] for line in text.splitlines() if line.strip()]
        earlier = list(filter(COMPLAINT.search, said[:-TAIL_LINES]))[:1]
        if shown := [*earlier, *["..."] * len(earlier), *said[-TAIL_LINES:]]:
            lines += [f"{path.name} ends with:", *(f"  {line}" for line in shown)]
    return lines
