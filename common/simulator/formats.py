"""How a value is written for a program, and what the program then reads."""

import math
import re
from collections.abc import Collection, Iterator, Mapping

from paretolab.common.errors import EvaluationFailed, InputError
from paretolab.common.problem.variables import Variable

# Fortran solvers such as CalculiX read this much of a field, and drop the rest: the exponent.
PLAIN_CHARACTERS = 20
# Rounding errors that add up to this share of a variable's range are worth a warning.
COARSE = 1e-3
# Values that scatter within a tolerance may be rounded by up to this share of its width.
FINE = 0.02
_SIZES = re.compile(r"(?:.?[<>=^])?[-+]?z?#?0?(?P<width>\d*)[,_]?(?:\.(?P<digits>\d+))?")
_OVERFLOW_ADVICE = "Widen it, give it fewer digits, or leave the width out if the columns are free."


def written(value: object, layout: str | None) -> str:
    """The value's text. Without a format, a float has as many digits as fit: usually all.

    An order is its items, each in that format, with a blank between them.
    """
    if isinstance(value, list):
        return " ".join(written(item, layout) for item in value)
    if isinstance(value, float) and not layout:
        text = repr(value)
        digits = 17
        while len(text) > PLAIN_CHARACTERS:
            text = f"{value:.{digits}g}"
            digits = digits - 1
        return text
    return format(str(value).lower() if isinstance(value, bool) else value, layout or "")


def read_back(value: float, layout: str) -> float:
    """The value that a program gets when it is written in this layout."""
    text = written(value, layout)
    number = re.search(r"\d[\d,_]*\.?\d*(?:e[-+]?\d+)?", text, re.IGNORECASE)
    if not number or layout.endswith(tuple("bcdoxX")):
        return value
    size = float(re.sub("[,_]", "", number[0]) + ("e-2" if layout.endswith("%") else ""))
    return size if value >= 0 else 0.0 - size


class Rounding:
    """Moves a number to what its finest format writes, so that results show what was simulated."""

    def __init__(self, variable: Variable, layouts: Collection[str]) -> None:
        self._variable = variable
        self._to_external = variable.domain.to_external
        lower, upper = variable.lower, variable.upper
        # Fractions with many digits, at both ends.
        samples = [lower + (upper - lower) * share / 7 for share in (1e-6, 1e-3, 1, 3, 6)]

        def error(layout: str) -> float:
            return sum(
                abs(read_back(self._to_external(x), layout) - self._to_external(x)) for x in samples
            )

        layout = min(sorted(layouts), key=error)
        self._layout = layout
        self.coarser = [
            each
            for each in sorted(layouts)
            if error(each) > error(layout) + COARSE * (upper - lower)
        ]
        ends = [written(self._to_external(bound), layout) for bound in (lower, upper)]
        self._lowest, self._highest = self._inside(lower, upper), self._inside(upper, lower)
        vanishes = variable.domain.log and not self._read(lower)
        has_one_value = self._lowest == self._highest and lower < upper
        if vanishes or has_one_value or not lower <= self._lowest <= upper:
            raise InputError(
                f"{{{variable.name}:{layout}}} writes the bounds {lower:g} and {upper:g} as "
                f"{ends[0].strip()} and {ends[1].strip()}. Give it more digits, as in "
                f"{{{variable.name}:.6e}}, or no format."
            )

    def __call__(self, stored: float) -> float:
        return min(max(self._read(stored), self._lowest), self._highest)

    def _read(self, stored: float) -> float:
        return float(read_back(self._to_external(stored), self._layout))

    def _inside(self, bound: float, other: float) -> float:
        """What is written nearest to a bound without lying beyond it."""
        low, high = sorted((bound, other))
        step = math.copysign(math.ulp(bound), other - bound)
        value = self._read(bound)
        while not low <= value <= high and abs(step) < high - low:
            value = self._read(bound + step)
            step *= 2
        return value


def _field_width(layout: str) -> float:
    """The characters that a format may take. One such as 1.5f has no room, and is no field."""
    sizes = _SIZES.match(layout)
    assert sizes
    width = int(sizes["width"] or 0)
    return width if width > int(sizes["digits"] or 0) else math.inf


