"""The front as a matplotlib figure. pyplot is never used, so the user's own plots are untouched."""

import io
import itertools
import math
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from paretolab.analysis.knee import knee_of
from paretolab.common.pareto.pruning import scaled
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import counted, printable
from paretolab.rendering.columns import Column, objective_columns
from paretolab.server.search.checkpoint import FinalDesigns

BLUE = "#2563a8"
ORANGE = "#e07b00"
GREY = "#7b8794"
KNEE: dict[str, Any] = {"color": ORANGE, "label": "suggested compromise", "zorder": 5}
DIAMOND: dict[str, Any] = {"marker": "D", "markersize": 8, "markeredgecolor": "white"}
MOST_LINES = 1_000


class FrontFigure(Figure):
    """A figure that a notebook shows by itself."""

    def _repr_png_(self) -> bytes:
        """Notebooks call this. They show a plain Figure only once pyplot has been used."""
        return png_of(self)


def png_of(figure: Figure) -> bytes:
    """The figure as the content of a PNG file."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="png", dpi="figure")
    return image.getvalue()


def front_figure(spec: Spec, found: FinalDesigns, evaluations: int) -> FrontFigure:
    """The picture of a run's front, as `front.png` has it."""
    count = len(spec.objectives)
    front = spec.by_objectives(found.front)
    columns = objective_columns(spec, front.F)
    knee = knee_of(front.F)
    factors = spec.signs / [10.0**each.power for each in columns]
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    size = (12, 4.9) if count == 3 and knee else (max(7.5, 1.3 * count), 5.2)
    figure = FrontFigure(figsize=size, dpi=120, layout=layout)
    designs = counted(len(front), "design") + " on the front"
    title = f"{_plain(spec.name, 30)}: {designs} after {counted(evaluations, 'evaluation')}"
    figure.suptitle(title, fontsize=11, parse_math=False)
    if knee is None:
        axes = figure.add_subplot()
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No feasible design was found.", ha="center", color=GREY)
        return figure
    if count == 1:
        _single(figure.add_subplot(), columns[0], found, factors)
    elif count <= 3:
        _pairs(figure, columns, front.F * factors, knee.row)
    else:
        _parallel(figure.add_subplot(), columns, front.F * factors, knee.row)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        frameon=False,
    )
    return figure


def _plain(name: str, longest: int) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= longest else f"{name[: longest - 1]}…"


def _label(column: Column, longest: int = 30, gap: str = ", ") -> str:
    title = _plain(column.name, longest)
    if column.unit:
        title += f" [{_plain(column.unit, 12)}]"
    return f"{title}{gap}{'higher' if column.maximised else 'lower'} is better"


def _tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _single(axes: Any, column: Column, found: FinalDesigns, factors: Floats) -> None:
    last = found.population[found.population.feasible]
    F = found.front.F * factors
    axes.plot(last.ids, last.F * factors, "o", color=GREY, markersize=4, label="last population")
    best = KNEE | DIAMOND | {"label": f"best: {F[0, 0]:.6g}"}
    axes.plot(found.front.ids, F[:, 0], linestyle="", **best)
    axes.set_xlabel("evaluation")
    axes.set_ylabel(_label(column), parse_math=False)
    _tidy(axes)


def _pairs(figure: Figure, columns: list[Column], F: Floats, knee: int) -> None:
    """Three objectives get a panel for each pair: any one view in 3-D can show a front edge-on."""
    pairs = list(itertools.combinations(range(len(columns)), 2))
    for number, (x, y) in enumerate(pairs, 1):
        axes = figure.add_subplot(1, len(pairs), number)
        if len(pairs) == 1:
            axes.scatter(F[:, 0], F[:, 1], s=18, color=BLUE, label="front")
        else:
            points = axes.scatter(F[:, x], F[:, y], s=18, c=F[:, 3 - x - y], cmap="viridis")
            bar = figure.colorbar(points, location="top", shrink=0.8, aspect=30)
            bar.set_label(_label(columns[3 - x - y]).rpartition(",")[0], size=9, parse_math=False)
        axes.plot(F[knee, x], F[knee, y], linestyle="", **KNEE, **DIAMOND)
        axes.set_xlabel(_label(columns[x]), parse_math=False)
        axes.set_ylabel(_label(columns[y]), parse_math=False)
        _tidy(axes)


def _parallel(axes: Any, columns: list[Column], F: Floats, knee: int) -> None:
    heights = scaled(F)
    places = np.arange(F.shape[1])
    drawn = heights[:: math.ceil(len(F) / MOST_LINES)]
    lines = [np.column_stack([places, row]) for row in drawn]
    colours = colormaps["viridis"](drawn[:, 0])
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9, alpha=0.5))
    axes.plot(places, heights[knee], linewidth=2.5, **KNEE, **DIAMOND)
    axes.vlines(places, 0, 1, color=GREY, linewidth=1)
    for place, values in enumerate(F.T):
        ends = np.array([values.min(), values.max()])
        ends[abs(ends) < 1e-9 * np.ptp(ends)] = 0  # zero but for rounding
        axes.text(place, -0.025, f"{ends[0]:.4g}", ha="center", va="top", fontsize=9)
        axes.text(place, 1.02, f"{ends[1]:.4g}", ha="center", va="bottom", fontsize=9)
    labels = [_label(column, 12, "\n") for column in columns]
    axes.set_xticks(places, labels, size=9, parse_math=False)
    axes.set(xlim=(-0.3, places[-1] + 0.3), ylim=(-0.08, 1.08), yticks=[], frame_on=False)
    axes.tick_params(length=0)
