"""Reads from a function's bytecode which values it uses, and which it changes."""

import dis
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from paretolab.common.loading.statements import MUTATORS

_NAME_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST", "STORE_FAST_LOAD_FAST")
_NAME_STORES = ("STORE_GLOBAL", "STORE_DEREF")
_PART_STORES = ("STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")


@dataclass(frozen=True)
class Step:
    key: Any
    is_attribute: bool

    def __str__(self) -> str:
        return f".{self.key}" if self.is_attribute else f"[{self.key!r}]"


@dataclass(frozen=True)
class Access:
    """A name with the attributes and constant keys after it, as in `case.loads["tip"]`."""

    name: str
    is_global: bool
    steps: tuple[Step, ...] = ()
    assigns: bool = False  # to the last step, or to the name itself
    alters: bool = False  # what the steps lead to, in a part that is not known


def accesses_in(code: types.CodeType) -> Iterator[Access]:
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    # An assignment's target starts, in the source, where its name does.
    targets = {_start(each) for each in instructions if each.opname in _PART_STORES}
    for place, instruction in enumerate(instructions):
        name, is_global = instruction.argval, instruction.opname.endswith(("GLOBAL", "NAME"))
        if instruction.opname in _NAME_STORES:
            yield Access(name, is_global, assigns=True)
        elif instruction.opname.startswith(_NAME_LOADS):
            steps, assigns = _steps(instructions[place + 1 : place + 30])
            alters = _start(instruction) in targets and not assigns
            if steps and steps[-1].is_attribute and steps[-1].key in MUTATORS and not assigns:
                steps, alters = steps[:-1], True
            yield Access(
                name[-1] if isinstance(name, tuple) else name, is_global, steps, assigns, alters
            )
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from accesses_in(constant)


def _start(instruction: dis.Instruction) -> object:
    return instruction.positions and (
        instruction.positions.lineno,
        instruction.positions.col_offset,
    )


def _steps(following: list[dis.Instruction]) -> tuple[tuple[Step, ...], bool]:
    """The steps that these begin with, and whether the last is assigned to."""
    steps: list[Step] = []
    while len(following) > 2:
        first, second, third = following[:3]
        if first.opname == "STORE_ATTR" or (
            first.opname == "COPY" and second.opname == "LOAD_ATTR"
        ):
            return (
                *steps,
                Step((first if first.opname == "STORE_ATTR" else second).argval, True),
            ), True
        if first.opname in _CONSTANTS and (
            second.opname == "STORE_SUBSCR" or second.opname == third.opname == "COPY"
        ):
            return (*steps, Step(first.argval, False)), True
        is_attribute = first.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if first.opname in _CONSTANTS and (
            second.opname == "BINARY_SUBSCR" or second.argrepr == "[]"
        ):
            steps, following = [*steps, Step(first.argval, False)], following[2:]
        elif (
            is_attribute
            and first.argval == "get"
            and second.opname in _CONSTANTS
            and third.opname.endswith(("CALL", "CONST"))
        ):
            return (*steps, Step(second.argval, False)), False
        elif is_attribute:
            steps, following = [*steps, Step(first.argval, True)], following[1:]
        else:
            break
    return tuple(steps), False
