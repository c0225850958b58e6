"""Reads from a problem file's text which of its statements the problem depends on."""

import ast
import contextlib
import functools
import inspect
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeGuard

from paretolab.common.loading.modules import is_installed

MUTATORS = {"append", "appendleft", "add", "extend", "insert", "update", "setdefault", "clear"}
MUTATORS |= {"pop", "popitem", "remove", "discard", "sort", "fill", "put"}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Script:
    def __init__(self, tree: ast.Module, problem_name: str, names: Mapping[str, object]) -> None:
        """`names` are the file's globals, which fill as it runs."""
        self._names = names
        self.statements, self._problem_name = tree.body, problem_name
        self._definitions: dict[str, list[ast.AST]] = {}
        for node in ast.walk(tree):
            if isinstance(node, _DEFINITIONS):
                self._definitions.setdefault(node.name, []).append(node)
        calls = [node for node in ast.walk(tree) if _declares(node)]
        given = [first for call in calls for first in [*call.args, *call.keywords][:1]]
        # In pymoo the method has this name. A lambda has none, and what it calls is a helper.
        named = [_words(each) for each in given if not isinstance(each, ast.Lambda)]
        self.objectives = {"_evaluate"}.union(*named)
        self.helpers = self._reached([*given, *self._definitions.get("_evaluate", ())])
        defining = [each for each in self.statements if problem_name in _bound(each)]
        values = [each.value for each in defining if isinstance(each, ast.Assign | ast.AnnAssign)]
        roots = [*calls, *filter(None, values), *self._definitions.get("_evaluate", ())]
        code = [node for name in self._reached(roots) for node in self._definitions.get(name, ())]
        # The process's own state counts too: any function may depend on it.
        self._needed = {problem_name, "os", "sys"}.union(*map(_globals_read, [*roots, *code]))
        for statement in reversed(self.statements):
            if _bound(statement) & self._needed:
                self._needed |= _globals_read(statement)

    def _reached(self, nodes: Iterable[ast.AST]) -> set[str]:
        """The names that they use, also through the file's functions and classes."""
        found: set[str] = set()
        queue = list(nodes)
        while queue:
            for word in _words(queue.pop()) - found:
                found.add(word)
                queue += self._definitions.get(word, ())
        return found

    def calls_objective(self, name: str) -> bool:
        return bool(({name} | self._reached(self._definitions.get(name, ()))) & self.objectives)

    def dependents(self, index: int) -> set[int] | None:
        """A statement and the later ones that use its results; None if the problem does."""
        results, skipped = self._changed(self.statements[index]), {index}
        for later, statement in enumerate(self.statements[index + 1 :], index + 1):
            if _globals_read(statement) & results:
                results |= self._changed(statement)
                skipped.add(later)
        declares = any(
            _declares(node) for each in skipped for node in ast.walk(self.statements[each])
        )
        return None if declares or results & self._needed else skipped

    def matters_after(self, index: int) -> bool:
        """Whether any later statement sets something that the problem uses."""
        later = self.statements[index + 1 :]
        declares = any(_declares(node) for statement in later for node in ast.walk(statement))
        return declares or any(self._changed(statement) & self._needed for statement in later)

    def _changed(self, statement: ast.stmt) -> set[str]:
        """What it may bind or alter, also through the functions that it calls.

        What the objective itself keeps, such as a count of its calls, is no result of a study.
        """
        changed = _bound(statement)
        if isinstance(statement, _DEFINITIONS):
            return changed
        ours = self.helpers | self.objectives
        for name in self._reached([statement]) - ours:
            for definition in self._definitions.get(name, ()):
                changed |= _globals_changed(definition)
        for call in (node for node in ast.walk(statement) if isinstance(node, ast.Call)):
            called = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
            if called in ours or called == "evaluate":
                continue
            if called not in self._definitions and self._changes_its_module(call.func):
                return changed | {self._problem_name}
            changed |= set(_roots([call.func])) if isinstance(call.func, ast.Attribute) else set()
            if any(map(_alters_arguments, self._definitions.get(called, ()))):
                changed |= set(_roots([*call.args, *(each.value for each in call.keywords)]))
        return changed - (self._imported - _bound(statement))

    def _changes_its_module(self, called: ast.expr) -> bool:
        """As a setter in one of the user's modules does."""
        first, *rest = ast.unparse(called).split(".")
        with contextlib.suppress(AttributeError, KeyError, OSError, SyntaxError, TypeError):
            function = functools.reduce(inspect.getattr_static, rest, self._names[first])
            if inspect.isfunction(function) and not is_installed(function.__code__.co_filename):
                definition = ast.parse(textwrap.dedent(inspect.getsource(function)))
                changed = _globals_changed(definition)
                return any(not inspect.ismodule(function.__globals__.get(name)) for name in changed)
        return False

    def binds_problem_after(self, index: int) -> bool:
        return any(self._problem_name in _bound(each) for each in self.statements[index + 1 :])

    @functools.cached_property
    def _imported(self) -> set[str]:
        """Calling `np.sort` does not alter `np`."""
        nodes = (node for statement in self.statements for node in ast.walk(statement))
        return {_alias(node) for node in nodes if isinstance(node, ast.alias)}


