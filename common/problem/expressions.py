"""Arithmetic that users write as text. None of it can run code.

An inactive variable's values are masked, as in `numpy.ma`. It drops out of a sum, a `min`, a `max`
and a `count`, and whatever else is worked out from it is masked too.

A call on results that are arrays or curves, such as `rms(level - gauge)`, is a *term*. To the
expression around it, a term is a name like any other. `array_arithmetic` gives it its value.
"""

import ast
import contextlib
import functools
import operator
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from paretolab.common.errors import InputError, unknown
from paretolab.common.util.arrays import Floats

MOST_CHARACTERS = 2000
DEEPEST = 200
# All numbers are floats, so that a huge power is infinite at once.
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = "abs sqrt exp log log10 sin cos tan asin acos atan radians degrees floor ceil round"
OF_ONE: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _OF_ONE.split()}
# Each has its function of two values, and the value that leaves the other as it is.
OF_SEVERAL: dict[str, tuple[Callable[..., Any], float]] = {
    "min": (np.minimum, np.inf),
    "max": (np.maximum, -np.inf),
    "hypot": (np.hypot, 0.0),
    "sum": (np.add, 0.0),
    "count": (np.add, 0.0),
}
# The functions of an array or a curve, each with an example of its further arguments.
OF_ARRAY = dict.fromkeys(["min", "max", "sum", "mean", "rms", "std", "integral"], "")
OF_ARRAY |= {"at": ", 24", "between": ", 10, 50"}
_TERM = re.compile(rf"(?:{'|'.join(OF_ARRAY)})\s*\(.*\)", re.DOTALL)
_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*", "·": "*", "^": "**"})
Nested: TypeAlias = float | str | list[Any]


@dataclass(frozen=True)
class Vocabulary:
    """What is known of the names in a text before it is read."""

    names: Collection[str] = ()  # which are recognised even if they hold spaces or signs
    inputs: Collection[str] = ()  # which have their values before a design is evaluated
    constants: Collection[str] = ()  # those of them that are the same for every design
    arrays: Mapping[str, Sequence[str]] = field(default_factory=dict)  # with their elements
    # The labels of each name whose values are not numbers.
    choices: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    cases: Collection[str] = ()  # the load cases' names
    measured: frozenset[str] = frozenset()
    array_results: Collection[str] = ()  # the results that are declared to be arrays or curves

    def case_of(self, name: str) -> tuple[str, str]:
        """A name without its load case, and that case, which is empty if it has none."""
        is_own = name in self.measured
        plain = name if is_own else plain_name(name, self.cases)
        return plain, name[len(plain) + 1 :]


def plain_name(name: str, cases: Collection[str]) -> str:
    """A name without its case, such as `stress` for `stress_idle`."""
    endings = [f"_{case}" for case in cases if name.endswith(f"_{case}") and name != f"_{case}"]
    return name.removesuffix(max(endings, key=len, default=""))


class _Value(NamedTuple):
    numbers: Any
    is_inactive: Any = False


