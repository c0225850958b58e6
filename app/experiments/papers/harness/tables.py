"""Tables of results, for the terminal, for Markdown and as CSV, and the statistics in them."""

import csv
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import rich.table
from numpy.typing import ArrayLike
from scipy import stats

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Spread:
    """The mean and the sample standard deviation over runs. One run has no deviation."""

    mean: float
    deviation: float | None

    @classmethod
    def of(cls, values: ArrayLike) -> "Spread":
        """The values' mean, with their deviation if there are several and all are finite."""
        array = np.asarray(values, dtype=float)
        spread_known = len(array) > 1 and np.isfinite(array).all()
        return cls(float(array.mean()), float(array.std(ddof=1)) if spread_known else None)


Cell: TypeAlias = str | int | float | Spread | None


@dataclass(frozen=True)
class Table:
    """Rows of results by column name. `name` is that of its CSV file."""

    name: str
    caption: str
    rows: Sequence[dict[str, Cell]]
    in_terminal: bool = True

    def markdown(self) -> str:
        """The table with its caption."""
        lines = [list(self.rows[0]), ["---"] * len(self.rows[0]), *self._texts()]
        return "\n".join([self.caption, "", *(f"| {' | '.join(line)} |" for line in lines)])

    def for_terminal(self, width: int) -> rich.table.Table:
        """Where the table is too wide, cells break between words and never within a number."""
        lines = [[text.replace("± ", "±") for text in line] for line in self._texts()]
        columns = list(zip(self.rows[0], *lines, strict=True))
        fits = sum(max(map(len, column)) + 2 for column in columns) <= width
        table = rich.table.Table(box=None, padding=(0, 2 if fits else 1, 0, 0), pad_edge=False)
        for column in columns:
            words = column if fits else " ".join(column).split()
            table.add_column(column[0], width=max(map(len, words)), overflow="fold")
        for line in lines:
            table.add_row(*line)
        return table

    def write_csv(self, path: Path) -> None:
        """Unrounded, with each deviation in a column of its own."""
        rows = [dict(item for pair in row.items() for item in _flat(*pair)) for row in self.rows]
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def _texts(self) -> list[list[str]]:
        return [[_text(cell) for cell in row.values()] for row in self.rows]


def _flat(heading: str, cell: Cell) -> list[tuple[str, Cell]]:
    if isinstance(cell, Spread):
        return [(heading, cell.mean), (f"{heading} sd", cell.deviation)]
    return [(heading, cell)]


def _text(cell: Cell, digits: int = 3) -> str:
    if isinstance(cell, Spread):
        deviation = "" if cell.deviation is None else f" ± {_text(cell.deviation, 2)}"
        return _text(cell.mean) + deviation
    if not isinstance(cell, float):
        return "-" if cell is None else str(cell)
    if 0 < abs(cell) < 0.01:
        return f"{cell:.{digits - 1}e}"
    return f"{cell:.0f}" if abs(cell) >= 10 ** (digits - 1) else f"{cell:.{digits}g}"


@dataclass(frozen=True)
class PValues:
    """Two-sided p-values of Welch's t-test and of Wilcoxon's rank-sum test."""

    t_test: float | None
    wilcoxon: float | None
    verdict: str

    @classmethod
    def of(cls, first: ArrayLike, second: ArrayLike) -> "PValues":
        """Whether `first` is "better" (lower) or "worse" by the rank-sum test, or "level"."""
        a = np.asarray(first, dtype=float)
        b = np.asarray(second, dtype=float)
        if math.comb(len(a) + len(b), len(a)) <= 2 / SIGNIFICANCE:
            # Even two samples that do not overlap would not be significant.
            return cls(None, None, "too few runs")
        with warnings.catch_warnings():
            # scipy warns of runs that all agree; the test is then undefined, and left out.
            warnings.simplefilter("ignore", RuntimeWarning)
            t_test = float(stats.ttest_ind(a, b, equal_var=False).pvalue)
            ranks = stats.mannwhitneyu(a, b)
        verdict = "better" if ranks.statistic < len(a) * len(b) / 2 else "worse"
        wilcoxon = float(np.nan_to_num(ranks.pvalue, nan=1.0))
        return cls(
            None if math.isnan(t_test) else t_test,
            wilcoxon,
            verdict if wilcoxon < SIGNIFICANCE else "level",
        )