def _declares(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "Problem"


def _words(node: ast.AST) -> set[str]:
    nodes = list(ast.walk(node))
    names = {each.id for each in nodes if isinstance(each, ast.Name)}
    return names | {each.attr for each in nodes if isinstance(each, ast.Attribute)}


def _alias(node: ast.alias) -> str:
    return node.asname or node.name.partition(".")[0]


def _roots(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """The `a` of each `a.b[c]`."""
    for node in nodes:
        while isinstance(node, ast.Attribute | ast.Subscript):
            node = node.value
        if isinstance(node, ast.Name):
            yield node.id


def _altered(nodes: Iterable[ast.AST]) -> set[str]:
    """The names whose objects get an item or an attribute, or have one of `MUTATORS` called."""
    parts = [node for node in nodes if isinstance(node, ast.Attribute | ast.Subscript)]
    stores = [each for each in parts if not isinstance(each.ctx, ast.Load)]
    return set(_roots(stores + [each for each in parts if getattr(each, "attr", "") in MUTATORS]))


def _own_scope(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    if not isinstance(node, (*_DEFINITIONS, ast.Lambda, ast.comprehension)):
        for child in ast.iter_child_nodes(node):
            yield from _own_scope(child)


def _bound(statement: ast.AST) -> set[str]:
    nodes = list(_own_scope(statement))
    names = {
        each.id
        for each in nodes
        if isinstance(each, ast.Name) and not isinstance(each.ctx, ast.Load)
    }
    names |= {each.name for each in nodes if isinstance(each, _DEFINITIONS)}
    return names | {_alias(each) for each in nodes if isinstance(each, ast.alias)} | _altered(nodes)


def _locals(node: ast.AST) -> set[str]:
    """Of the functions and comprehensions in it."""
    found: set[str] = set()
    for scope in ast.walk(node):
        if isinstance(
            scope, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda | ast.comprehension
        ):
            inner = list(ast.walk(scope))
            found |= {each.arg for each in inner if isinstance(each, ast.arg)}
            found |= {
                each.id
                for each in inner
                if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
            }
    return found - _declared_global(node)


def _declared_global(node: ast.AST) -> set[str]:
    return {name for each in ast.walk(node) if isinstance(each, ast.Global) for name in each.names}


def _globals_read(node: ast.AST) -> set[str]:
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name))
    defaults = [
        each
        for args in ast.walk(node)
        if isinstance(args, ast.arguments)
        for each in (*args.defaults, *args.kw_defaults)
        if each
    ]
    read = {each.id for each in names if isinstance(each.ctx, ast.Load)} - _locals(node)
    return read.union(*map(_words, defaults))


def _globals_changed(definition: ast.AST) -> set[str]:
    return _declared_global(definition) | (_altered(ast.walk(definition)) - _locals(definition))


def _alters_arguments(definition: ast.AST) -> bool:
    arguments = {each.arg for each in ast.walk(definition) if isinstance(each, ast.arg)}
    return bool(_altered(ast.walk(definition)) & arguments)
