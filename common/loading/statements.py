"""Reads from Python source which names a statement reads and binds."""

import ast
from collections.abc import Iterable, Iterator
from typing import TypeGuard

from paretolab.common.util.reachable import reachable

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.comprehension)


class Script:
    """A problem file's statements, its functions and classes, and which of those are objectives."""

    def __init__(self, tree: ast.Module) -> None:
        self.statements = tree.body
        self.definitions: dict[str, list[ast.AST]] = {}
        for node in ast.walk(tree):
            if isinstance(node, DEFINITIONS):
                self.definitions.setdefault(node.name, []).append(node)
            elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda):
                for name in names_bound(node):
                    self.definitions.setdefault(name, []).append(node.value)
        self.declarations = [node for node in ast.walk(tree) if declares_problem(node)]
        arguments = ([*call.args, *call.keywords] for call in self.declarations)
        given = [each[0] for each in arguments if each]  # the problems' functions
        # In pymoo the method has this name. A lambda has none, and what it calls is a helper.
        named = [words_in(each) for each in given if not isinstance(each, ast.Lambda)]
        self.objectives = {"_evaluate"}.union(*named)
        self.helpers = self.reached([*given, *self.definitions.get("_evaluate", ())])

    def reached(self, nodes: Iterable[ast.AST]) -> set[str]:
        """The names and attributes that they use, also through the file's functions and classes."""
        return set(reachable(_words_in_all(nodes), self._words_in_definitions, key=str))

    def _words_in_definitions(self, name: str) -> set[str]:
        return _words_in_all(self.definitions.get(name, ()))

    def calls_objective(self, name: str) -> bool:
        """Whether the function of this name is an objective, or may call one."""
        return bool(({name} | self.reached(self.definitions.get(name, ()))) & self.objectives)

    def globals_read(self, node: ast.AST) -> set[str]:
        """The globals that it reads, also through the file's functions and classes."""
        used = [each for name in self.reached([node]) for each in self.definitions.get(name, ())]
        return set[str]().union(*map(_own_globals_read, [node, *used]))


def declares_problem(node: ast.AST) -> TypeGuard[ast.Call]:
    """Whether it is a call of `Problem`."""
    return isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "Problem"


def words_in(node: ast.AST) -> set[str]:
    """Its names and attributes."""
    nodes = list(ast.walk(node))
    names = {each.id for each in nodes if isinstance(each, ast.Name)}
    return names | {each.attr for each in nodes if isinstance(each, ast.Attribute)}


def _words_in_all(nodes: Iterable[ast.AST]) -> set[str]:
    return {word for node in nodes for word in words_in(node)}


def names_bound(statement: ast.AST) -> set[str]:
    """The names that it assigns, defines, imports or deletes in its own scope."""
    names = set()
    for node in _own_scope(statement):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, DEFINITIONS):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
    return names


def declared_global(node: ast.AST) -> set[str]:
    """The names in its `global` statements."""
    return {name for each in ast.walk(node) if isinstance(each, ast.Global) for name in each.names}


def _own_scope(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    if not isinstance(node, (*_SCOPES, ast.ClassDef)):
        for child in ast.iter_child_nodes(node):
            yield from _own_scope(child)


def _own_globals_read(node: ast.AST, local: frozenset[str] = frozenset()) -> set[str]:
    if isinstance(node, ast.Name):
        return {node.id} - local if isinstance(node.ctx, ast.Load) else set()
    inner = local
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
        body = node.body if isinstance(node.body, list) else [node.body]
        arguments = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        inner = local.union(arguments, *map(names_bound, body)) - declared_global(node)
    elif generators := getattr(node, "generators", ()):
        inner = local.union(*(names_bound(each.target) for each in generators))
    read: set[str] = set()
    for child in ast.iter_child_nodes(node):
        # A default argument is worked out where the function is defined.
        read |= _own_globals_read(child, local if isinstance(child, ast.arguments) else inner)
    return read
