"""Finds the expressions in some code that may hold an object of the problem's."""

import ast
import os
import sys
import types
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from paretolab.common.loading.callees import MISSING, Code, resolved, users_function, word_of
from paretolab.common.loading.reach import is_users, objects_reached
from paretolab.common.loading.statements import Script, names_bound, words_in

# Calling a function of these changes no later result, unlike setting another library's options.
WITHOUT_SETTINGS = {"numpy", "scipy", "pandas", "matplotlib", "pymoo", "paretolab"}
WITHOUT_SETTINGS |= sys.stdlib_module_names
# A library's function gives a new object, except these, which may give what they were given.
ACCESSORS = {"getattr", "vars", "next", "partial", "asarray", "atleast_1d", "ravel", "reshape"}
CONTAINERS = {"list", "tuple", "dict", "set", "zip", "enumerate", "sorted", "reversed", "iter"}
COPYING_METHODS = {"copy", "evaluate", "astype", "tolist", "pareto_front", "true_front"}
FILLING_METHODS = {"append", "extend", "add", "insert", "update", "setdefault"}


@dataclass(frozen=True)
class Shared:
    """What a problem shares with the rest of its file."""

    problems: Sequence[object]  # those that are declared already
    names: set[str]  # the globals that it reads, or will
    objects: dict[int, object]  # that it reaches, by their ids
    files: set[str]  # that it names


class Sharing(IntEnum):
    """What a value may have to do with the problem's objects."""

    NOTHING = 0
    HOLDS = 1  # it is a container of its own, and may have one inside
    IS = 2


