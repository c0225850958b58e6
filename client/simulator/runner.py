"""Runs an external program as the objective function, in the evaluation's own folder."""

import json
import os
import shutil
import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

from paretolab.client import process_tree
from paretolab.client.simulator.parsers import read_values
from paretolab.client.simulator.templates import Placeholders
from paretolab.common.errors import EvaluationFailed, FailureKind, InputError
from paretolab.common.problem.context import current_evaluation
from paretolab.common.util import encoding, platform

STDOUT, STDERR = "stdout.txt", "stderr.txt"
OUTPUT_MEGABYTES = 64
TAIL_BYTES = 1500
TAIL_LINES = 10
# Windows reports an access violation and its like as an exit status from here up.
FIRST_WINDOWS_CRASH = 0xC0000000


def surroundings(id: int, folder: Path) -> dict[str, object]:
    """The placeholders that every problem has besides its variables."""
    return {"python": sys.executable, "id": id, "folder": str(folder.absolute())}


@dataclass(frozen=True)
class Program:
    """File names are relative: to `home` for the originals, and to each evaluation's folder."""

    home: Path
    command: list[str]
    files: list[str]
    templates: dict[str, str]  # the text of each
    placeholders: Placeholders
    input: str | None
    stdin: str | None
    output: str | None
    results: list[str]  # the objectives' and constraints' names

    def __call__(self, /, **design: object) -> dict[str, float]:
        evaluation = current_evaluation()
        folder = evaluation.folder.absolute()
        values = surroundings(evaluation.id, folder) | design
        self._prepare(folder, design, values)
        command = [self.placeholders.fill(argument, values) for argument in self.command]
        status = self._run([self._locate(command[0], folder), *command[1:]], folder)
        if status:
            ending = f"The program {platform.describe_exit(status)}."
            raise EvaluationFailed(_kind_of(status), f"{ending}\n{_tail(folder)}".rstrip())
        try:
            return self._read(folder)
        except InputError as error:
            raise EvaluationFailed("return", f"{_tail(folder)}\n{error}".lstrip()) from None

    def _prepare(self, folder: Path, design: dict[str, object], values: dict[str, object]) -> None:
        for name in filter(None, [*self.files, *self.templates, self.input, self.output]):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        # Copies, not links: a program that rewrites its input must not spoil the next evaluation.
        for name in self.files:
            shutil.copyfile(self.home / name, folder / name)
        for name, template in self.templates.items():
            filled = self.placeholders.fill(template, values)
            (folder / name).write_text(filled, encoding="utf-8", errors="surrogateescape")
        for name in (*self.files, *self.templates):
            (folder / name).chmod(0o700)  # any of them may be a program
        if self.input:
            (folder / self.input).write_text(json.dumps(design, indent=2) + "\n", encoding="utf-8")

    def _locate(self, program: str, folder: Path) -> str:
        if (folder / program).is_file():
            return str(folder / program)
        if found := shutil.which(program):
            return found
        raise EvaluationFailed(
            "exit",
            f"The program {program!r} is not on this PC's PATH. Install it, give its full path, "
            "or put it beside the problem's file.",
        )

    def _run(self, command: list[str], folder: Path) -> int:
        # The mark extends the slot's own, so that ending the slot still ends the program.
        mark = f"{os.environ.get(process_tree.MARK, '')}/{uuid.uuid4().hex}"
        environment = os.environ | {process_tree.MARK: mark, "PWD": str(folder)}
        environment.pop("PARETOLAB_TOKEN", None)
        process = None
        with (
            (folder / self.stdin if self.stdin else Path(os.devnull)).open("rb") as stdin,
            (folder / STDOUT).open("wb") as stdout,
            (folder / STDERR).open("wb") as stderr,
        ):
            try:
                process = subprocess.Popen(
                    command, cwd=folder, env=environment, stdin=stdin, stdout=stdout, stderr=stderr
                )
                return process.wait()
            except OSError as error:
                raise EvaluationFailed(
                    "exit",
                    f"Cannot start {Path(command[0]).name} ({error.strerror}). It must be built "
                    'for this PC. A script needs its interpreter: ["{python}", "solver.py"]',
                ) from None
            except BaseException:
                process_tree.end_marked(mark)
                if process:
                    process.kill()
                    process.wait()
                raise

    def _read(self, folder: Path) -> dict[str, float]:
        path = folder / (self.output or STDOUT)
        if not path.is_file():
            raise InputError(f"The program ended without writing {self.output}.")
        content = encoding.decode(encoding.read_bytes(path, OUTPUT_MEGABYTES))
        return read_values(content, self.results, self.output or "The program's output")


def _kind_of(status: int) -> FailureKind:
    if platform.killed_from_outside(status):
        return "killed"
    return "exit" if 0 < status < FIRST_WINDOWS_CRASH else "crash"


def _tail(folder: Path) -> str:
    lines = []
    for path in filter(Path.is_file, [folder / STDOUT, folder / STDERR]):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - TAIL_BYTES))
            if last := encoding.decode(file.read()).strip().splitlines()[-TAIL_LINES:]:
                lines += [f"{path.name} ends with:", *(f"  {line}" for line in last)]
    return "\n".join(lines)
