"""Runs an external program as the objective function, in the evaluation's own folder."""

import errno
import json
import os
import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

from paretolab.client import process_tree
from paretolab.client.simulator.commands import command_line, script_faults
from paretolab.client.simulator.inputs import Inputs
from paretolab.client.simulator.parsers import read_values
from paretolab.client.simulator.quantities import Quantity
from paretolab.client.simulator.templates import Placeholders, Template
from paretolab.common.errors import EvaluationFailed, FailureKind, InputError
from paretolab.common.problem.context import current_evaluation
from paretolab.common.util import encoding, platform
from paretolab.common.util.files import disk_is_full
from paretolab.common.util.text import COMPLAINT

STDOUT, STDERR = "stdout.txt", "stderr.txt"
OUTPUT_MEGABYTES = 64
SEARCHED_BYTES = 64_000  # at the end of each stream, for the program's complaint
TAIL_LINES, LINE_CHARACTERS = 10, 200
# Windows reports an access violation and its like as an exit status from here up.
FIRST_WINDOWS_CRASH = 0xC0000000


def surroundings(id: int, folder: Path) -> dict[str, object]:
    """The placeholders that every problem has besides its variables."""
    return {"python": sys.executable, "id": id, "folder": str(folder.absolute())}


@dataclass(frozen=True)
class Program:
    """File names are relative to each evaluation's folder."""

    command: list[str]
    inputs: Inputs
    folders: list[str]  # to make, empty
    templates: dict[str, Template]
    placeholders: Placeholders
    input: str | None
    stdin: str | None
    output: str | None
    units: dict[str, str]  # for each objective and constraint; empty unless it is declared
    keep_folders: bool

    def __call__(self, /, **design: object) -> dict[str, float]:
        evaluation = current_evaluation()
        folder = evaluation.folder.absolute()
        values = surroundings(evaluation.id, folder) | design
        with self.inputs.placed_in(folder, leave=self.keep_folders):
            self._prepare(folder, design, values)
            command = [self.placeholders.fill(argument, values) for argument in self.command]
            status = self._run(command, folder)
            # Programs rarely check what they write, and a number that is cut short still reads.
            if disk_is_full(folder):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
            if status:
                ending = f"The program {platform.describe_exit(status)}."
                lines = [ending, *(list(script_faults(command, folder)) or _tail(folder))]
                raise EvaluationFailed(_kind_of(status), "\n".join(lines))
        try:
            quantities = self._read(folder, list(design))
        except InputError as error:
            raise EvaluationFailed("return", "\n".join([*_tail(folder), str(error)])) from None
        for name, quantity in quantities.items():
            evaluation._note_unit(name, *quantity)
        return {name: quantity.value for name, quantity in quantities.items()}

    def _prepare(self, folder: Path, design: dict[str, object], values: dict[str, object]) -> None:
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name in filter(None, [*self.templates, self.input, self.output]):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, template in self.templates.items():
            (folder / name).write_bytes(template.filled(self.placeholders, values))
            (folder / name).chmod(0o700)  # it may be a script
        if self.input:
            (folder / self.input).write_text(json.dumps(design, indent=2) + "\n", encoding="utf-8")

    def _run(self, command: list[str], folder: Path) -> int:
        # The mark extends the slot's own, so that ending the slot still ends the program.
        mark = f"{os.environ.get(process_tree.MARK, '')}/{uuid.uuid4().hex}"
        environment = os.environ | {process_tree.MARK: mark, "PWD": str(folder)}
        # In a code page, which Python takes for a file on Windows, printing a Δ raises an error.
        environment["PYTHONIOENCODING"] = "utf-8:surrogateescape"
        environment.pop("PARETOLAB_TOKEN", None)
        line, process = command_line(command, folder), None
        with (
            (folder / self.stdin if self.stdin else Path(os.devnull)).open("rb") as stdin,
            (folder / STDOUT).open("wb") as stdout,
            (folder / STDERR).open("wb") as stderr,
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

    def _read(self, folder: Path, variables: list[str]) -> dict[str, Quantity]:
        path = folder / (self.output or STDOUT)
        if not path.is_file():
            raise InputError(f"The program ended without writing {self.output}.")
        text = encoding.decode_output(encoding.read_bytes(path, OUTPUT_MEGABYTES), self.units)
        return read_values(text, self.units, self.output or "The program's output", variables)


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