class Aliases:
    """Follows the problem's objects through assignments, arguments and results.

    Names are not told apart by their scope or their place, which can only find too many.
    """

    def __init__(self, script: Script, shared: Shared, codes: Sequence[Code]) -> None:
        self._script = script
        self._shared = shared
        nodes = [(node, code.names) for code in codes for node in ast.walk(code.node)]
        self._functions: dict[str, list[ast.FunctionDef]] = {}
        for node, _ in nodes:
            if isinstance(node, ast.FunctionDef):
                self._functions.setdefault(node.name, []).append(node)
        self._of_objects: dict[int, Sharing] = {}
        self._of_names: dict[str, Sharing] = {}  # with "f()" for the result of a function f
        before = None
        while before != self._of_names:
            before = dict(self._of_names)
            for node, names in nodes:
                for name, sharing in list(self._passed_on(node, names)):
                    self._of_names[name] = max(sharing, self._of_name(name))

    def may_be_shared(self, node: ast.AST, names: Mapping[str, Any]) -> bool:
        """Whether an expression's value may be an object that the problem reaches."""
        return self._sharing(node, names) is Sharing.IS

    def _of_name(self, name: str) -> Sharing:
        return self._of_names.get(name, Sharing.NOTHING)

    def _passed_on(self, node: ast.AST, names: Mapping[str, Any]) -> Iterator[tuple[str, Sharing]]:
        """The names to which a node gives a value, with what that value may be."""
        for target, value, is_iterated in _assignments(node):
            sharing = self._sharing(value, names)
            is_part = is_iterated or isinstance(target, ast.Tuple | ast.List)
            for name in names_bound(target):
                yield name, _part(sharing) if is_part else sharing
            if isinstance(target, ast.Attribute | ast.Subscript):
                yield _root_of(target), min(sharing, Sharing.HOLDS)
        if isinstance(node, ast.FunctionDef):
            for each in ast.walk(node):
                if isinstance(each, ast.Return | ast.Yield) and each.value:
                    yield f"{node.name}()", self._sharing(each.value, names)
        elif isinstance(node, ast.Attribute):
            for method in self._functions.get(node.attr, ()):
                if parameters := _parameters(method):  # the first is its `self`
                    yield parameters[0], self._sharing(node.value, names)
        elif isinstance(node, ast.Call):
            yield from self._passed_by_call(node, names)

    def _passed_by_call(
        self, call: ast.Call, names: Mapping[str, Any]
    ) -> Iterator[tuple[str, Sharing]]:
        """Any parameter may get any argument, also of a function that a library is given."""
        if not self._most(_arguments(call), names):
            return
        words = words_in(call)
        called = word_of(call.func)
        if isinstance(resolved(call.func, names), type) or called in self._script.definitions:
            words.add("__init__")
        functions: list[ast.FunctionDef | ast.Lambda] = [
            each for each in _arguments(call) if isinstance(each, ast.Lambda)
        ]
        functions += [each for word in words for each in self._functions.get(word, ())]
        for function in functions:
            yield from ((name, Sharing.IS) for name in _parameters(function))
        if called in FILLING_METHODS:
            yield _root_of(call.func), Sharing.HOLDS

    def _most(self, nodes: Iterable[ast.AST], names: Mapping[str, Any]) -> Sharing:
        return max((self._sharing(each, names) for each in nodes), default=Sharing.NOTHING)

    def _sharing(self, node: ast.AST, names: Mapping[str, Any]) -> Sharing:
        value = resolved(node, names)
        as_it_is = Sharing.NOTHING if value is MISSING else self._of_object(value)
        match node:
            case ast.Name(id=name):
                is_to_come = value is MISSING and name not in self._script.definitions
                if is_to_come and name in self._shared.names:
                    return Sharing.IS
                return max(as_it_is, self._of_name(name))
            case ast.Attribute() if value is not MISSING:
                return as_it_is
            case ast.Attribute(value=frame, attr="loc" | "iloc" | "at"):  # the frame itself
                return self._sharing(frame, names)
            case ast.Attribute(value=whole) | ast.Subscript(value=whole):
                return _part(self._sharing(whole, names))
            case ast.Call():
                return self._of_result(node, names)
            case ast.JoinedStr() | ast.Compare() | ast.Lambda():
                return Sharing.NOTHING
            case ast.IfExp() | ast.BoolOp() | ast.NamedExpr() | ast.Starred():
                return self._most(ast.iter_child_nodes(node), names)
        return min(self._most(ast.iter_child_nodes(node), names), Sharing.HOLDS)

    def _of_result(self, call: ast.Call, names: Mapping[str, Any]) -> Sharing:
        called = word_of(call.func)
        callee = resolved(call.func, names)
        given = self._most(_arguments(call), names)
        if called in self._functions or users_function(callee):
            return self._of_name(f"{called}()")
        if called in ACCESSORS and given:
            return Sharing.IS
        if isinstance(call.func, ast.Attribute) and called not in COPYING_METHODS:
            is_method = not isinstance(resolved(call.func.value, names), types.ModuleType)
            return _part(self._sharing(call.func.value, names)) if is_method else Sharing.NOTHING
        if called in CONTAINERS or called in self._script.definitions or called == "copy":
            return min(self._most([call.func, *_arguments(call)], names), Sharing.HOLDS)
        return Sharing.NOTHING

    def _of_object(self, value: object) -> Sharing:
        if value is os.environ or value is sys.path:
            return Sharing.IS
        if isinstance(value, types.FunctionType | type):  # what it does is in its code
            return Sharing.NOTHING
        if isinstance(value, types.ModuleType) and not is_users(value):
            has_settings = value.__name__.partition(".")[0] not in WITHOUT_SETTINGS
            is_reached = id(value) in self._shared.objects
            return Sharing.IS if has_settings and is_reached else Sharing.NOTHING
        if id(value) not in self._of_objects:
            objects = self._shared.objects
            common = objects_reached([value]).keys() & objects.keys()
            is_container = type(value) in (dict, list, set, tuple) and id(value) not in objects
            sharing = Sharing.HOLDS if is_container else Sharing.IS
            has_data = any(_holds_data(objects[each]) for each in common)
            self._of_objects[id(value)] = sharing if has_data else Sharing.NOTHING
        return self._of_objects[id(value)]


def _part(whole: Sharing) -> Sharing:
    """What an item or an attribute of such a value may be."""
    return Sharing.IS if whole else Sharing.NOTHING


def _holds_data(value: object) -> bool:
    is_library = isinstance(value, types.ModuleType) and not is_users(value)
    return not is_library and not isinstance(value, types.FunctionType | type | tuple | frozenset)


def _assignments(node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST, bool]]:
    """Each target that the node gives a value, that value, and whether it gets only its items."""
    if isinstance(node, ast.Assign):
        yield from ((target, node.value, False) for target in node.targets)
    elif isinstance(node, ast.AnnAssign | ast.NamedExpr) and node.value:
        yield node.target, node.value, False
    elif isinstance(node, ast.For | ast.comprehension):
        yield node.target, node.iter, True
    elif isinstance(node, ast.withitem) and node.optional_vars:
        yield node.optional_vars, node.context_expr, False
    elif isinstance(node, ast.arguments):
        last_first = [*node.posonlyargs, *node.args][::-1]
        positional = zip(last_first, node.defaults[::-1], strict=False)
        for each, default in (*positional, *zip(node.kwonlyargs, node.kw_defaults, strict=True)):
            if default:
                yield ast.Name(each.arg, ast.Store()), default, False


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(each.value for each in call.keywords)]


def _parameters(function: ast.FunctionDef | ast.Lambda) -> list[str]:
    return [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]


def _root_of(node: ast.AST) -> str:
    """The `a` of `a.b[c]`, or an empty text."""
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else ""
