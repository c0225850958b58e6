"""The report's designs as rows of numbers, in as many columns as fit."""

import numpy as np
from msgspec.structs import replace

from paretolab.common.pareto.population import Population
from paretolab.common.problem.cases import CaseValues
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices
from paretolab.rendering.columns import Column, columns_of, result_column
from paretolab.view.report.contents import Rows

# These keep the page under 10 MB. The columns beyond them are left to front.csv.
MOST_VALUES = 130_000
MOST_COLUMNS = 200


class PageTable:
    """Every objective, and the first of the variables and of the other results.

    With load cases, two more columns follow for each result, which a filter goes by: its least and
    its greatest value among the cases. The latter stands for a result that has no column.
    """

    def __init__(self, spec: Spec, rows: int) -> None:
        self.spec = spec
        inputs = len(spec.variables)
        objectives = len(spec.objectives)
        room = max(2, min(MOST_COLUMNS, MOST_VALUES // max(1, rows)) - objectives)
        by_case = list(self._in_each_case(spec.empty_population()))
        room = max(room // 3, room - 2 * len(by_case))
        rest = np.arange(inputs + objectives, len(spec.names))
        self.variables = min(inputs, max(room // 2, room - len(rest)))
        outputs_first = np.roll(rest, len(spec.outputs))[: room - self.variables]
        self.kept: Indices = np.concatenate(
            [np.arange(self.variables), inputs + np.arange(objectives), np.sort(outputs_first)]
        )
        names = spec.names
        shown = {names[place] for place in self.kept}
        self._by_case = [
            name for name in by_case if name in shown or spec.cases[0].column(name) in shown
        ]
        self.width = len(self.kept) + 2 * len(self._by_case)

    def _in_each_case(self, designs: Population) -> dict[str, Floats]:
        return CaseValues.of(self.spec, designs).in_each_case() if self.spec.cases else {}

    def columns(self, designs: Population) -> list[Column]:
        """What the rows hold, in a notation that suits these designs."""
        everything = columns_of(self.spec, designs)
        columns = [everything[place] for place in self.kept]
        places = {column.name: place for place, column in enumerate(columns)}
        in_each_case = self._in_each_case(designs)
        for name in self._by_case:
            least = len(columns)
            column = result_column(self.spec, name, "extreme", in_each_case[name].ravel())
            columns += [column, column]
            place = places.get(name)
            if place is None:
                place = least + 1
                columns[place] = replace(column, role="output")
            columns[place] = replace(columns[place], extremes=(least, least + 1))
        return columns

    def rows(self, designs: Population, digits: int = 0) -> Rows:
        """The designs in these columns, rounded to so many digits unless that is 0."""
        in_each_case = self._in_each_case(designs)
        extremes = (
            extreme(in_each_case[name], axis=0)
            for name in self._by_case
            for extreme in (np.min, np.max)
        )
        rows = np.column_stack([self.spec.to_numbers(designs)[:, self.kept], *extremes]).tolist()
        if digits:
            rows = [[float(f"{x:.{digits}g}") for x in row] for row in rows]
        return Rows(designs.ids.tolist(), rows)
