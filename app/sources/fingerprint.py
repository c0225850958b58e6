"""Tells whether a problem is known to be identical to the one that gave some stored results.

A fingerprint has a digest for each part of the problem, under the words by which a user knows it.
A file that travels goes by its name.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import astuple

from paretolab.common import caps
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.protocol.messages import Manifest
from paretolab.common.simulator.problem import ProgramProblem
from paretolab.server.storage.run_header import RunCode
from paretolab.sources.digests import UNKNOWN, FunctionDigests, digest_of_value

# The names of a fingerprint's parts, or how they begin.
FUNCTION = "the function"
VALUE = "the function's value "
VARIABLE = "the environment variable "
NAMED_FILE = "the file "  # that does not travel. The function may read it, or write it
SCRIPT = "the script"  # that made a pickled function. It may just have a larger budget now
PACKAGES = "the packages that it names"
CONSTANTS = "the constants"
DERIVED = "the derived values"
LARGEST_FILE_BYTES = 50 * caps.MEGABYTE  # a larger one goes by its size and its time


@dataclass(frozen=True)
class Changes:
    """How a problem differs from an earlier one, as far as that can be told without evaluating."""

    parts: list[str]  # that have certainly changed, though the results may be the same
    is_identical: bool


def fingerprint_of(problem: Problem, homes: Sequence[Path]) -> dict[str, str]:
    """The parts besides the files that travel. The problem's folder is the first of `homes`."""
    spec = problem.spec
    parts = _parts_of_function(problem, homes)
    if spec.constants or spec.cases:
        parts[CONSTANTS] = digest_of_value((spec.constants, [astuple(each) for each in spec.cases]))
    if spec.derived:
        parts[DERIVED] = digest_of_value(spec.derived)
    return parts


def _parts_of_function(problem: Problem, homes: Sequence[Path]) -> dict[str, str]:
    if isinstance(problem, ProgramProblem):
        commands = problem.function.commands
        programs = [shutil.which(command[0]) or "" for command in commands]
        words = [word for command in commands for word in command]
        scripts = map(str, problem.function.setup.paths())
        return _named_files(filter(os.path.isabs, [*programs, *words, *scripts]), homes)
    # Choices that are objects are the user's code and data too. Plain ones are in the spec.
    choices = [getattr(domain, "choices", ()) for domain in problem.variables.values()]
    objects = [
        each for each in choices if not all(isinstance(one, str | int | float) for one in each)
    ]
    digests = FunctionDigests((problem.function, objects), [str(home) for home in homes])
    parts = {FUNCTION: digests.own}
    parts |= {VALUE + name: digest for name, digest in digests.by_name.items()}
    for text in digests.texts:
        if re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII) and text in os.environ:
            parts[VARIABLE + text] = digest_of_value(os.environ[text])
    return parts | _named_files(digests.texts, homes)


def packages_part(manifest: Manifest) -> dict[str, str]:
    """The part for the packages that a problem names, if it names any. A branch may have moved."""
    if not manifest.requires:
        return {}
    return {PACKAGES: UNKNOWN if manifest.fetch_id else digest_of_value(sorted(manifest.requires))}


def _named_files(texts: Iterable[str], homes: Sequence[Path]) -> dict[str, str]:
    parts = {}
    for text in texts:
        with contextlib.suppress(OSError, ValueError):
            path = homes[0] / text
            facts = path.stat()
            if not path.is_file() or not facts.st_size:
                continue
            names = (path.relative_to(home) for home in homes if path.is_relative_to(home))
            part = NAMED_FILE + next(names, path).as_posix()
            if facts.st_size < LARGEST_FILE_BYTES:
                parts[part] = digest_of_file(path)
            else:
                parts[part] = digest_of_value((facts.st_size, facts.st_mtime_ns))
    return parts


def identity_of(fingerprint: Mapping[str, str]) -> str:
    """One digest for all of a fingerprint's parts. It is empty if any is not known."""
    if not fingerprint or UNKNOWN in fingerprint.values():
        return ""
    return digest_of_value(sorted(fingerprint.items()))


def changed_by_running(before: Mapping[str, str], after: Mapping[str, str]) -> dict[str, str]:
    """The parts that a run has itself changed, such as a counter or a log, as they are now."""
    may_change = (part for part in after if part.startswith((FUNCTION, NAMED_FILE)))
    return {part: after[part] for part in may_change if after[part] != before.get(part)}


def changes_since(earlier: RunCode, now: Mapping[str, str]) -> Changes:
    """Compare a fingerprint with that of an earlier run."""
    before = earlier.fingerprint
    at_end = earlier.fingerprint_at_end
    changed = []
    is_identical = True
    for part in sorted(before.keys() | now.keys()):
        old = before.get(part)
        new = now.get(part)
        is_same = new != UNKNOWN and new in (old, at_end.get(part, old))
        # A file that comes, goes or changes as the function runs is one that it writes.
        is_written = part.startswith(NAMED_FILE) and (part in at_end or not (old and new))
        if is_same or is_written:
            continue
        is_identical = False
        are_comparable = bool(old and new and UNKNOWN not in (old, new))
        if are_comparable and part not in at_end and part != SCRIPT:
            changed.append(part)
    if any(part.endswith(".py") for part in changed):  # which says where the function differs
        changed = [part for part in changed if part != FUNCTION]
    return Changes(changed, is_identical)


def with_surroundings(stored: Mapping[str, str], now: Mapping[str, str]) -> dict[str, str]:
    """The fingerprint of a stored pickle: as it was, but for the variables and files around it."""
    outside = (VARIABLE, NAMED_FILE)
    inside = {part: digest for part, digest in stored.items() if not part.startswith(outside)}
    return inside | {part: digest for part, digest in now.items() if part.startswith(outside)}
