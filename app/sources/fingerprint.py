"""Notices that a problem differs from the one that gave some stored results.

A fingerprint has a digest for each part of the problem, under the words by which a user knows it.
A file that travels goes by its name. Equal fingerprints prove nothing, since a function may read
anything. A difference only calls for a larger check.
"""

import contextlib
import hashlib
import os
import shutil
import types
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import astuple

from paretolab.common import caps
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.protocol.messages import Manifest
from paretolab.common.simulator.problem import ProgramProblem
from paretolab.sources.pickle_digest import PickleDigest, by_value

UNKNOWN = "?"  # the digest of what cannot be read, which equals nothing
# The names of a fingerprint's parts, or how they begin.
BUILT_IN = "the built-in problem's name"
PACKAGES = "the packages that it names"
CONSTANTS = "the constants"
DERIVED = "the derived values"
EXECUTABLE = "the file "  # a program or a set-up script that does not travel
CODE = "the function's code"  # as it is pickled
# These may differ although the problem is the same.
ARGUMENT = "the command's file "  # which the program may write
SCRIPT = "the script"  # that made a pickled function. It may just have a larger budget now
PICKLE = "the pickle"  # with the values that the function holds, its counters among them
# Parts that only earlier versions took, and parts that they did not take.
_DROPPED = ("the function", "the environment variable ", "the built-in problem", EXECUTABLE)
_ADDED = (BUILT_IN, PICKLE)
LARGEST_FILE_BYTES = 50 * caps.MEGABYTE  # a larger one goes by its size and its time


@dataclass(frozen=True)
class Changes:
    """How a problem differs from an earlier one, as far as that can be told without evaluating."""

    parts: list[str]  # that have certainly changed, though the results may be the same
    doubts: list[str]  # the other parts that are not known to be the same

    @property
    def are_seen(self) -> bool:
        """Whether any part differs, or may."""
        return bool(self.parts or self.doubts)

    @property
    def are_of_the_user(self) -> bool:
        """Whether more differs than a pickle, which merely calling the function can change."""
        return bool(self.parts or {*self.doubts} - {PICKLE, CODE})


def digest_of_value(value: object) -> str:
    """The digest of plain values, whose text is the same in every process."""
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:32]


def declared_parts(problem: Problem, manifest: Manifest, homes: Sequence[Path]) -> dict[str, str]:
    """The constants, the packages and a program's own files. Paths count from the `homes`."""
    spec = problem.spec
    parts = {}
    if spec.constants or spec.cases:
        parts[CONSTANTS] = digest_of_value((spec.constants, [astuple(each) for each in spec.cases]))
    if spec.derived:
        parts[DERIVED] = digest_of_value(spec.derived)
    if manifest.fetch_id:  # a branch may have moved
        parts[PACKAGES] = UNKNOWN
    elif manifest.requires:
        parts[PACKAGES] = digest_of_value(sorted(manifest.requires))
    if isinstance(problem, ProgramProblem):
        commands = problem.function.commands
        programs = [shutil.which(command[0]) or "" for command in commands]
        scripts = map(str, problem.function.setup.paths())
        arguments = [word for command in commands for word in command[1:]]
        parts |= _files_named(EXECUTABLE, [*programs, *scripts], homes)
        parts |= _files_named(ARGUMENT, arguments, homes)
    return parts


def _files_named(kind: str, texts: Iterable[str], homes: Sequence[Path]) -> dict[str, str]:
    parts = {}
    for path in map(Path, filter(os.path.isabs, texts)):
        with contextlib.suppress(OSError, ValueError):
            facts = path.stat()
            if not path.is_file() or not facts.st_size:
                continue
            names = (path.relative_to(home) for home in homes if path.is_relative_to(home))
            part = kind + next(names, path).as_posix()
            if facts.st_size < LARGEST_FILE_BYTES:
                parts[part] = digest_of_file(path)
            else:
                parts[part] = digest_of_value((facts.st_size, facts.st_mtime_ns))
    return parts


def pickled_parts(
    problem: Problem, homes: Sequence[Path], module: types.ModuleType | None, set_up: object = ()
) -> dict[str, str]:
    """The parts for a function in this module, with what its script has `set_up` in others."""
    # Choices that are objects are the user's code and data too. Plain ones are in the spec.
    choices = [getattr(domain, "choices", ()) for domain in problem.variables.values()]
    objects = [
        each for each in choices if not all(isinstance(one, str | int | float) for one in each)
    ]
    with by_value(module):
        function = PickleDigest((problem.function, objects), homes)
        around = PickleDigest(set_up, homes)
    return {
        CODE: digest_of_value(sorted({PickleDigest(each).digest for each in function.code})),
        PICKLE: digest_of_value((function.digest, around.digest)),
    }


def identity_of(fingerprint: Mapping[str, str]) -> str:
    """One digest for all of a fingerprint's parts."""
    return digest_of_value(sorted(fingerprint.items()))


def changes_since(before: Mapping[str, str], now: Mapping[str, str]) -> Changes:
    """Compare a fingerprint with that of an earlier run."""
    changes = Changes([], [])
    for part in sorted(before.keys() | now.keys()):
        digests = {before.get(part, UNKNOWN), now.get(part, UNKNOWN)}
        is_same = len(digests) == 1 and UNKNOWN not in digests
        is_dropped = part not in now and part.startswith(_DROPPED)
        is_added = part not in before and part in _ADDED
        if is_same or is_dropped or is_added:
            continue
        is_certain = UNKNOWN not in digests and not part.startswith((ARGUMENT, SCRIPT, PICKLE))
        (changes.parts if is_certain else changes.doubts).append(part)
    return changes