class Expression:
    """Such as `abs(gain - 5)`. Raises `InputError` for a text that is not arithmetic."""

    def __init__(self, text: str, vocabulary: Vocabulary | None = None) -> None:
        self.text = text.strip()
        self._vocabulary = vocabulary or Vocabulary()
        self.names: list[str] = []
        tree = parsed(self.text, self._vocabulary.names)
        if tree is None:
            raise self._not_arithmetic()
        self._tree = tree
        try:
            self._tree = self._checked(tree, 0)
        except RecursionError:
            raise self._not_arithmetic() from None

    @property
    def is_a_name(self) -> bool:
        """Whether there is nothing to work out."""
        return self.names == [self.text]

    @property
    def is_surely_an_array(self) -> bool:
        """Whether its declaration shows that it has several values."""
        vocabulary = self._vocabulary
        return any(
            name in vocabulary.measured
            or name in vocabulary.array_results
            or (name.startswith("between") and term_in(name, vocabulary))
            for name, _ in map(vocabulary.case_of, self.names)
        )

    @property
    def counted(self) -> list[str]:
        """The names that it counts, if it is nothing but a `count` of names."""
        match self._tree:
            case ast.Call(func=ast.Name(id="count"), args=arguments):
                if all(isinstance(each, ast.Name) for each in arguments):
                    return self.names
        return []

    @property
    def counted_anywhere(self) -> set[str]:
        """The names within any of its counts."""
        calls = (node for node in ast.walk(self._tree) if isinstance(node, ast.Call))
        counts = (call for call in calls if ast.unparse(call.func) == "count")
        parts = (node for call in counts for each in call.args for node in ast.walk(each))
        return {node.id for node in parts if isinstance(node, ast.Name)} & {*self.names}

    def _not_arithmetic(self) -> InputError:
        return InputError(
            f"{self.text[:100]!r} is not arithmetic. Use names, numbers without units, "
            "+ - * / ** and functions such as abs, sqrt, min and max."
        )

    def _checked(self, node: ast.expr, depth: int) -> ast.expr:
        """The node, with a name in the place of each term."""
        if depth > DEEPEST:
            raise InputError(f"It has more than {DEEPEST} steps in a row. Group them in brackets.")
        if isinstance(node, ast.Call) and _is_term(node, self._vocabulary):
            node = ast.Name(self._name_of_term(node))
        match node:
            case ast.Constant(value=int() | float()):
                node.value = float(str(node.value + 0))  # type: ignore[operator]
            case ast.Name(id=name):
                self._note(name)
            case ast.UnaryOp(op=sign) if type(sign) in OPERATORS:
                node.operand = self._checked(node.operand, depth + 1)
            case ast.BinOp(op=sign) if type(sign) in OPERATORS:
                node.left = self._checked(node.left, depth + 1)
                node.right = self._checked(node.right, depth + 1)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                arguments = self._arguments(name, node.args)
                node.args = [self._checked(each, depth + 1) for each in arguments]
            case _:
                raise self._not_arithmetic()
        return node

    def _name_of_term(self, call: ast.Call) -> str:
        """`max(level_wet)` is the term `max(level)` in the case `wet`, and is named so."""
        vocabulary = self._vocabulary
        written = ast.unparse(call)
        cases = set()
        for node in _names_in(call):
            node.id, case = vocabulary.case_of(node.id)
            if case or not (_is_input(node.id, vocabulary) or node.id in vocabulary.measured):
                cases.add(case)
        if len(cases) > 1:
            raise InputError(
                f"{written} needs results of several load cases. Reduce each case's on its own, "
                "as in max(level_wet) - max(level_dry)."
            )
        term = Term(ast.unparse(call), call, vocabulary)  # which says what is wrong with it
        if any(cases):
            return f"{term.text}_{cases.pop()}"
        return self.text if call is self._tree else term.text

    def _note(self, name: str) -> None:
        if elements := self._vocabulary.arrays.get(name):
            raise InputError(
                f"{name} is an array. Name one element, such as {elements[0]}, or write "
                f"sum({name}), count({name}), min({name}) or max({name})."
            )
        if name in self._vocabulary.choices:
            raise InputError(f"It needs numbers, but {name}'s choices are not.")
        if name not in self.names:
            self.names.append(name)

    def _arguments(self, function: str, given: list[ast.expr]) -> list[ast.expr]:
        """A function's arguments, with an array's elements in its place."""
        if function in OF_ONE:
            if len(given) != 1:
                raise InputError(f"{function} takes one value.")
            return given
        if function not in OF_SEVERAL:
            if function in OF_ARRAY:
                raise InputError(f"{function} takes a result that is an array or a curve.")
            raise unknown("function", function, {**OF_ONE, **OF_SEVERAL, **OF_ARRAY})
        arguments: list[ast.expr] = []
        for each in given:
            if isinstance(each, ast.Name) and each.id in self._vocabulary.arrays:
                arguments += map(ast.Name, self._vocabulary.arrays[each.id])
            else:
                arguments.append(each)
        if len(arguments) < (1 if function == "count" else 2) and arguments == given:
            raise InputError(f"{function} takes two values or more, or the name of an array.")
        return arguments

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Each value is a number or an array. What is undefined, such as 0 / 0, is NaN."""
        with np.errstate(all="ignore"):
            numbers, is_inactive = _value_of(self._tree, values)
        if is_inactive is False:
            return np.asarray(numbers)
        return np.ma.MaskedArray(numbers, np.broadcast_to(is_inactive, np.shape(numbers)))

    def as_lists(self) -> Nested:
        """For a page to work it out: a number, a name, or a function's name and its arguments."""
        return _as_lists(self._tree)

    def is_whole(self, whole_names: Collection[str]) -> bool:
        """Whether it gives whole numbers, whatever whole numbers these names have."""
        return _is_whole(self._tree, whole_names)


