"""Runs an external program as the objective function, in the evaluation's own folder."""

import errno
import functools
import json
import os
import subprocess
import sys
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from paretolab.common.errors import EvaluationFailed, FailureKind
from paretolab.common.problem.context import current_call
from paretolab.common.problem.spec import Spec
from paretolab.common.simulator.commands import command_line, script_faults
from paretolab.common.simulator.input_files import InputFiles
from paretolab.common.simulator.outputs.file_names import is_pattern
from paretolab.common.simulator.outputs.reader import STDERR, STDOUT, OutputReader, Readings
from paretolab.common.simulator.read_function import EXAMPLE, ReadFunction
from paretolab.common.simulator.setup_script import SetupScript
from paretolab.common.simulator.templates import Placeholders, Template
from paretolab.common.simulator.watch import FailureWatch, failure_line
from paretolab.common.util import encoding, platform, process_tree
from paretolab.common.util.files import disk_is_full
from paretolab.common.util.text import COMPLAINT

SEARCHED_BYTES = 64_000  # at the end of each stream, for the program's complaint
TAIL_LINES, LINE_CHARACTERS = 10, 200
# Windows reports an access violation and its like as an exit status from here up.
FIRST_WINDOWS_CRASH = 0xC0000000
OFFER = f"Or read it with a Python function of your own: {EXAMPLE}"


def surroundings(id: int, folder: Path, cores: int, case: str | None) -> dict[str, object]:
    """The placeholders that every problem has besides its own. Only one with cases has `case`."""
    values = {"python": sys.executable, "id": id, "folder": str(folder.absolute()), "cores": cores}
    return values | {"case": case} if case else values


class ProgramInput(NamedTuple):
    """One design in one case, in each of the forms in which it is needed."""

    document: dict[str, object]  # for the JSON input: with arrays, and None where inactive
    placeholders: dict[str, object]  # with elements, and lower bounds where inactive
    numbers: dict[str, object]  # for the outputs' expressions
    wanted: Mapping[str, str]  # the outputs that it must give, each with advice for if it does not
    # Whether these results settle that it is infeasible, so that the rest are not needed.
    is_infeasible: Callable[[dict[str, Any]], bool]


