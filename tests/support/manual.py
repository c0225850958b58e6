"""Reads the manual's pages, and follows one from top to bottom as its reader would.

CONTRIBUTING.md says how a page marks its files, and the blocks that are not run.
"""

import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from datetime import datetime, timedelta

from support.lab import PATIENCE, REPOSITORY, TOKEN

PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/**/*.md")])
RUNNABLE = {"sh", "python", "powershell", "bat"}
SHOWN = {"toml", "text", "json", "{eval-rst}", "{toctree}"}
# How the manual writes a server's address.
SOME_ADDRESS = re.compile(r"(?:192\.168\.1\.20|0\.0\.0\.0):5555")
NIGHT_SECONDS = 30  # on a busy machine, starting a server and a client takes ten of these

_BLOCK = re.compile(
    r"^(?: *<!-- (?P<key>file|run by): (?P<value>\S+) -->\n)?"
    r"(?P<indent> *)```(?P<language>\S*)\n(?P<text>.*?)^(?P=indent)```$",
    re.DOTALL | re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    file: str | None  # the name under which the reader saves it
    run_by: str | None  # the script or the test that runs it, if the page's own test does not

    @property
    def is_marked_as_not_run(self):
        return bool(re.match(r"(#|REM) Not run by the tests: \w", self.text))

    @property
    def is_run(self):
        is_elsewhere = self.file or self.run_by or self.is_marked_as_not_run
        return self.language in RUNNABLE and not is_elsewhere

    @property
    def lines(self):
        """Those of a shell block, without the comments that stand alone."""
        joined = self.text.replace("\\\n", " ").splitlines()
        return [line for line in joined if line.strip() and not line.startswith("#")]


def name_of(page):
    return page.relative_to(REPOSITORY).as_posix()


def blocks(page):
    found = []
    for match in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        text = re.sub(f"^{match['indent']}", "", match["text"], flags=re.MULTILINE)
        marks = {match["key"]: match["value"]}
        found.append(Block(match["language"], text, marks.get("file"), marks.get("run by")))
    return found


class Reader:
    """Types a page's commands. Servers and clients get terminals of their own, on loopback."""

    def __init__(self, lab):
        self._lab, self._folder = lab, lab.folder
        self._server = None  # of a single run, until it has ended
        self._clients = []
        self._has_standing_lab = False
        self.outputs = {}  # of the paretolab commands that have ended, by their lines

    def follow(self, page):
        shutil.copytree(REPOSITORY / "examples", self._folder / "examples")
        every_block = blocks(page)
        script = [each for each in every_block if each.is_run and each.language == "python"]
        for block in every_block:
            if block.file:
                self._lab.write(self._folder / block.file, block.text)
            elif script and block is script[0]:
                self._run_python("\n".join(each.text for each in script))
            elif block.is_run and block.language == "sh":
                for line in block.lines:
                    self.type(line)
        self._wait_for_server()
        for client in self._clients:
            assert client.poll() in (None, 0), client.output

    def type(self, line):
        words = shlex.split(self._with_real_addresses(line), comments=True)
        if words[:2] == ["paretolab", "client"]:
            self._start_client(*words[2:])
            return
        self._wait_for_server()
        if words[0] == "cd":
            self._folder = self._folder / words[1]
        elif words[0] != "paretolab":
            self._run_program("bash", "-c", line)
        elif words[1] in ("server", "lab") or "--bind" in words:
            self._start_server(_with_short_night(words[1:]))
        else:
            self.outputs[line] = self._run_paretolab(_with_short_night(words[1:]))

    def _with_real_addresses(self, text):
        return re.sub(r"\bTOKEN\b", TOKEN, SOME_ADDRESS.sub(self._lab.address, text))

    def _start_server(self, arguments):
        if "--bind" not in arguments:
            arguments += ["--bind", self._lab.address]
        assert arguments[arguments.index("--bind") + 1] == self._lab.address
        server = self._lab.start(*arguments, cwd=self._folder)
        if arguments[0] == "lab":
            server.wait_for("paretolab client")
            self._has_standing_lab = True
        else:
            self._server = server

    def _start_client(self, *arguments):
        if self._lab.address not in arguments:
            arguments = (self._lab.address, *arguments)
        if "--slots" not in arguments:
            arguments = (*arguments, "--slots", 2)
        empty = self._lab.folder / f"pc-{len(self._clients)}"
        empty.mkdir()
        self._clients.append(self._lab.start("client", *arguments, cwd=empty))

    def _need_client(self):
        if not any(client.poll() is None for client in self._clients):
            self._start_client()

    def _wait_for_server(self):
        if self._server:
            self._need_client()
            self._server.finish()
            self._server = None

    def _run_paretolab(self, arguments):
        if self._has_standing_lab:
            self._need_client()
        if arguments[0] in ("submit", "queue", "fetch", "cancel") and "--lab" not in arguments:
            arguments += ["--lab", self._lab.address]  # since the tests announce nothing
        if ">" not in arguments:
            return self._lab.run(*arguments, cwd=self._folder)
        *arguments, _, file = arguments
        output = self._lab.run(*arguments, cwd=self._folder)
        self._lab.write(self._folder / file, output)
        return output

    def _run_python(self, script):
        self._wait_for_server()
        if SOME_ADDRESS.search(script):
            self._need_client()
        self._lab.write(self._folder / "page.py", self._with_real_addresses(script))
        self._lab.script("page.py", cwd=self._folder)

    def _run_program(self, *command):
        ran = subprocess.run(
            command,
            cwd=self._folder,
            env=self._lab.environment(),
            capture_output=True,
            timeout=PATIENCE,
            check=False,
        )
        assert ran.returncode == 0, (ran.stdout + ran.stderr).decode(errors="replace")


def _with_short_night(arguments):
    if arguments[0] == "check":  # which only forecasts the night
        return arguments
    soon = datetime.now() + timedelta(seconds=NIGHT_SECONDS)
    shorter = {"--until": soon.isoformat(timespec="seconds"), "--max-time": "2"}
    return [
        shorter.get(option, word) for option, word in zip(["", *arguments], arguments, strict=False)
    ]
