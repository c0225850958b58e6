"""Checks that a program gets each variable and constant, and in formats that suit them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.problem.arguments import further_arguments, names_in_use
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.simulator.formats import check_format, values_between
from paretolab.common.simulator.runner import Program, surroundings
from paretolab.common.simulator.templates import BRACES

OTHER_MARKS = 'set placeholders = "<< >>"'


def sample_values(spec: Spec, home: Path, cores: int) -> dict[str, list[object]]:
    """For each placeholder, its bounds or choices, or what it is at the bounds in every case."""
    case = spec.cases[0].name if spec.cases else None
    samples = {name: [value] for name, value in surroundings(0, home, cores, case).items()}
    space = Space(spec.variables)
    further = dict[str, list[object]]()
    for call_spec in spec.call_specs:
        for design in (space.lower, space.upper):
            for name, value in further_arguments(call_spec, design, fills_inactive=True).items():
                further.setdefault(name, []).append(value)
    for name in spec.inputs.whole & spec.inputs.derived.keys():  # 1 // 0 is no whole number
        further[name] = [int(x) if np.isfinite(x) else 0 for x in np.array(further[name], float)]
    values = {each.name: [*(each.labels or each.ends)] for each in spec.variables}
    orders = {name: values[spec.inputs.arrays[name][0]] for name in spec.inputs.orders}
    return samples | further | values | orders


class PlaceholderUse:
    """The formats with which each placeholder is written, and what is odd about any."""

    def __init__(self, program: Program, spec: Spec, samples: Mapping[str, list[object]]) -> None:
        self._program = program
        self._inputs = spec.inputs
        self._texts = [("the command", word) for command in program.commands for word in command]
        self._texts += [("env", text) for text in program.env.values()]
        self._texts += [(name, template.text) for name, template in program.templates.items()]
        self.layouts: dict[str, set[str]] = {
            name: {""} if program.input else set() for name in samples
        }
        self.warnings: list[str] = []
        choices = {each.name for each in spec.variables if each.labels}
        choices.update(self._inputs.vocabulary.constants, self._inputs.orders)
        tried = dict(samples)
        for each in spec.variables:
            if not each.domain.discrete:
                tried[each.name] = [*samples[each.name], *values_between(each.lower, each.upper)]
        for where, text in self._texts:
            for name, layout in dict.fromkeys(program.placeholders.used_in(text, where)):
                self.layouts[name].add(layout)
                try:
                    if name in self._inputs.orders:
                        self._require_no_blanks(name, samples[name])
                    faults = check_format(name, layout, tried[name], name in choices)
                    self.warnings += [f"In {where}: {fault}" for fault in faults]
                except InputError as error:
                    raise InputError(f"In {where}: {error}") from None
        used = (name for name in samples if self.layouts[name])
        arrays = self._inputs.arrays
        self._reached = self._inputs.behind(n for name in used for n in arrays.get(name, [name]))
        self.warnings += self._about_arithmetic()
        self.warnings += self._about_own_syntax()
        unused = (each for each in spec.variables if each.name not in self._reached)
        self._require_reached([each.order or each.name for each in unused])

    def _require_no_blanks(self, order: str, items: list[object]) -> None:
        spelt = self._program.placeholders.spelt
        for item in items:
            if len(str(item).split()) != 1:
                raise InputError(
                    f"{spelt(order)} parts the items by blanks, so none can be {item!r}. Rename "
                    f"it, or write {spelt(f'{order}_1')}, {spelt(f'{order}_2')} and so on."
                )

    def _about_arithmetic(self) -> Iterator[str]:
        """Braces may be the program's own, as in SPICE, if it is told such a name by other text."""
        placeholders = self._program.placeholders
        for where, text in self._texts:
            for written, names in dict(placeholders.arithmetic_in(text)).items():
                inputs = self._inputs.names.intersection(names)
                if not inputs:
                    continue
                advice = (
                    f"In {where}: {written} is not filled in, since a placeholder holds only a "
                    "name. Give the arithmetic a name under [derived], and write "
                    f"{placeholders.spelt('that_name')}."
                )
                is_own = placeholders.marks == BRACES and self._reached >= {*names}
                if not (is_own and all(map(self._is_spelt_out, inputs))):
                    raise InputError(advice)
                yield f"{advice} If the program works it out itself, all is well."

    def _about_own_syntax(self) -> list[str]:
        """Shells, LAMMPS, C and Tcl have uses for braces that can meet a placeholder's name."""
        placeholders = self._program.placeholders
        if placeholders.marks != BRACES:
            return []
        faults = []
        doubts = []
        for where, text in self._texts:
            for sign, name in dict.fromkeys(placeholders.after_signs(text)):
                advice = (
                    f"In {where}: {sign}{{{name}}} is filled in, and the {sign} stays before the "
                    f"value. If it is the program's own, write {sign}{{{{{name}}}}}, or "
                    f"{OTHER_MARKS}."
                )
                if self._is_given_to_program(name):
                    faults.append(advice)
                else:
                    doubts.append(advice)
            filled = {name for name, _ in placeholders.used_in(text, where)}
            for spelling, name in dict.fromkeys(placeholders.left_in(text)):
                # Beside its plain placeholder, one such as {{w}} is evidently the program's own.
                if name in self._inputs.names and (name not in filled or "{{{" in spelling):
                    doubts.append(
                        f"In {where}: {spelling} gets no value of {name}. To have the value within "
                        f"braces, {OTHER_MARKS}. If it is the program's own, all is well."
                    )
        if faults:  # other marks would settle the doubts too, so one of those is shown
            raise InputError(" Warning: ".join([faults[0], *doubts[:1]]))
        return doubts

    def _is_given_to_program(self, name: str) -> bool:
        """Whether the program gets a variable of its own with this name, as by `w={w}`."""
        word = re.escape(name)
        setting = re.compile(rf"(?<![\w{{]){word}(?:[ \t]+\w+)?[ \t=\"']+\{{{word}[:}}]")
        texts = [" ".join(command) for command in self._program.commands]
        texts += [text for _, text in self._texts]
        return name in self._program.env or any(map(setting.search, texts))

    def _is_spelt_out(self, name: str) -> bool:
        word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)(?![^{{}}\n]*\}})", re.IGNORECASE)
        return any(word.search(text) for _, text in self._texts)

    def require_constants_used(self, spec: Spec) -> None:
        """Refuse a constant that would change nothing."""
        expressions = self._program.outputs.expressions.values()
        used = {
            *self._reached,
            *names_in_use(spec),
            *(n for each in expressions for n in each.names),
        }
        self._require_reached(
            [name for name in self._inputs.vocabulary.constants if name not in used]
        )

    def _require_reached(self, unused: list[str]) -> None:
        if unused:
            raise InputError(
                f"The program never gets {unused[0]!r}. Put "
                f"{self._program.placeholders.spelt(unused[0])} in the command or in a template, "
                'or add input = "design.json".'
            )
