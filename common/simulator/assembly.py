"""Makes a `Program` of a `problem.toml`: its commands, the files that it needs, and its outputs."""

import contextlib
import dataclasses
import itertools
import os
import posixpath
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePosixPath

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.dependencies import declared_files, with_imports
from paretolab.common.errors import InputError
from paretolab.common.problem.expressions import Expression, names_behind, plain_name, terms_in
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.result_columns import NAME_LIKE, expression_in
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables.measured_file import read_measured_file
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.record import DataPoints
from paretolab.common.simulator.commands import WINDOWS_ENDINGS
from paretolab.common.simulator.config import (
    BACKSLASH_ADVICE,
    ProgramFile,
    read_measured_entry,
    read_output,
)
from paretolab.common.simulator.input_files import InputFiles
from paretolab.common.simulator.outputs.entry import OutputEntry
from paretolab.common.simulator.outputs.reader import STDERR, STDOUT, OutputReader
from paretolab.common.simulator.read_function import ReadFunction, file_and_function
from paretolab.common.simulator.runner import Program
from paretolab.common.simulator.setup_script import SetupScript
from paretolab.common.simulator.templates import Placeholders, Template, read_marks

SHELL_SIGNS = {"<", ">", ">>", "2>", "2>&1", "|", "&&"}


def assemble(
    file: ProgramFile, home: Path, spec: Spec, samples: Mapping[str, list[object]]
) -> Program:
    """The file's program. `spec` has the inputs and arrays, and `samples` some inputs' values."""
    input, stdin = (_file_name(name) if name else None for name in (file.input, file.stdin))
    cwd = _file_name(file.cwd) if _portable(file.cwd) != "." else "."
    placeholders = Placeholders(samples, read_marks(file.placeholders))
    words = {
        name: [*map(str, each)] if name in spec.inputs.names else []
        for name, each in samples.items()
    }
    decks = [name for name in _found(home, file.templates) if (home / name).is_file()]
    templates = {name: Template.read(home / name, words, placeholders.marks) for name in decks}
    measured = spec.vocabulary.measured
    vocabulary = spec.inputs.vocabulary
    vocabulary = dataclasses.replace(
        vocabulary, names={*vocabulary.names, *measured}, measured=measured
    )
    outputs = OutputReader(_entries(file, home, spec), vocabulary, [*decks, input])
    commands = [[_argument(str(word), home, cwd) for word in command] for command in file.commands]

    # What an earlier run by hand left beside the problem must never pass for a result.
    generated = {input, *outputs.files, STDOUT, STDERR}
    pairs = (pair for command in commands[:-1] for pair in itertools.pairwise(command))
    generated |= {_from(cwd, name) for option, name in pairs if option in ("-o", "--output")}
    if cwd != ".":
        commands = [
            [_seen_from(cwd, word, home, generated - {input}, input) for word in each]
            for each in commands
        ]
    named = [*itertools.chain(*commands)]
    named += [_portable(each[0] + ending) for each in commands for ending in WINDOWS_ENDINGS]
    paths = [*(_from(cwd, name) for name in named), stdin]
    mentioned = [
        name for name in paths if name and name not in generated and _is_beside(home, name)
    ]
    listed = _found(home, [*file.files, *mentioned])
    # Python finds a script's imports in the script's own folder.
    needed = {
        each for name in listed for each in with_imports([(home / name).parent], [home / name])
    }
    names = {each.relative_to(home).as_posix() for each in needed if each.is_relative_to(home)}
    emptied = {str(PurePosixPath(name).parent) for name in names & generated if name} - {"."}
    folders = sorted({name for name in names if (home / name).is_dir()} | emptied)
    files = sorted(names - generated - {*templates, *folders})
    if input in templates:
        raise InputError(f"{input} is both a template and the JSON input. Remove the key 'input'.")
    for output in outputs.files:
        if output in templates or output == input:
            raise InputError(f"{output} is both read and written. Give the output another name.")
    if stdin and stdin not in (*files, *templates, input):
        raise InputError(f"stdin names {stdin!r}, which is no file, template or input. Check it.")
    return Program(
        commands=[[*map(placeholders.from_braces, command)] for command in commands],
        setup=SetupScript(setup_scripts(file), home),
        cwd=cwd,
        inputs=InputFiles(home, files),
        folders=folders,
        templates=templates,
        placeholders=placeholders,
        input=input,
        stdin=stdin,
        outputs=outputs,
        read=_read_function(file, home, outputs.entries),
        exit_codes=file.exit_codes,
        fail_if=file.fail_if,
        env={
            name: placeholders.from_braces(str(value).replace(f"${{{name}}}", f"${name}"))
            for name, value in file.env.items()
        },
        cores=file.cores,
        keep_folders=file.keep_folders,
    )