@dataclass
class Program:
    """File names are relative to each evaluation's folder."""

    commands: list[list[str]]
    setup: SetupScript
    cwd: str  # where the commands run
    inputs: InputFiles
    folders: list[str]  # to make, empty
    templates: dict[str, Template]
    placeholders: Placeholders
    input: str | None
    stdin: str | None
    outputs: OutputReader
    read: ReadFunction | None
    exit_codes: list[int]
    fail_if: list[str]
    env: dict[str, str]
    cores: int
    keep_folders: bool

    def __call__(self, design: ProgramInput, spec: Spec) -> dict[str, Any]:
        """Run the commands, and read the outputs. `spec` is that of the call."""
        call = current_call()
        folder = call.folder().absolute()
        values = surroundings(call.id, folder, self.cores, call.case_name) | design.placeholders
        with self.inputs.placed_in(folder, leave=self.keep_folders or call.keeps_folder):
            self._prepare(folder, design.document, values)
            watch = FailureWatch(lambda: self._watched(folder), self.fail_if)
            for command in self.commands:
                words = [self.placeholders.fill(argument, values) for argument in command]
                status = self._run(words, folder, values, watch)
                self._require_success(words, status, folder, watch)
            others = self.read(folder, spec) if self.read else {}
        readings = self.readings(folder, design)
        results = {name: each.value for name, each in readings.found.items()}
        missing = [
            reason + design.wanted[name]
            for name, reason in readings.missing.items()
            if name in design.wanted
        ]
        if missing and not design.is_infeasible(results):
            reasons = reversed(dict.fromkeys(missing))  # the last is the cause
            advice = self.read.summary(folder) if self.read else OFFER
            raise EvaluationFailed("return", "\n".join([*_tail(folder), *reasons]) + f" {advice}")
        for name, each in readings.found.items():
            call.note_unit(name, *each.quantity)
            if each.layout and self.outputs.entries[name].same_layout:
                call.places[name] = each.layout
        return {**others, **results}

    def readings(self, folder: Path, design: ProgramInput) -> Readings:
        """The outputs in an evaluation's folder. This runs none of the user's code."""
        returned = self.read.readings(folder) if self.read else None
        return self.outputs.read(folder, design.numbers, returned)

    def _watched(self, folder: Path) -> list[Path]:
        return [folder / STDOUT, folder / STDERR, *self.outputs.paths(folder)]

    def _require_success(
        self, command: list[str], status: int, folder: Path, watch: FailureWatch
    ) -> None:
        # Programs rarely check what they write, and a number that is cut short still reads.
        if disk_is_full(folder):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
        has_ended = status in self.exit_codes or _kind_of(status) == "exit"
        if self.fail_if and (has_ended or watch.line):
            # Read again, since the line may not have been complete when it was seen.
            line = failure_line(self._watched(folder), self.fail_if) or watch.line
            if line:
                raise EvaluationFailed("exit", line)
        if status not in self.exit_codes:
            who = Path(command[0]).name if len(self.commands) > 1 else "The program"
            ending = f"{who} {platform.describe_exit(status)}."
            lines = [ending, *(list(script_faults(command, folder / self.cwd)) or _tail(folder))]
            raise EvaluationFailed(_kind_of(status), "\n".join(lines))

    def _prepare(self, folder: Path, design: dict[str, object], values: dict[str, object]) -> None:
        for name in (*self.folders, self.cwd):
            (folder / name).mkdir(parents=True, exist_ok=True)
        outputs = (name for name in self.outputs.files if not is_pattern(name))
        for name in filter(None, [*self.templates, self.input, *outputs]):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, template in self.templates.items():
            (folder / name).write_bytes(template.filled(self.placeholders, values))
            (folder / name).chmod(0o700)  # it may be a script
        if self.input:
            text = json.dumps(design, indent=2, default=lambda array: array.tolist())
            (folder / self.input).write_text(text + "\n", encoding="utf-8")

    def _environment(self, folder: Path, values: dict[str, object]) -> dict[str, str]:
        before = self.setup.environment()
        environment = dict(before)
        if self.cores > 1:
            environment |= platform.threads(self.cores)
        if self.fail_if:  # or the text would come out only when the program ends
            environment |= {"PYTHONUNBUFFERED": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
        # In a code page, which Python takes for a file on Windows, printing a Δ raises an error.
        environment |= {"PWD": str(folder / self.cwd), "PYTHONIOENCODING": "utf-8:surrogateescape"}
        environment.pop("PARETOLAB_TOKEN", None)
        for name, text in self.env.items():
            value = self.placeholders.fill(text, values)
            key = name.upper() if platform.WINDOWS else name
            for own in (f"${name}", f"%{name}%"):
                value = value.replace(own, before.get(key, ""))
            environment[key] = value
        return environment

    def _run(
        self, command: list[str], folder: Path, values: dict[str, object], watch: FailureWatch
    ) -> int:
        # The mark extends the slot's own, so that ending the slot still ends the program.
        mark = f"{os.environ.get(process_tree.MARK, '')}/{uuid.uuid4().hex}"
        environment = self._environment(folder, values) | {process_tree.MARK: mark}
        cwd = folder / self.cwd
        process = None
        line = command_line(command, [cwd, folder], environment.get("PATH"))
        with (
            (folder / self.stdin if self.stdin else Path(os.devnull)).open("rb") as stdin,
            (folder / STDOUT).open("ab") as stdout,
            (folder / STDERR).open("ab") as stderr,
        ):
            try:
                process = subprocess.Popen(
                    line, cwd=cwd, env=environment, stdin=stdin, stdout=stdout, stderr=stderr
                )
                with watch.ending_with(functools.partial(_end, process, mark)):
                    return process.wait()
            except OSError as error:
                otherwise = (
                    f"Cannot start {Path(command[0]).name} ({error.strerror}). It must be built "
                    'for this PC. A script needs its interpreter: ["{python}", "solver.py"]'
                )
                reason = next(script_faults(command, cwd), otherwise)
                raise EvaluationFailed("exit", reason) from None
            except BaseException:
                _end(process, mark)
                if process:
                    process.wait()
                raise


def _end(process: subprocess.Popen[bytes] | None, mark: str) -> None:
    process_tree.end_marked(mark)
    if process:
        process.kill()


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
        shown = said[-TAIL_LINES:]
        if complaints := [line for line in said[:-TAIL_LINES] if COMPLAINT.search(line)]:
            shown = [complaints[0], "...", *shown]
        if shown:
            lines += [f"{path.name} ends with:", *(f"  {line}" for line in shown)]
    return lines