class Term:
    """Such as `rms(level - gauge)`, which is a number, or `between(level, 10, 50)`, a curve."""

    def __init__(self, text: str, call: ast.Call, vocabulary: Vocabulary) -> None:
        self.text = text
        self.function = ast.unparse(call.func)
        further = OF_ARRAY[self.function]
        if len(call.args) != 1 + further.count(","):
            raise InputError(f"Write {self.function} as in {self.function}(level{further}).")
        # In here, a variable that is an array stands whole, and no name has a load case.
        within = replace(vocabulary, arrays={}, cases=())
        self.arguments = [Expression(ast.unparse(each), within) for each in call.args]
        self.names = list(dict.fromkeys(name for each in self.arguments for name in each.names))
        self.is_curve = self.function == "between"
        self.vocabulary = within


def term_in(name: str, vocabulary: Vocabulary) -> Term | None:
    """The term that a result's name spells, if it does."""
    if _TERM.fullmatch(name):
        with contextlib.suppress(InputError, RecursionError):
            call = parsed(name, {*vocabulary.names} - {name})
            if isinstance(call, ast.Call) and _is_term(call, vocabulary):
                return Term(name, call, vocabulary)
    return None


def terms_in(names: Iterable[str], vocabulary: Vocabulary) -> dict[str, Term]:
    """The terms among these names, and those within them."""
    terms = {}
    for name in names:
        if term := term_in(name, vocabulary):
            terms[name] = term
            terms |= terms_in(term.names, term.vocabulary)
    return terms


def names_behind(name: str, terms: Mapping[str, Term]) -> list[str]:
    """The names from which a term is worked out in the end. Any other name stands for itself."""
    if name not in terms:
        return [name]
    return [each for inner in terms[name].names for each in names_behind(inner, terms)]


def _is_term(call: ast.Call, vocabulary: Vocabulary) -> bool:
    function = call.func.id if isinstance(call.func, ast.Name) else ""
    if function not in OF_ARRAY or call.keywords or (function in OF_SEVERAL and len(call.args) > 1):
        return False
    return not all(_is_input(node.id, vocabulary) for node in _names_in(call))


def _is_input(name: str, vocabulary: Vocabulary) -> bool:
    return name in vocabulary.inputs or name in vocabulary.arrays


def _names_in(call: ast.Call) -> list[ast.Name]:
    """Without those of functions."""
    nodes = list(ast.walk(call))
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    return [node for node in nodes if isinstance(node, ast.Name) and node not in functions]


def parsed(text: str, known: Collection[str], keywords: Collection[str] = ()) -> ast.expr | None:
    """The text's tree, or None. Any word is a name in it, but for the `keywords` of Python's."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"It is longer than {MOST_CHARACTERS:,} characters. Split it up.")
    odd = [name for name in known if name in text and re.search(r"\W", name)]
    spelt = "".join(f"{re.escape(name)}|" for name in sorted(odd, key=len, reverse=True))
    quoted = r"'[^']*'|\"[^\"]*\"|" if keywords else ""
    words: list[ast.expr] = []

    # Python would refuse a name such as `yield`, and make one name of µ and μ.
    def alias(match: re.Match[str]) -> str:
        word = match[0]
        if word in keywords:
            return word
        if word == "pi" and "pi" not in known:
            words.append(ast.Constant(np.pi))
        elif word[0] in "'\"" and word not in known:
            words.append(ast.Constant(word[1:-1]))
        else:
            words.append(ast.Name(word))
        return f"_{len(words) - 1}"

    code = re.sub(rf"{quoted}(?<![\w.])(?:{spelt}[^\W\d]\w*+)(?!\w|\s*\()", alias, text)
    try:
        tree = ast.parse(" ".join(code.translate(_SIGNS).split()), mode="eval").body
        restored: ast.expr = _Restorer(words).visit(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return restored


class _Restorer(ast.NodeTransformer):
    """Puts the user's words back in the place of their aliases."""

    def __init__(self, words: list[ast.expr]) -> None:
        self._words = words

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_alias = re.fullmatch(r"_\d+", node.id) and int(node.id[1:]) < len(self._words)
        return self._words[int(node.id[1:])] if is_alias else node


