"""The two kinds of panel in the papers' figures: fronts, and curves over several runs."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from paretolab.common.problem.definition import Problem
from paretolab.common.util.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
MARKERS = ("o", "x", "+", "1")


def grid(title: str, panels: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure with so many empty panels."""
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(3.8 * columns, 3.1 * rows + 0.8), dpi=120, layout="constrained")
    figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(panels)]


def add_legend(figure: Figure) -> None:
    """One legend below all the panels, where it hides no points."""
    handles = {}
    for axes in figure.axes:
        handles.update(
            {label: h for h, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        )
    if handles:
        figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=len(handles), frameon=False
        )


def draw_fronts(axes: Axes, title: str, problem: Problem, fronts: Mapping[str, Floats]) -> None:
    """Fronts of two or three objectives over the true one."""
    names = [objective.name for objective in problem.spec.objectives]
    if len(names) == 3:
        figure = axes.figure
        place = axes.get_subplotspec()
        axes.remove()
        axes = figure.add_subplot(place, projection="3d", elev=22, azim=35)
        axes.set(zlabel=names[2])
        axes.locator_params(nbins=4)
    if (true_front := problem.true_front(600)) is not None:
        axes.plot(*true_front.T, ".", color="0.65", markersize=2, label="true front")
    for (label, F), colour, marker in zip(fronts.items(), COLOURS, MARKERS, strict=False):
        # Unrounded, a population that has met in one point would zoom the axes in on its noise.
        points = np.unique(F.round(6), axis=0)
        size = 4 if len(points) > 3 else 10
        axes.plot(*points.T, marker, color=colour, markersize=size, fillstyle="none", label=label)
    axes.set(title=title, xlabel=names[0], ylabel=names[1])


def draw_curves(axes: Axes, x: ArrayLike, curves: Mapping[str, ArrayLike]) -> None:
    """Each curve has a row for every run: a line for their mean, a band for their range."""
    marker = "o" if np.size(x) <= 10 else ""
    for (label, runs), colour in zip(curves.items(), itertools.cycle(COLOURS)):
        values = np.asarray(runs)
        axes.plot(x, values.mean(axis=0), marker=marker, markersize=4, color=colour, label=label)
        axes.fill_between(x, values.min(axis=0), values.max(axis=0), color=colour, alpha=0.2, lw=0)
    axes.grid(alpha=0.3)
