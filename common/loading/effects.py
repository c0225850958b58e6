"""Decides whether statements of a problem file can change what its function computes.

A study is left out only if this finds that it cannot, so every doubt counts as a change. Statements
can change the function in three ways: by binding a name that the problem reads, by writing to an
object that the problem can reach, or through a file that the problem names. What is reached is
looked up in the live objects, so an alias is the same as the original.

It takes two things on trust: that a library neither changes nor hands back its arguments, and that
what the objective itself keeps from one call to the next does not change its results.
"""

import ast
import os
import re
import sys
import types
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from paretolab.common.loading.aliases import Aliases, Shared
from paretolab.common.loading.callees import Code, code_run_by, resolved, users_function, word_of
from paretolab.common.loading.reach import globals_named, is_users, names_in, objects_reached
from paretolab.common.loading.statements import (
    Script,
    declared_global,
    declares_problem,
    names_bound,
)

# Methods that leave their object as it is. Any other may change it.
_READING_METHODS = """get items keys values copy index count format join split strip lower upper
    tolist item astype reshape ravel flatten min max argmin argmax argsort sum mean std round any
    all dot iterrows to_numpy to_csv to_dict evaluate true_front pareto_front pareto_set bounds
    debug info warning"""
READING_METHODS = set(_READING_METHODS.split())
# Functions that change the process or reach anything, and those that write to their first argument.
ALWAYS_CHANGING = {"chdir", "putenv", "exec", "eval", "globals"}
WRITING_TO_ARGUMENT = {"setattr", "delattr", "setitem", "copyto", "put", "shuffle"}
_FILE_NAME = re.compile(r"[^\s{}%]*\w\.[A-Za-z]\w{0,5}")


def changing_statements(
    script: Script,
    first: int,
    names: Mapping[str, Any],
    problem_name: str,
    problems: Sequence[object],
) -> set[int]:
    """The numbers of the statements, from `first` on, that may change the problem.

    `names` are the file's globals so far, and `problems` are those that it may turn out to mean.
    """
    statements = dict(enumerate(script.statements[first:], first))
    codes = {number: code_run_by(each, script, names) for number, each in statements.items()}
    needed = {problem_name}
    found = set[int]()
    if not problems:
        declared = [*script.declarations, *script.definitions.get("_evaluate", ())]
        needed = needed.union(*map(script.globals_read, declared))
    while True:
        shared = _shared(script, names, problems, needed)
        writes = _Writes(script, names, shared, [code for each in codes.values() for code in each])
        new = {n for n in statements.keys() - found if writes.may_change(statements[n], codes[n])}
        if not new:
            return found
        found |= new
        # Whatever those read matters to the problem too.
        needed = needed.union(*(script.globals_read(statements[n]) for n in new - {first}))


def _shared(
    script: Script, names: Mapping[str, Any], problems: Sequence[object], needed: set[str]
) -> Shared:
    values = [names[name] for name in needed if name in names]
    objects = objects_reached([*problems, *values])
    read = set(needed)
    texts = list(values)
    for function in objects.values():
        if isinstance(function, types.FunctionType) and is_users(function):
            texts += [*function.__code__.co_consts, *globals_named(function).values()]
            if function.__globals__ is names:
                read |= _globals_read_by(function, script)
    for name in needed:
        for definition in script.definitions.get(name, ()):
            texts += _constants_in(definition)
    return Shared(problems, read, objects, _file_names(texts))


def _globals_read_by(function: types.FunctionType, script: Script) -> set[str]:
    if definitions := script.definitions.get(function.__name__):
        return set[str]().union(*map(script.globals_read, definitions))
    return names_in(function.__code__)  # a lambda's, with the attributes that it names


class _Writes:
    """Tells whether code writes to anything that the problem shares."""

    def __init__(
        self, script: Script, names: Mapping[str, Any], shared: Shared, codes: Sequence[Code]
    ) -> None:
        self._script = script
        self._names = names
        self._shared = shared
        self._aliases = Aliases(script, shared, codes)

    def may_change(self, statement: ast.stmt, codes: Sequence[Code]) -> bool:
        """`codes` are what the statement may run."""
        if names_bound(statement) & self._shared.names:
            return True
        return any(
            self._rebinds_global(code)
            or self._names_file(code)
            or any(self._writes(node, code.names) for node in ast.walk(code.node))
            for code in codes
        )

    def _rebinds_global(self, code: Code) -> bool:
        rebound = declared_global(code.node)
        if not rebound or code.names is self._names:
            return bool(rebound & self._shared.names)
        objects = self._shared.objects
        module = sys.modules.get(code.names.get("__name__", ""))
        namespaces = (getattr(each, "__globals__", None) for each in objects.values())
        return id(module) in objects or any(each is code.names for each in namespaces)

    def _names_file(self, code: Code) -> bool:
        """Whether it names one of the problem's files, other than as the problem itself does."""
        if getattr(code.node, "name", None) in self._script.helpers:
            return False
        named = (each.id for each in ast.walk(code.node) if isinstance(each, ast.Name))
        texts = [*_constants_in(code.node), *map(code.names.get, named)]
        return bool(_file_names(texts) & self._shared.files)

    def _writes(self, node: ast.AST, names: Mapping[str, Any]) -> bool:
        if isinstance(node, ast.Nonlocal):
            return any(map(self._is_in_shared_closure, node.names))
        if declares_problem(node) and not self._shared.problems:
            return True
        if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
            return self._aliases.may_be_shared(node.target, names)
        if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
            return self._is_shared(node.value, names)
        return isinstance(node, ast.Call) and self._call_writes(node, names)

    def _is_in_shared_closure(self, name: str) -> bool:
        codes = (getattr(each, "__code__", None) for each in self._shared.objects.values())
        return any(name in code.co_freevars for code in codes if isinstance(code, types.CodeType))

    def _is_shared(self, owner: ast.AST, names: Mapping[str, Any]) -> bool:
        """Unlike with a call, a function, a class or a library counts too when it is written to."""
        is_reached = id(resolved(owner, names)) in self._shared.objects
        is_to_come = isinstance(owner, ast.Name) and owner.id in self._shared.names - {*names}
        return is_reached or is_to_come or self._aliases.may_be_shared(owner, names)

    def _call_writes(self, call: ast.Call, names: Mapping[str, Any]) -> bool:
        called = word_of(call.func)
        targets = call.args[:1] if called in WRITING_TO_ARGUMENT else []
        targets += [each.value for each in call.keywords if each.arg == "out"]
        if called in ALWAYS_CHANGING or any(self._is_shared(each, names) for each in targets):
            return True
        value = resolved(call.func, names)
        has_source = called in self._script.definitions or users_function(value)
        if has_source or called in self._script.objectives or isinstance(value, type):
            return False  # any source is among the code that runs
        if isinstance(call.func, ast.Attribute):
            is_shared = self._aliases.may_be_shared(call.func.value, names)
            return is_shared and called not in READING_METHODS
        return self._aliases.may_be_shared(call.func, names)


def _constants_in(node: ast.AST) -> list[object]:
    return [each.value for each in ast.walk(node) if isinstance(each, ast.Constant)]


def _file_names(values: Iterable[object]) -> set[str]:
    """The last parts of those that look like the paths of files."""
    texts = (os.fspath(each) for each in values if isinstance(each, str | os.PathLike))
    names = (re.split(r"[/\\]", text)[-1] for text in texts if len(text) < 300)
    return {name for name in names if _FILE_NAME.fullmatch(name)}
