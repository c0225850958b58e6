"""Only one module knows the kinds of variable, so that a new kind is written there alone."""

import ast
import re
import typing

import pytest
from support.lab import REPOSITORY

from paretolab.common.problem import variables
from paretolab.common.problem.variables import Domain, Variable

ROOM = REPOSITORY / "common" / "problem"
STORED_KINDS = set(typing.get_args(typing.get_type_hints(Variable)["kind"]))
CLASSES = {
    name
    for name, value in vars(variables).items()
    if isinstance(value, type) and issubclass(value, Domain) and value is not Domain
}
SOURCES = [
    path
    for folder in ("app", "client", "common", "server")
    for path in (REPOSITORY / folder).rglob("*.py")
]


def looks_at_kinds(code, is_in_room=False):
    """The expressions and statements in the code that tell one kind of variable from another."""
    tree = ast.parse(code)
    classes = {
        alias.asname or alias.name
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module in (variables.__name__, "paretolab")
        for alias in node.names
        if alias.name in CLASSES
    }
    # How a variable is stored. Its room may work with its steps, as a `Grid`.
    private = {"steps"} if is_in_room else {"steps", "grid"}
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [
        ast.unparse(node)
        for node in ast.walk(tree)
        if asks_for_class(node, classes)
        or reads_stored_kind(node)
        or (isinstance(node, ast.Attribute) and node.attr in private and node not in called)
    ]


def asks_for_class(node, classes):
    match node:
        case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, wanted]):
            parts = ast.walk(wanted)
        case ast.MatchClass(cls=wanted):
            parts = [wanted]
        case ast.Compare():
            parts = [node.left, *node.comparators]
        case _:
            return False
    return any(isinstance(part, ast.Name) and part.id in classes for part in parts)


def reads_stored_kind(node):
    """Failures and notices have a `kind` too, so it goes by the owner's name or by the values."""
    if isinstance(node, ast.Attribute):
        return node.attr == "kind" and bool(
            re.search(r"variable(s\[.*)?$", ast.unparse(node.value))
        )
    if not isinstance(node, ast.Compare | ast.Match | ast.Subscript):
        return False
    parts = list(ast.walk(node))
    has_kind = any(isinstance(part, ast.Attribute) and part.attr == "kind" for part in parts)
    values = {part.value for part in parts if isinstance(part, ast.Constant)}
    return has_kind and bool(values & STORED_KINDS)


@pytest.mark.untraced
def test_no_other_module_looks_at_a_variables_kind():
    found = {
        path.relative_to(REPOSITORY).as_posix(): looks
        for path in SOURCES
        if (looks := looks_at_kinds(path.read_bytes(), path.is_relative_to(ROOM)))
    }
    assert list(found) == ["common/problem/variables.py"], found


@pytest.mark.parametrize(
    "code",
    [
        "each.kind == 'log'",
        "each.kind in ('choice', 'integer')",
        "{'real': 1}[each.kind]",
        "match each.kind:\n case 'integer': pass",
        "formats[spec.variables[0].kind]",
        "each.steps[2]",
        "each.domain.grid.step",
        "isinstance(domain, Real | Choice)",
        "type(domain) is Choice",
        "match domain:\n case Choice(): pass",
    ],
)
def test_a_look_at_a_kind_is_found(code):
    assert looks_at_kinds(f"from {variables.__name__} import Choice, Real\n{code}")
