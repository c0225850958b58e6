"""One evaluated design, as lines for the terminal."""

import itertools
import textwrap
from collections.abc import Iterator

from paretolab.analysis.broken_limits import broken_first
from paretolab.common.problem.rows import named_values
from paretolab.common.problem.spec import Spec
from paretolab.common.record import DataPoints, Evaluations, Status
from paretolab.common.util.text import listed
from paretolab.formatting import short_time

MOST_ARRAYS = 10  # that are shown


def evaluation_lines(spec: Spec, row: Evaluations, id: int) -> Iterator[str]:
    """Lines that show one evaluated design, with its results or why it failed."""
    design = spec.population(row)
    values = named_values(spec, design)
    is_inactive = spec.inputs.inactive(design.X[0])
    pairs = zip(spec.variables, is_inactive, strict=True)
    active = [*dict.fromkeys(each.order or each.name for each, inactive in pairs if not inactive)]
    yield f"{id:3}  {_values(spec, active, [values[name] for name in active])}"
    took = short_time(float(row.seconds[0]))
    if row.failures:
        yield f"     failed ({row.failures[0].kind}) after {took}:"
        yield textwrap.indent(row.failures[0].reason, " " * 7)
    else:
        verdict = "feasible, " if design.feasible[0] else "infeasible, "
        if not has_objectives(row):
            verdict += "without objectives, "
        of_cases = {case.column(name) for case in spec.cases for name in spec.returned}
        ordered = broken_first(spec, design)
        shown = [name for name in ordered if name not in of_cases or name not in spec.outputs]
        results = _values(spec, shown, [values[name] for name in shown])
        yield f"     {results}  ({verdict if spec.constraints else ''}{took})"
        for case in spec.cases:
            names = sorted(spec.returned, key=lambda name: ordered.index(case.column(name)))
            own = [values[case.column(name)] for name in names]
            yield f"       {case.name}: {_values(spec, names, own)}"
        for name, points in itertools.islice(row.arrays_of(0).items(), MOST_ARRAYS):
            if isinstance(points, DataPoints):
                yield f"       {name}: {points}"


def _values(spec: Spec, names: list[str], values: list[object]) -> str:
    shown = (f"{value:.6g}" if isinstance(value, float) else value for value in values)
    limits = spec.limit_names
    return listed(
        f"{name}: {'holds' if isinstance(number, float) and number <= 0 else 'broken'}"
        if name in limits
        else f"{name} = {value} {spec.unit_of(name)}".rstrip()
        for name, number, value in zip(names, values, shown, strict=True)
        if number is not None or name in spec.inputs.variables
    )


def has_objectives(row: Evaluations) -> bool:
    """Whether the evaluation has neither failed nor stopped at a constraint."""
    return bool(row.status[0] == Status.OK)
