"""Builds a `Problem` from a `problem.toml`. The program itself need not be installed."""

import contextlib
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.dependencies import declared_files, with_imports
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.expressions import Limit
from paretolab.common.problem.outputs import arranged
from paretolab.common.problem.validation import stored_designs
from paretolab.common.problem.variables import Variable
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.simulator.commands import WINDOWS_ENDINGS
from paretolab.common.simulator.config import (
    BACKSLASH_ADVICE,
    ProgramFile,
    read_output,
    read_program_file,
    read_variable,
)
from paretolab.common.simulator.formats import Rounding, check_format, require_steps_written
from paretolab.common.simulator.inputs import Inputs
from paretolab.common.simulator.outputs.reader import STDERR, STDOUT, OutputEntry, OutputReader
from paretolab.common.simulator.runner import Program, surroundings
from paretolab.common.simulator.templates import Placeholders, Template, read_marks
from paretolab.common.util.arrays import Floats

SHELL_SIGNS = {"<", ">", ">>", "2>", "2>&1", "|", "&&"}


class ProgramProblem(Problem):
    """A problem whose function runs an external program."""

    function: Program
    roundings: dict[int, Rounding]  # by column

    def _is_result_name(self, text: str, could_be_limit: bool) -> bool:
        return text in self.function.outputs.entries

    def derive_results(self, recorded: dict[str, Floats]) -> dict[str, Floats]:
        values = dict(recorded)
        for name, expression in self.function.outputs.expressions.items():
            if values.keys() >= {*expression.names}:
                values[name] = expression(values)
            elif (values.keys() - self.variables.keys()) & {*expression.names}:
                values.pop(name, None)  # it has gained an input, so it is not what was recorded
        return values

    def is_infeasible(self, design: dict[str, object], results: dict[str, float]) -> bool:
        """Whether these results already violate a constraint."""
        X = stored_designs(self.variables, [list(design.values())])[0]
        excess = self.spec.excess(self.spec.split(arranged(dict(results), self.spec, X))[1])
        return bool(((excess > 0) & np.isfinite(excess)).any())

    def as_evaluated(self, X: Floats) -> Floats:
        rounded = X.copy()
        for column, rounding in self.roundings.items():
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
    variables = [domain.variable(name) for name, domain in domains.items()]
    samples = {name: [value] for name, value in surroundings(0, home, file.cores).items()}
    samples |= {each.name: [*(each.labels or each.ends)] for each in variables}
    program = _program(file, home, samples, _outputs(file, home, variables))
    texts = [("the command", argument) for command in program.commands for argument in command]
    texts += [("env", text) for text in program.env.values()]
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
            f"The program never gets {unused[0]!r}. Put {program.placeholders.spelt(unused[0])} "
            'in the command or in a template, or add input = "design.json".'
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
        outputs=list(file.outputs),
        units={name: each.unit for name, each in program.outputs.entries.items()},
        cores=file.cores,
        seats=file.seats,
        memory=file.memory,
        keep=file.keep,
    )
    program.is_infeasible, problem.declared_timeout = problem.is_infeasible, file.timeout
    for variable in variables:
        require_steps_written(variable, layouts[variable.name])
    problem.roundings = {
        column: Rounding(variable, layouts[variable.name])
        for column, variable in enumerate(problem.spec.variables)
        if variable.domain.numeric and not variable.steps
    }
    for column, rounding in problem.roundings.items():
        name = problem.spec.names[column]
        warnings += [
            f"{{{name}:{layout}}} rounds more than another placeholder for {name}, whose value the "
            "results show. If the solver reads this one, give both the same format."
            for layout in rounding.coarser
        ]
    problem.loading_warnings = tuple(warnings)
    return problem


def _outputs(file: ProgramFile, home: Path, variables: list[Variable]) -> OutputReader:
    """Those under [outputs], and the other results that objectives and constraints name."""
    caps.require_between("The number of outputs", len(file.outputs), 0, caps.OUTPUTS)
    entries = {name: read_output(name, entry) for name, entry in file.outputs.items()}
    are_numbers = {variable.name: variable.has_numbers for variable in variables}
    names = [*file.objectives]
    for text in (*file.equalities, *file.constraints):
        if not Limit.is_meant(text) or text in entries or _is_key_in_script(file, home, text):
            names.append(text)
            continue
        if text in file.equalities:  # which declaring the problem refuses
            continue
        try:
            named = Limit(text, [*are_numbers, *entries, *file.objectives]).names
        except InputError as error:
            raise InputError(f"The limit {text[:100]!r}: {error}") from None
        names += [name for name in named if name not in are_numbers]
    entries |= {name: OutputEntry() for name in names if name not in entries}
    for name, entry in entries.items():
        if entry.expression is None:
            entries[name] = replace(entry, file=_file_name(entry.file or file.output or STDOUT))
    return OutputReader(entries, are_numbers)


def _is_key_in_script(file: ProgramFile, home: Path, text: str) -> bool:
    """Whether a script has this very text in quotes, as the key of its JSON."""
    words = [str(word) for command in file.commands for word in command]
    scripts = [home / word for word in words if _is_beside(home, word)]
    for path in (path for path in scripts if path.stat().st_size < caps.MEGABYTE):
        with contextlib.suppress(OSError):
            words.append(path.read_text(encoding="utf-8", errors="replace"))
    return any(re.search(rf"[\"']{re.escape(text)}\\?[\"']\s*[:\]]", word) for word in words)


def _program(
    file: ProgramFile, home: Path, samples: Mapping[str, list[object]], outputs: OutputReader
) -> Program:
    input, stdin = (_file_name(name) if name else None for name in (file.input, file.stdin))
    placeholders = Placeholders(samples, read_marks(file.placeholders))
    commands = [
        [placeholders.from_braces(_argument(str(argument), home)) for argument in command]
        for command in file.commands
    ]
    words = {
        name: [*map(str, each)] if name in file.variables else [] for name, each in samples.items()
    }
    decks = [name for name in _found(home, file.templates) if (home / name).is_file()]
    templates = {name: Template.read(home / name, words, placeholders.marks) for name in decks}

    # What an earlier run by hand left beside the problem must never pass for a result.
    generated = {input, *outputs.files, STDOUT, STDERR}
    pairs = (pair for command in commands[:-1] for pair in itertools.pairwise(command))
    generated |= {name for option, name in pairs if option in ("-o", "--output")}
    named = [*itertools.chain(*commands), stdin]
    named += [_portable(each[0] + ending) for each in commands for ending in WINDOWS_ENDINGS]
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
    for output in {*outputs.files} & {*templates, input}:
        raise InputError(f"{output} is both read and written. Give the output another name.")
    if stdin and stdin not in (*files, *templates, input):
        raise InputError(f"stdin names {stdin!r}, which is no file, template or input. Check it.")
    return Program(
        commands=commands,
        inputs=Inputs(home, files),
        folders=folders,
        templates=templates,
        placeholders=placeholders,
        input=input,
        stdin=stdin,
        outputs=outputs,
        exit_codes=file.exit_codes,
        fail_if=file.fail_if,
        env={
            name: placeholders.from_braces(str(value).replace(f"${{{name}}}", f"${name}"))
            for name, value in file.env.items()
        },
        cores=file.cores,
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
