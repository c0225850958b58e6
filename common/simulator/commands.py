"""Finds a program and words its command line, as Windows and POSIX each need it."""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from paretolab.common.errors import EvaluationFailed
from paretolab.common.util import platform

# What Windows adds to a program's name. Any server sends these along, as any client may need them.
WINDOWS_ENDINGS = (".com", ".exe", ".bat", ".cmd")


def command_line(
    words: Sequence[str], folders: Sequence[Path], path: str | None = None
) -> list[str] | str:
    """The command for `Popen`. Its program is looked for in the `folders`, then on the `path`."""
    program = _locate(words[0], folders, path)
    if platform.WINDOWS and program.lower().endswith((".bat", ".cmd")):
        return batch_line([program, *words[1:]])
    return [program, *words[1:]]


def _locate(program: str, folders: Sequence[Path], search_path: str | None) -> str:
    endings = (*WINDOWS_ENDINGS, "") if platform.WINDOWS else ("",)
    for folder, ending in itertools.product(folders, endings):
        if (path := folder / (program + ending)).is_file():
            return str(path)
    if found := shutil.which(program, path=search_path):
        return found
    raise EvaluationFailed(
        "exit",
        f"The program {program!r} is not on this PC's PATH. Install it, give its full path, "
        "or put it beside the problem's file.",
    )


def batch_line(words: Sequence[str]) -> str:
    """The line that runs a batch file, quoted so that cmd.exe takes no & or > for its own."""
    for word in words:
        if any(each in word for each in '"%\r\n'):
            raise EvaluationFailed(
                "exit",
                f"{word!r} cannot be passed to a batch file, where quotes, % and line breaks "
                "change the command. Pass it in a template.",
            )
    plain = [all(each.isalnum() or each in "+-._:/\\" for each in word) for word in words]
    quoted = [
        word if word and safe else f'"{word}"' for word, safe in zip(words, plain, strict=True)
    ]
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /v:off /s /c "{" ".join(quoted)}"'


def script_faults(words: Sequence[str], folder: Path) -> Iterator[str]:
    """What is wrong with the command's scripts. The system's own complaints mislead here."""
    if platform.WINDOWS:
        return
    for word in words:
        if not os.path.isfile(path := folder / word):  # noqa: PTH113  # False for a long argument
            continue
        with path.open("rb") as file:
            line = file.readline(200)
        is_run = word == words[0] and line.startswith(b"#!")
        if line.endswith(b"\r\n") and (is_run or word.endswith((".sh", ".bash"))):
            yield f"{word} has Windows line ends (CRLF), so it cannot run. Save it with LF ones."
        elif line.startswith(b"\xef\xbb\xbf#!") and word == words[0]:
            yield f"{word} starts with a byte-order mark, so it cannot run. Save it without."
        elif is_run and (named := os.fsdecode(line[2:]).split()) and not shutil.which(named[0]):
            yield f"{word} asks for {named[0]}, which this PC lacks. Mend its first line."
