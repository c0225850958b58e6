"""Arithmetic that users write as text, and the limits made of it. None of it can run code."""

import ast
import functools
import itertools
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from paretolab.common.errors import InputError, unknown
from paretolab.common.util.arrays import Floats

MOST_CHARACTERS, DEEPEST = 2000, 200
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
FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _OF_ONE.split()}
OF_SEVERAL = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
FUNCTIONS |= {
    name: lambda *values, pair=pair: functools.reduce(pair, values)
    for name, pair in OF_SEVERAL.items()
}
_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*", "^": "**"})
_COMPARISON = re.compile(r"(<=|>=|<|>)")
# By how much a strict limit is violated where its sides are equal.
TIE = 1e-12
# Sides that differ by less than this share are equal but for rounding, as 0.1 + 0.2 and 0.3 are.
ROUNDING = 1e-14
INFINITE_EXCESS = 1e3
EQUALITY_ADVICE = (
    "A limit has <= or >=. Write an equality on variables as '1 <= a + b <= 1', or meet it with "
    "`repair`. For one on results, list under `equalities` the name of a result that must be 0."
)


class Expression:
    """`known` are names that are recognised even if they hold spaces or signs."""

    def __init__(self, text: str, known: Collection[str] = ()) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"It is longer than {MOST_CHARACTERS:,} characters. Split it up.")
        self.text, self._known = text.strip(), known
        self.names: list[str] = []
        odd = [name for name in known if name in text and re.search(r"\W", name)]
        spelt = "".join(f"{re.escape(name)}|" for name in sorted(odd, key=len, reverse=True))
        # Python would refuse a name such as `yield`, and make one name of µ and μ.
        code = re.sub(rf"(?<![\w.])(?:{spelt}[^\W\d]\w*+)(?!\w|\s*\()", self._alias, self.text)
        try:
            self._tree = ast.parse(" ".join(code.translate(_SIGNS).split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._not_arithmetic() from None
        self._check(self._tree, 0)

    def _alias(self, match: re.Match[str]) -> str:
        if match[0] == "pi" and "pi" not in self._known:
            return repr(np.pi)
        if match[0] not in self.names:
            self.names.append(match[0])
        return f"_{self.names.index(match[0])}"

    def _not_arithmetic(self) -> InputError:
        return InputError(
            f"{self.text[:100]!r} is not arithmetic. Use names, numbers without units, "
            "+ - * / ** and functions such as abs, sqrt, min and max."
        )

    def _check(self, node: ast.expr, depth: int) -> None:
        parts: list[ast.expr] = []
        match node:
            case ast.Constant(value=int() | float()):
                node.value = float(str(node.value + 0))  # type: ignore[operator]
            case ast.Name(id=alias) if re.fullmatch(r"_\d+", alias):
                pass
            case ast.UnaryOp(op=operator) if type(operator) in OPERATORS:
                parts = [node.operand]
            case ast.BinOp(op=operator) if type(operator) in OPERATORS:
                parts = [node.left, node.right]
            case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
                if name not in FUNCTIONS:
                    raise unknown("function", name, FUNCTIONS)
                if not parts or (len(parts) > 1) != (name in OF_SEVERAL):
                    count = "two values or more" if name in OF_SEVERAL else "one value"
                    raise InputError(f"{name} takes {count}.")
            case _:
                raise self._not_arithmetic()
        if depth > DEEPEST:
            raise InputError(f"It has more than {DEEPEST} steps in a row. Group them in brackets.")
        for part in parts:
            self._check(part, depth + 1)

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Each value is a number or a column. What is undefined, such as 0 / 0, is NaN."""
        names = {f"_{n}": np.asarray(values[name], float) for n, name in enumerate(self.names)}
        interpreter = _interpreter()
        interpreter.names = names
        with np.errstate(all="ignore"):
            return np.asarray(interpreter.eval(self.text, previously_parsed=self._tree))


def _interpreter() -> Any:
    from simpleeval import SimpleEval

    return SimpleEval(OPERATORS, FUNCTIONS)


class Limit:
    """Such as `stress <= 250`, or `2 <= h / w <= 8`.

    One on `variables` alone is met within rounding, since people choose designs right on it.
    """

    def __init__(
        self, text: str, known: Collection[str] = (), variables: Collection[str] = ()
    ) -> None:
        pieces = _COMPARISON.split(text.translate({ord("≤"): "<=", ord("≥"): ">="}))
        if len(pieces) == 1:
            raise InputError(EQUALITY_ADVICE)
        self._sides, self._signs = [Expression(each, known) for each in pieces[::2]], pieces[1::2]
        self.names = list(dict.fromkeys(name for side in self._sides for name in side.names))
        self._is_on_variables = {*variables} >= {*self.names}
        if not self.names:
            raise InputError("It compares numbers alone. Name a variable or a result in it.")

    @staticmethod
    def is_meant(text: object) -> bool:
        return isinstance(text, str) and bool(re.search("[<>≤≥]|==", text))

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """At most 0 where it holds: the excess, as a share of the limit's own size."""
        sides = [(side(values), bool(side.names)) for side in self._sides]
        worst = np.asarray(-np.inf)
        for sign, pair in zip(self._signs, itertools.pairwise(sides), strict=True):
            (low, low_varies), (high, high_varies) = pair if "<" in sign else pair[::-1]
            size = np.maximum(abs(low), abs(high))
            size = size if low_varies and high_varies else abs(high if low_varies else low)
            with np.errstate(all="ignore"):
                excess = (low - high) / np.where((size > 0) & (size < np.inf), size, 1.0)
                if self._is_on_variables:
                    usual = np.where(
                        size > 0, size, np.max([abs(values[n]) for n in self.names], 0)
                    )
                    excess = np.where(abs(low - high) <= ROUNDING * usual, 0.0, excess)
            excess = np.where(np.isinf(excess), np.sign(excess) * INFINITE_EXCESS, excess)
            worst = np.maximum(worst, excess if "=" in sign else np.where(excess == 0, TIE, excess))
        return worst
