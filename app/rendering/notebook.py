"""Designs as HTML, for a notebook."""

import html

import numpy as np

from paretolab.analysis.broken_limits import broken_limits, limits_by_name
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import counted, listed
from paretolab.rendering.columns import Column, columns_of

MOST_ROWS = 10
MOST_COLUMNS = 20
ROLES = ["objective", "variable", "output", "constraint"]


def escaped(text: str) -> str:
    """The text as HTML. A dollar sign gets a span of its own, so that it starts no formula."""
    return html.escape(text).replace("$", "<span>$</span>")


def table_html(spec: Spec, designs: Population, spread: bool) -> str:
    """A table of the first designs or, with `spread`, of designs from end to end."""
    count = min(len(designs), MOST_ROWS)
    rows = np.arange(count)
    if spread:
        rows = np.linspace(0, len(designs) - 1, count).round().astype(int)
    broken = broken_limits(spec, designs)
    first = {*broken, *limits_by_name(spec, broken)}
    columns = [
        (place, each)
        for role in ROLES
        for place, each in enumerate(columns_of(spec, designs))
        if each.role == role and (each.labels or not each.order)
    ]
    columns.sort(key=lambda pair: pair[1].name not in first)
    shown = columns[:MOST_COLUMNS]
    lines = [_line("th", ["id", *(each.order or each.title() for _, each in shown)])]
    for id, values in zip(designs.ids[rows], spec.to_numbers(designs[rows]), strict=True):
        cells = (_text(each, values[place:]) for place, each in shown)
        lines.append(_line("td", [str(id), *cells]))
    notes = []
    if broken:
        counts = (f"{name} in {counted(number, 'design')}" for name, number in broken.items())
        notes.append(escaped(f"Broken: {listed(counts)}."))
    sizes = {"designs": (count, len(designs)), "columns": (len(shown), len(columns))}
    if cuts := [f"{some} of {every:,} {of}" for of, (some, every) in sizes.items() if some < every]:
        notes.append(f"{' and '.join(cuts)}. <code>to_pandas()</code> has everything.")
    note = f"<p>{' '.join(notes)}</p>" if notes else ""
    return f"<table>{''.join(lines)}</table>{note}" if count else ""


def _text(column: Column, values: Floats) -> str:
    """A cell, from the values in its column and those after it."""
    count = len(column.labels) if column.order and column.labels else 1
    return ", ".join(filter(None, map(column.text, values[:count])))


def _line(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escaped(cell)}</{tag}>' for cell in cells)}</tr>"