def _read_function(
    file: ProgramFile, home: Path, entries: Mapping[str, OutputEntry]
) -> ReadFunction | None:
    if not file.read:
        return None
    name, function = file_and_function(file.read)
    placed = [key for key, entry in file.outputs.items() if entry.keys() - {"unit"}]
    return ReadFunction(home / _file_name(name), function, entries, placed)


def setup_scripts(file: ProgramFile) -> list[str]:
    """The scripts under `setup`, for every system."""
    scripts = [file.setup] if isinstance(file.setup, str) else file.setup
    for name in scripts:
        _refuse_escapes(name)
    return [name.replace("\\", "/") for name in scripts if name]


def files_besides_inputs(file: ProgramFile, home: Path) -> list[str]:
    """What travels with the problem, though no evaluation gets a copy."""
    beside = [_portable(name) for name in setup_scripts(file) if _is_beside(home, _portable(name))]
    beside += [_file_name(read_measured_entry(*each).file) for each in file.measured.items()]
    if file.candidates:
        beside.append(_file_name(file.candidates))
    if file.read:
        beside.append(_file_name(file_and_function(file.read)[0]))
    return beside


def measured_in(file: ProgramFile, home: Path) -> dict[str, DataPoints]:
    """The curves and arrays under [measured]."""
    caps.require_between("The number of measured curves", len(file.measured), 0, caps.ARRAYS)
    measured = {}
    for name, keys in file.measured.items():
        entry = read_measured_entry(name, keys)
        if name in file.outputs:
            raise InputError(
                f"The name {name!r} is used twice, under [measured] and [outputs]. Rename one."
            )
        try:
            measured[name] = read_measured_file(home / _file_name(entry.file), entry)
        except InputError as error:
            raise InputError(f"Measured {name!r}: {error}") from None
    return measured


def _from(cwd: str, word: str) -> str:
    """The path from the evaluation's folder that a command's word would be."""
    if word.startswith("{folder}/"):
        return word.removeprefix("{folder}/")
    return word if cwd == "." else posixpath.normpath(f"{cwd}/{word}")


def _seen_from(
    cwd: str, word: str, home: Path, written: Collection[str | None], input: str | None
) -> str:
    """A word that names one of the problem's files by its own path, as the path from `cwd`."""
    is_own = word == input or (_is_beside(home, word) and word not in written)
    if not is_own or _is_beside(home, _from(cwd, word)) or _from(cwd, word) in written:
        return word
    return posixpath.relpath(f"/{word}", f"/{cwd}")


def _entries(file: ProgramFile, home: Path, spec: Spec) -> dict[str, OutputEntry]:
    """The entries under [outputs], and others for what objectives and constraints name."""
    caps.require_between("The number of outputs", len(file.outputs), 0, caps.OUTPUTS)
    entries = {name: read_output(name, entry) for name, entry in file.outputs.items()}
    if twice := entries.keys() & spec.inputs.derived:
        raise InputError(
            f"The name {min(twice)!r} is used twice, under [derived] and [outputs]. Rename one."
        )
    cases = [case.name for case in spec.cases]
    given = {*spec.inputs.names, *spec.inputs.arrays, *spec.vocabulary.measured}
    named = _named_results(file, home, spec)
    for name in [each for text in named for each in _read_for(text, file, home, spec)]:
        if name not in given and name not in entries:
            entries.setdefault(plain_name(name, cases), OutputEntry())
    if file.read:  # which may return what only an expression names
        for text in [each.expression for each in entries.values() if each.expression]:
            with contextlib.suppress(InputError):  # the outputs' reader says what is wrong
                vocabulary = spec.vocabulary_for([text], entries)
                names = Expression(text, vocabulary).names
                terms = terms_in({*names} - {*entries}, vocabulary)
                names = [each for name in names for each in names_behind(name, terms)]
                entries |= {n: OutputEntry() for n in names if n not in {*entries, *given}}
    for name, entry in entries.items():
        if entry.expression is None:
            entries[name] = replace(entry, file=_file_name(entry.file or file.output or STDOUT))
    return entries


