"""The places where a problem reduces arrays to a number, and their trees."""

from collections.abc import Mapping
from dataclasses import dataclass

from paretolab.common.algorithms.surrogate.composite.trees import Split, split
from paretolab.common.problem.expressions import Nested, names_behind
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats

EXTREMES = ("max", "min")


@dataclass(frozen=True)
class Reduction:
    """A term such as `rms(level - gauge)`, or a limit that may be on an array, in one load case."""

    name: str  # of its value
    function: str
    case: int
    operand: Split  # whose parts are named after it

    @property
    def is_extreme(self) -> bool:
        """Whether one element gives its value."""
        return self.function in EXTREMES

    def key(self, what: str) -> str:
        """The name in a task of some of its elements: a part's, `blocks`, `weights` or `rest`."""
        return f"{self.name}#{what}"

    def tree(self, elements: Mapping[str, Floats]) -> Nested | None:
        """Its value in terms of these elements, if they include its own."""
        if self.key("blocks") in elements:
            tree: Nested = ["largest", self.key("blocks")]
        elif self.key("0") not in elements:
            return None
        elif self.is_extreme:
            tree = ["largest", self.operand.outer]
        elif self.function == "integral":
            tree = ["total", ["Mult", self.key("weights"), self.operand.outer]]
        else:
            tree = ["Mult", self.key("weights"), ["total", self.operand.outer]]
        if self.key("rest") in elements:
            tree = ["Add", tree, self.key("rest")]
        if self.function in ("rms", "std"):
            return ["sqrt", ["max", tree, 0.0]] if self.key("rest") in elements else ["sqrt", tree]
        return ["USub", tree] if self.function == "min" else tree


def reductions_of(spec: Spec) -> dict[str, Reduction]:
    """Those that are worth modelling by their elements, by the names of their values."""
    given = {*spec.inputs.names, *spec.inputs.arrays, *spec.vocabulary.measured}

    def is_result(name: str) -> bool:
        return not given.issuperset(names_behind(name, spec.terms))

    operands: dict[str, tuple[str, Nested]] = {
        text: ("max", limit.as_lists()) for text, limit in spec.element_limits.items()
    }
    for text in spec.plain_results & spec.terms.keys():
        term = spec.terms[text]
        if term.function not in ("at", "between"):
            operands[text] = (term.function, term.arguments[0].as_lists())
    found = {}
    for text, (function, argument) in sorted(operands.items()):
        operand = argument
        if function == "min":
            operand = ["USub", operand]
        elif function in ("rms", "std"):
            operand = ["Pow", operand, 2.0]
        for case in range(spec.calls):
            name = spec.cases[case].column(text) if spec.cases else text
            parts = split(operand, is_result, f"{name}#")
            if function == "std":  # whose one part is taken from its mean
                parts = Split(["Pow", f"{name}#0", 2.0], {f"{name}#0": argument})
            # A sum is as smooth as its terms.
            if function in EXTREMES or not parts.is_whole:
                found[name] = Reduction(name, function, case, parts)
    return found