def _value_of(node: ast.expr, values: Mapping[str, Any]) -> _Value:
    match node:
        case ast.Name(id=name):
            value = values[name]
            if isinstance(value, np.ma.MaskedArray):
                return _Value(np.asarray(value.data, float), np.ma.getmaskarray(value))
            return _Value(np.asarray(value, float))
        case ast.UnaryOp(op=sign, operand=operand):
            inner = _value_of(operand, values)
            return _Value(OPERATORS[type(sign)](inner.numbers), inner.is_inactive)
        case ast.BinOp(op=sign):
            left, right = _value_of(node.left, values), _value_of(node.right, values)
            if isinstance(sign, ast.Add | ast.Sub):
                return _of_the_active(OPERATORS[type(sign)], 0.0, [left, right])
            numbers = OPERATORS[type(sign)](left.numbers, right.numbers)
            return _Value(numbers, left.is_inactive | right.is_inactive)
        case ast.Call(func=ast.Name(id=name)):
            parts = [_value_of(each, values) for each in node.args]
            if name in OF_ONE:
                return _Value(OF_ONE[name](parts[0].numbers), parts[0].is_inactive)
            if name == "count":
                parts = [_Value(np.where(inactive, 0.0, x != 0)) for x, inactive in parts]
            return _of_the_active(*OF_SEVERAL[name], parts)
    assert isinstance(node, ast.Constant)
    return _Value(node.value)


def _as_lists(node: ast.expr) -> Nested:
    match node:
        case ast.Name(id=name):
            return name
        case ast.UnaryOp(op=sign, operand=operand):
            return [type(sign).__name__, _as_lists(operand)]
        case ast.BinOp(op=sign):
            return [type(sign).__name__, _as_lists(node.left), _as_lists(node.right)]
        case ast.Call(func=ast.Name(id=name)):
            return [name, *map(_as_lists, node.args)]
    assert isinstance(node, ast.Constant) and isinstance(node.value, float)
    return node.value


def _of_the_active(function: Callable[..., Any], neutral: float, parts: list[_Value]) -> _Value:
    """The function of those parts that are active. It is inactive where none is."""
    all_inactive = functools.reduce(operator.and_, (part.is_inactive for part in parts))
    numbers = [
        x if inactive is False else np.where(inactive & np.logical_not(all_inactive), neutral, x)
        for x, inactive in parts
    ]
    return _Value(functools.reduce(function, numbers), all_inactive)


def _is_whole(node: ast.expr, whole_names: Collection[str]) -> bool:
    match node:
        case ast.Constant(value=float() as number):
            return number.is_integer()
        case ast.Name(id=name):
            return name in whole_names
        case ast.Call(func=ast.Name(id="floor" | "ceil" | "round" | "count")):
            return True
        case ast.Call(func=ast.Name(id="abs" | "min" | "max" | "sum"), args=parts):
            return all(_is_whole(part, whole_names) for part in parts)
        case ast.UnaryOp(operand=part) | ast.BinOp(part, ast.Pow(), ast.Constant(2.0 | 3.0)):
            return _is_whole(part, whole_names)
        case ast.BinOp(op=ast.FloorDiv()):
            return True
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Mod()):
            return _is_whole(node.left, whole_names) and _is_whole(node.right, whole_names)
    return False
