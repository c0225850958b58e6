"""Builds a `Problem` from a `problem.toml`. The program itself need not be installed."""

import os
import re
from pathlib import Path, PurePosixPath

from paretolab.client.dependencies import declared_files, with_imports
from paretolab.client.simulator.commands import WINDOWS_ENDINGS
from paretolab.client.simulator.config import (
    BACKSLASH_ADVICE,
    ProgramFile,
    read_program_file,
    read_units,
    read_variable,
)
from paretolab.client.simulator.formats import Rounding, check_format
from paretolab.client.simulator.inputs import Inputs
from paretolab.client.simulator.runner import STDERR, STDOUT, Program, surroundings
from paretolab.client.simulator.templates import Placeholders, Template
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.variables import Variable
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.util.arrays import Floats

SHELL_SIGNS = {"<", ">", ">>", "2>", "2>&1", "|", "&&"}


class ProgramProblem(Problem):
    _roundings: dict[int, Rounding]  # by column

    def _as_evaluated(self, X: Floats) -> Floats:
        rounded = X.copy()
        for column, rounding in self._roundings.items():
            rounded[:, column] = [rounding(stored) for stored in X[:, column].tolist()]
        return rounded


def load_program(path: Path) -> Problem:
    try:
        return _build(path.absolute())
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _build(path: Path) -> Problem:
    file, home = read_program_file(path), path.parent
    domains = {name: read_variable(name, entry) for name, entry in file.variables.items()}
    samples = {name: [value] for name, value in surroundings(0, home).items()}
    samples |= {name: _samples(domain.variable(name)) for name, domain in domains.items()}
    program = _program(file, home, samples)
    texts = [("the command", argument) for argument in program.command]
    texts += [(name, template.text) for name, template in program.templates.items()]
    layouts: dict[str, set[str]] = {name: {""} if program.input else set() for name in samples}
    warnings = []
    for where, text in texts:
        for name, layout in dict.fromkeys(program.placeholders.used_in(text, where)):
            layouts[name].add(layout)
            are_choices = name in domains and not domains[name].numeric
            try:
                faults = check_format(name, layout, samples[name], are_choices)
                warnings += [f"In {where}: {fault}" for fault in faults]
            except InputError as error:
                raise InputError(f"In {where}: {error}") from None
    if unused := [name for name in domains if not layouts[name]]:
        raise InputError(
            f"The program never gets {unused[0]!r}. Put {{{unused[0]}}} in the command or in a "
            'template, or add input = "design.json".'
        )
    problem = ProgramProblem(
        program,
        name=file.name or path.stem,
        variables=domains,
        objectives=file.objectives,
        constraints=file.constraints,
        equalities=file.equalities,
        tolerance=file.tolerance,
        files=sorted({*program.inputs.names, *program.folders, *program.templates}),
        keep_folders=file.keep_folders,
    )
    problem._roundings = {
        column: Rounding(variable, layouts[variable.name])
        for column, variable in enumerate(problem.spec.variables)
        if variable.domain.numeric
    }
    for column, rounding in problem._roundings.items():
        name = problem.spec.names[column]
        warnings += [
            f"{{{name}:{layout}}} rounds more than another placeholder for {name}, whose value the "
            "results show. If the solver reads this one, give both the same format."
            for layout in rounding.coarser
        ]
    problem._warnings = tuple(warnings)
    return problem


def _program(file: ProgramFile, home: Path, samples: dict[str, list[object]]) -> Program:
    input, stdin, output = (
        _file_name(name) if name else None for name in (file.input, file.stdin, file.output)
    )
    command = [_argument(str(argument), home) for argument in file.command]
    words = {
        name: [*map(str, each)] if name in file.variables else [] for name, each in samples.items()
    }
    decks = [name for name in _found(home, file.templates) if (home / name).is_file()]
    templates = {name: Template.read(home / name, words) for name in decks}

    # What an earlier run by hand left beside the problem must never pass for a result.
    generated = {input, output, STDOUT, STDERR}
    named = [*command, stdin, *(_portable(command[0] + ending) for ending in WINDOWS_ENDINGS)]
    mentioned = [
        name for name in named if name and name not in generated and _is_beside(home, name)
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
    if output in templates or (output and output == input):
        raise InputError(f"{output} is both read and written. Give the output another name.")
    if stdin and stdin not in (*files, *templates, input):
        raise InputError(f"stdin names {stdin!r}, which is no file, template or input. Check it.")
    return Program(
        command=command,
        inputs=Inputs(home, files),
        folders=folders,
        templates=templates,
        placeholders=Placeholders(samples),
        input=input,
        stdin=stdin,
        output=output,
        units=read_units(file),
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


def _samples(variable: Variable) -> list[object]:
    return [*variable.labels] or [
        *map(variable.domain.to_external, (variable.lower, variable.upper))
    ]
