"""Finds the user's code that a statement may run, without running any."""

import ast
import contextlib
import functools
import inspect
import textwrap
import types
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from paretolab.common.loading.reach import is_users
from paretolab.common.loading.statements import Script
from paretolab.common.util.reachable import reachable

MISSING = object()
MOST_WRAPPERS = 10


class Code(NamedTuple):
    """A statement or a function, with the globals that it would run in."""

    node: ast.AST
    names: Mapping[str, Any]
    function: types.FunctionType | None = None  # if the node was parsed from this one's source


def code_run_by(statement: ast.stmt, script: Script, names: Mapping[str, Any]) -> list[Code]:
    """The statement, and the user's functions that it may call, but not the objective's own."""
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef):
        return [Code(each, names) for each in (statement.args, *statement.decorator_list)]

    def called_by(code: Code) -> Iterator[Code]:
        for node in ast.walk(code.node):
            for callee in _callees(node, code.names, script, names):
                if not _is_plain_objective(callee.node, script):
                    yield callee

    return reachable([Code(statement, names)], called_by, lambda code: code.function or code.node)


def _callees(
    node: ast.AST, names: Mapping[str, Any], script: Script, scripts_names: Mapping[str, Any]
) -> Iterator[Code]:
    """The functions that a name or an attribute may stand for."""
    if not isinstance(node, ast.Name | ast.Attribute) or not isinstance(node.ctx, ast.Load):
        return
    if names is scripts_names:
        for definition in script.definitions.get(word_of(node), ()):
            if isinstance(definition, ast.ClassDef):
                yield from (Code(member, names) for member in definition.body)
            else:
                yield Code(definition, names)
    value = resolved(node, names)
    members = vars(value).values() if isinstance(value, type) and is_users(value) else [value]
    for function in filter(None, map(users_function, members)):
        if function.__globals__ is not scripts_names:
            yield Code(_source_of(function), function.__globals__, function)


def _is_plain_objective(node: ast.AST, script: Script) -> bool:
    """One with optional arguments may be given a setting to keep."""
    if not isinstance(node, ast.FunctionDef) or node.name not in script.objectives:
        return False
    return not node.args.defaults and not any(node.args.kw_defaults)


def _source_of(function: types.FunctionType) -> ast.AST:
    """Its definition. Without one it may do anything, as `exec` may."""
    with contextlib.suppress(OSError, SyntaxError, TypeError):
        return ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body[0]
    return ast.parse("exec(unknown)")


def word_of(node: ast.AST) -> str:
    """The `c` of `c` or of `a.b.c`, or else an empty text."""
    return str(getattr(node, "id", "") or getattr(node, "attr", ""))


def resolved(node: ast.AST, names: Mapping[str, Any]) -> Any:
    """The object that `a.b.c` is now, or else `MISSING`."""
    if isinstance(node, ast.Name):
        return names.get(node.id, MISSING)
    if not isinstance(node, ast.Attribute) or (owner := resolved(node.value, names)) is MISSING:
        return MISSING
    value = inspect.getattr_static(owner, node.attr, MISSING)
    is_computed = hasattr(type(value), "__get__") and not users_function(value)
    return MISSING if is_computed and not isinstance(owner, types.ModuleType) else value


def users_function(value: Any) -> types.FunctionType | None:
    """The user's own function that this is, or wraps."""
    for _ in range(MOST_WRAPPERS):
        if isinstance(value, types.FunctionType) and is_users(value):
            return value
        if isinstance(value, types.MethodType | staticmethod | classmethod):
            value = value.__func__
        elif isinstance(value, functools.partial):
            value = value.func
        else:
            value = inspect.getattr_static(value, "__wrapped__", None)
    return None
