"""Reads a limit or a condition: comparisons, joined by `and`, `or` and `not`."""

import ast
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.comparisons import (
    BROKEN,
    OPPOSITES,
    ChoiceTest,
    Clause,
    Comparison,
    Junction,
)
from paretolab.common.problem.expressions import Expression, Nested, Vocabulary, parsed
from paretolab.common.util.arrays import Floats, Mask

EQUALITY_ADVICE = (
    "An equality on variables, such as 'a + b == 1', belongs under `constraints`. For one on "
    "results, list under `equalities` the name of a result that must be 0."
)
_INEQUALITY = re.compile(r"(<=|>=|<|>)")
_LOGIC = re.compile(r"==|!=|≠|\b(?:and|or|not|in)\b")
_KEYWORDS = ("and", "or", "not", "in", "True", "False", "None")
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


class Limit:
    """A text such as `stress <= 250`, `2 <= h / w <= 8` or `not (alloy == 'Ti' and n > 2)`."""

    def __init__(self, text: str, vocabulary: Vocabulary | None = None) -> None:
        self._vocabulary = vocabulary or Vocabulary()
        try:
            self._clause = self._chain(text)
            self.is_inequality = True
        except InputError:
            if not _LOGIC.search(text) and (_INEQUALITY.search(text) or re.search("[≤≥]", text)):
                raise
            self._clause = self._clause_of(self._tree_of(text), is_negated=False)
            self.is_inequality = False
        self.names = self._clause.names
        if not self.names:
            raise InputError("It compares numbers alone. Name a variable or a result in it.")

    @staticmethod
    def is_meant(text: object) -> bool:
        """Whether a constraint's text looks like a limit, and not like a result's name."""
        signs = r"[<>≤≥≠]|[=!]=|\sin\s*[(\[]\s*['\"\d-]|^\s*not\s*\("
        return isinstance(text, str) and bool(re.search(signs, text))

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """At most 0 where it holds. A comparison of inactive variables does."""
        return self._clause(values, None)

    def as_lists(self) -> Nested:
        """Its excess, like `Expression.as_lists`. It is NaN unless it is made of inequalities."""
        return self._clause.as_lists()

    def activates(self, values: Mapping[str, Any]) -> Mask:
        """Where it holds as a variable's condition. A comparison of inactive variables does not."""
        return self._clause(values, BROKEN) <= 0

    @property
    def comparisons(self) -> list[Comparison]:
        """Its comparisons that must hold whatever the others do."""
        return list(_necessary(self._clause))

    @property
    def all_comparisons(self) -> list[Comparison]:
        """Those too that are joined by `or`."""
        return list(_comparisons_in(self._clause))

    def _chain(self, text: str) -> Clause:
        """Inequalities alone, in which even `in` or `or` may be a name."""
        pieces = _INEQUALITY.split(text.translate({ord("≤"): "<=", ord("≥"): ">="}))
        if len(pieces) == 1:
            raise InputError("It has no inequality.")
        sides = [Expression(each, self._vocabulary) for each in pieces[::2]]
        pairs = zip(itertools.pairwise(sides), pieces[1::2], strict=True)
        parts = (self._inequality(left, sign, right) for (left, right), sign in pairs)
        return Junction(parts, needs_all=True)

    def _inequality(self, left: Expression, sign: str, right: Expression) -> Comparison:
        """`speed <= 1.25` is `max(speed) <= 1.25`, whose term gives tables a number to show."""
        vocabulary = self._vocabulary
        extremes = ("max", "min") if "<" in sign else ("min", "max")
        sides = [left, right]
        for place, extreme in enumerate(extremes):
            side = sides[place]
            is_bound = all(name in vocabulary.inputs for name in sides[1 - place].names)
            if is_bound and side.is_surely_an_array:
                sides[place] = Expression(f"{extreme}({side.text})", vocabulary)
        return Comparison(sides[0], sign, sides[1], vocabulary)

    def _tree_of(self, text: str) -> ast.expr:
        if tree := parsed(text, self._vocabulary.names, _KEYWORDS):
            return tree
        raise InputError(
            "It cannot be read. Compare with <=, >=, == or !=, put a choice in quotes, and join "
            "comparisons with and, or and not."
        )

    def _clause_of(self, node: ast.expr, is_negated: bool) -> Clause:
        """A negation is passed down to the comparisons, so that each keeps a graded excess."""
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._clause_of(operand, not is_negated)
            case ast.BoolOp(op=word, values=parts):
                clauses = (self._clause_of(part, is_negated) for part in parts)
                return Junction(clauses, needs_all=isinstance(word, ast.And) != is_negated)
            case ast.Compare(left=first, ops=signs, comparators=others):
                pairs = zip(itertools.pairwise([first, *others]), signs, strict=True)
                clauses = (self._pair(*sides, sign, is_negated) for sides, sign in pairs)
                return Junction(clauses, needs_all=not is_negated)
            case ast.Name():  # a switch
                return self._pair(node, ast.Constant(0), ast.NotEq(), is_negated)
        raise InputError("A part of it is no comparison. Compare with <=, >=, == or !=.")

    def _pair(self, left: ast.expr, right: ast.expr, sign: ast.cmpop, is_negated: bool) -> Clause:
        if isinstance(sign, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise InputError("`in` takes a list, as in: alloy in ['Ti', 'Al'].")
            is_excluded = isinstance(sign, ast.NotIn) != is_negated
            parts = (self._pair(left, each, ast.Eq(), is_excluded) for each in right.elts)
            return Junction(parts, needs_all=is_excluded)
        text = _SIGNS[type(sign)]
        if is_negated:
            text = OPPOSITES[text]
        if text in ("==", "!="):
            for one, other in ((left, right), (right, left)):
                if isinstance(one, ast.Name) and one.id in self._vocabulary.choices:
                    return self._choice_test(one.id, other, must_differ=text == "!=")
        comparison = Comparison(self._side(left), text, self._side(right), self._vocabulary)
        if text in ("==", "!=") and not comparison.is_on_inputs:
            name = next(each for each in comparison.names if each not in self._vocabulary.inputs)
            raise InputError(f"{name} is no variable. {EQUALITY_ADVICE}")
        return comparison

    def _side(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=str()):
                raise InputError(
                    f"{node.value!r} can only be compared, by == or !=, with a variable that has "
                    "such choices. Check that variable's name."
                )
            case ast.Name(id="true" | "false") if node.id not in self._vocabulary.names:
                node = ast.Constant(node.id == "true")  # as TOML spells them
        if isinstance(node, ast.Constant) and isinstance(node.value, bool):
            return Expression(str(int(node.value)))
        return Expression(ast.unparse(node), self._vocabulary)

    def _choice_test(self, name: str, other: ast.expr, must_differ: bool) -> ChoiceTest:
        labels = self._vocabulary.choices[name]
        if isinstance(other, ast.Name) and other.id in self._vocabulary.choices:
            return ChoiceTest(name, other.id, None, must_differ)
        try:
            label = ast.literal_eval(other)
        except ValueError:
            example = f"{name} == {labels[0]!r}"
            raise InputError(f"Put the choice in quotes, as in {example}.") from None
        # A constant may be given another text for a run.
        if label not in labels and name not in self._vocabulary.constants:
            raise unknown(f"choice for {name}", label, map(str, labels))
        return ChoiceTest(name, None, label, must_differ)


def _comparisons_in(clause: Clause) -> Iterator[Comparison]:
    if isinstance(clause, Comparison):
        yield clause
    elif isinstance(clause, Junction):
        for part in clause.parts:
            yield from _comparisons_in(part)


def _necessary(clause: Clause) -> Iterator[Comparison]:
    if isinstance(clause, Comparison):
        yield clause
    elif isinstance(clause, Junction) and (clause.needs_all or len(clause.parts) == 1):
        for part in clause.parts:
            yield from _necessary(part)