def require_fitting(layouts: Mapping[str, Collection[str]], values: Mapping[str, object]) -> None:
    """Fail the evaluation if a number is wider than a field. `layouts` are by the values' names."""
    for name, value in values.items():
        items = value if isinstance(value, list) else [value]
        numbers = [each for each in items if not isinstance(each, str | bool)]
        for layout in sorted(filter(None, layouts.get(name, ()))):
            width = _field_width(layout)
            text = max((written(each, layout) for each in numbers), key=len, default="")
            if len(text) > width:
                raise EvaluationFailed(
                    "exception",
                    f"{{{name}:{layout}}} writes {text}, which overflows its {width} characters "
                    f"into the next field. {_OVERFLOW_ADVICE}",
                )


def values_between(lower: float, upper: float) -> list[float]:
    """Numbers with many digits within a range: at its ends, and at every size that it has."""
    near_ends = [lower + (upper - lower) * share / 7 for share in (1e-3, 1, 6)]
    sizes = (sign * 10.0**power / 7 for sign in (-1, 1) for power in range(-9, 10))
    return [*near_ends, *(each for each in sizes if lower < each < upper)]


def check_format(
    name: str, layout: str, samples: Collection[object], are_choices: bool
) -> Iterator[str]:
    """Warnings about a placeholder's format. `samples` are some values, or all choices."""
    placeholder = f"{{{name}:{layout}}}" if layout else f"{{{name}}}"
    texts = []
    for value in samples:
        try:
            texts.append(written(value, layout))
        except (ValueError, OverflowError):
            raise InputError(
                f"the format in {placeholder} does not suit {value!r}. "
                "Use one of Python's, such as 10.4f, 5d or >8."
            ) from None
    width = _field_width(layout)
    longest = max(texts, key=len)
    if len(longest) > width:
        yield (
            f"{placeholder} can write {longest}, which overflows its {width} characters into the "
            f"next field. An evaluation with such a number fails. {_OVERFLOW_ADVICE}"
        )
    if not (are_choices and layout):
        return
    for value, text in zip(samples, texts, strict=True):
        is_rounded = isinstance(value, float) and read_back(value, layout) != value
        if is_rounded or (isinstance(value, str) and value not in text):
            yield f"{placeholder} writes the choice {value!r} as {text.strip()}. Give it more room."


def require_steps_written(variable: Variable, layouts: Collection[str]) -> None:
    """A stepped value cannot be rounded further, so some placeholder must write it in full."""
    positions = {*range(min(100, int(variable.upper))), variable.upper}
    for value in map(variable.domain.to_external, sorted(positions)):
        error = min(abs(read_back(value, layout) - value) for layout in layouts)
        if error > COARSE * variable.domain.spacing:
            raise InputError(
                f"{{{variable.name}:{min(layouts)}}} writes the step {value} as "
                f"{written(value, min(layouts)).strip()}. Give it more digits, or no format."
            )


def require_written(variable: Variable, layouts: Collection[str], candidates: list[float]) -> None:
    """Some placeholder must write each candidate's value, but for its last digits."""
    for value in map(variable.domain.to_external, candidates):
        if not any(math.isclose(read_back(value, each), value, rel_tol=1e-6) for each in layouts):
            raise InputError(
                f"{{{variable.name}:{min(layouts)}}} writes the candidate's {value} as "
                f"{written(value, min(layouts)).strip()}. Give it more digits, or no format."
            )


def require_finely_written(name: str, layouts: Collection[str], low: float, high: float) -> None:
    """Every placeholder must take any number in this range, and one must write it closely."""
    values = [low + (high - low) * step / 23 for step in range(24)]
    errors = []
    for layout in sorted(layouts):
        try:
            errors.append(max(abs(read_back(value, layout) - value) for value in values))
        except ValueError:  # it is for whole numbers
            errors = [math.inf]
            break
    if min(errors, default=0) > FINE * (high - low):
        raise InputError(
            f"{{{name}:{layout}}} is too coarse for values from {low:g} to {high:g}. Give it more "
            "digits, or no format. For a stored run, name the mended file with --problem."
        )
