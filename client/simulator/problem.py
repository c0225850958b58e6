"""Builds a `Problem` from a `problem.toml`. The program itself need not be installed."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from paretolab.client.dependencies import declared_files, with_siblings
from paretolab.client.simulator.config import BACKSLASH_ADVICE, read_program_file, read_variable
from paretolab.client.simulator.runner import STDERR, STDOUT, Program, surroundings
from paretolab.client.simulator.templates import Placeholders, written
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.variables import Domain
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.util import encoding

TEMPLATE_MEGABYTES = 64
SHELL_SIGNS = {"<", ">", ">>", "2>", "2>&1", "|", "&&"}


def load_program(path: Path) -> Problem:
    try:
        return _build(path.absolute())
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _build(path: Path) -> Problem:
    file, home = read_program_file(path), path.parent
    variables = {name: read_variable(name, entry) for name, entry in file.variables.items()}
    input, stdin, output = (
        _file_name(name) if name else None for name in (file.input, file.stdin, file.output)
    )
    command = [_argument(str(argument), home) for argument in file.command]
    templates = {name: _template(home / name) for name in _found(home, file.templates)}

    # What an earlier run by hand left beside the problem must never pass for a result.
    generated = {input, output, STDOUT, STDERR}
    mentioned = [name for name in (*command, stdin) if name and _is_beside(home, name)]
    listed = _found(home, [*file.files, *(name for name in mentioned if name not in generated)])
    # Python finds a script's imports in the script's own folder.
    needed = {
        each for name in listed for each in with_siblings((home / name).parent, [home / name])
    }
    files = sorted(
        {each.relative_to(home).as_posix() for each in needed} - generated - {*templates}
    )
    if input in templates:
        raise InputError(f"{input} is both a template and the JSON input. Remove the key 'input'.")
    if output in templates or (output and output == input):
        raise InputError(f"{output} is both read and written. Give the output another name.")
    if stdin and stdin not in (*files, *templates, input):
        raise InputError(f"stdin names {stdin!r}, which is no file, template or input. Check it.")

    samples = {name: [value] for name, value in surroundings(0, home).items()}
    samples |= {name: _samples(name, variable) for name, variable in variables.items()}
    placeholders = Placeholders(samples)
    texts = [("the command", argument) for argument in command] + list(templates.items())
    used = {name for where, each in texts for name in _checked(placeholders, each, where, samples)}
    if not input and (unused := [name for name in variables if name not in used]):
        raise InputError(
            f"The program never gets {unused[0]!r}. Put {{{unused[0]}}} in the command or in a "
            'template, or add input = "design.json".'
        )
    results = [*file.objectives, *file.constraints, *file.equalities]
    return Problem(
        Program(home, command, files, templates, placeholders, input, stdin, output, results),
        name=file.name or path.stem,
        variables=variables,
        objectives=file.objectives,
        constraints=file.constraints,
        equalities=file.equalities,
        tolerance=file.tolerance,
        files=sorted({*listed, *files, *templates}),
        keep_folders=file.keep_folders,
    )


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


def _argument(argument: str, home: Path) -> str:
    if argument in SHELL_SIGNS:
        raise InputError(
            f"No shell runs the command, so {argument!r} has no meaning in it. "
            "Use the keys 'stdin' and 'output', or put the steps in a script."
        )
    if " " not in argument and argument.strip():  # otherwise it may be a script or a separator
        _refuse_escapes(argument)
    return _portable(argument) if _is_beside(home, _portable(argument)) else argument


def _template(path: Path) -> str:
    """Bytes of a code page pass through unchanged, and lines end as they do on this PC."""
    content = encoding.read_bytes(path, TEMPLATE_MEGABYTES).removeprefix(codecs.BOM_UTF8)
    is_wide = b"\0" in content
    decoded = encoding.decode(content) if is_wide else content.decode("utf-8", "surrogateescape")
    return decoded.replace("\r\n", "\n")


def _samples(name: str, domain: Domain) -> list[object]:
    variable = domain.variable(name)
    return list(variable.labels) or [domain.to_external(variable.lower)]


def _checked(
    placeholders: Placeholders, content: str, where: str, samples: Mapping[str, list[object]]
) -> Iterator[str]:
    for name, layout in placeholders.used_in(content, where):
        for value in samples[name]:
            try:
                written(value, layout)
            except ValueError:
                raise InputError(
                    f"In {where}: the format in {{{name}:{layout}}} does not suit {value!r}. "
                    "Use one of Python's, such as 10.4f, 5d or >8."
                ) from None
        yield name