def _read_for(name: str, file: ProgramFile, home: Path, spec: Spec) -> list[str]:
    """What is read for a name: the results in it if it is a term, or else that name itself."""
    vocabulary = spec.vocabulary_for([name], file.outputs)
    plain, _ = vocabulary.case_of(name)
    terms = terms_in([plain], vocabulary)
    if not terms or plain in file.outputs or _is_key_in_script(file, home, plain):
        return [name]
    names = names_behind(plain, terms)
    results = [each for each in names if each not in vocabulary.measured]
    for each in results:
        keys = file.outputs.get(each, {}).keys()
        if keys & {"column", "pattern"} and not keys & {"over", "over_unit", "reduce"}:
            raise InputError(
                f"{plain} works on arrays, but {each} is read as one number, the last. Give that "
                'output over = "its axis" or reduce = "none", or reduce = "last" if you mean it.'
            )
    if file.read or any(each in file.outputs or each in vocabulary.measured for each in names):
        return results
    return [name]  # the program may well print `max(stress) = 250`


def _named_results(file: ProgramFile, home: Path, spec: Spec) -> Iterator[str]:
    inputs = spec.inputs
    cases = [case.name for case in spec.cases]
    results = [*file.outputs]
    for text in file.objectives:
        formula = None
        if text not in file.outputs and not _is_key_in_script(file, home, text):
            formula = expression_in(text, spec.vocabulary_for([text], file.outputs))
        if formula and not formula.is_a_name and NAME_LIKE.fullmatch(text):
            named = {plain_name(name, cases) for name in formula.names if name not in inputs.names}
            if not (named and named <= file.outputs.keys()):
                formula = None
        if formula:
            yield from formula.names
        else:
            results.append(text)
            yield text
    for text in (*file.equalities, *file.constraints):
        if not Limit.is_meant(text) or text in file.outputs or _is_key_in_script(file, home, text):
            yield text
        elif text not in file.equalities:  # which declaring the problem refuses
            try:
                yield from Limit(text, spec.vocabulary_for([text], results)).names
            except InputError as error:
                raise InputError(f"The limit {text[:100]!r}: {error}") from None


def _is_key_in_script(file: ProgramFile, home: Path, text: str) -> bool:
    """Whether a script has this very text in quotes, as the key of its JSON."""
    words = [str(word) for command in file.commands for word in command]
    named = [*words, file_and_function(file.read)[0]] if file.read else words
    scripts = [home / word for word in named if _is_beside(home, word)]
    for path in (path for path in scripts if path.stat().st_size < caps.MEGABYTE):
        with contextlib.suppress(OSError):
            words.append(path.read_text(encoding="utf-8", errors="replace"))
    return any(re.search(rf"[\"']{re.escape(text)}\\?[\"']\s*[:\]]", word) for word in words)


def _refuse_escapes(name: str) -> None:
    """Valid TOML reads "data\\table.csv" as having a tab in it."""
    if re.search(r"[\x00-\x1f]", name):
        raise InputError(f"{name!r} has a control character in it. {BACKSLASH_ADVICE}")


def _portable(name: str) -> str:
    return str(PurePosixPath(name.replace("\\", "/")))


def _file_name(name: str) -> str:
    _refuse_escapes(name)
    path_inside(Path(), name)
    return _portable(name)


def _found(home: Path, patterns: list[str]) -> list[str]:
    for pattern in patterns:
        _refuse_escapes(pattern)
    return sorted(path.relative_to(home).as_posix() for path in declared_files(home, patterns))


def _is_beside(home: Path, name: str) -> bool:
    try:
        return os.path.isfile(path_inside(home, name))  # noqa: PTH113  # False for a long argument
    except InputError:
        return False


def _argument(argument: str, home: Path, cwd: str) -> str:
    if argument in SHELL_SIGNS:
        raise InputError(
            f"No shell runs the command, so {argument!r} has no meaning in it. "
            "Use the keys 'stdin' and 'output', or put the steps in a script."
        )
    if " " not in argument and argument.strip():  # otherwise it may be a script or a separator
        _refuse_escapes(argument)
    path = _portable(argument)
    return path if _is_beside(home, path) or _is_beside(home, _from(cwd, path)) else argument
