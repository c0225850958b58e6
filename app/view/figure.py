"""The front as a matplotlib figure. pyplot is never used, so the user's own plots are untouched."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from paretolab.common.pareto.pruning import scaled
from paretolab.common.problem.spec import Objective, Spec
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import printable
from paretolab.formatting import counted
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.view.data.knee import knee_of

BLUE, ORANGE, GREY = "#2563a8", "#e07b00", "#7b8794"
KNEE: dict[str, Any] = {"color": ORANGE, "label": "suggested compromise", "zorder": 5}
DIAMOND: dict[str, Any] = {"marker": "D", "markersize": 8, "markeredgecolor": "white"}
MOST_LINES = 1_000


class FrontFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks call this. They show a plain Figure only once pyplot has been used."""
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(image, format="png", dpi="figure")
        return image.getvalue()


def front_figure(spec: Spec, found: FinalDesigns, evaluations: int) -> FrontFigure:
    count, F = len(spec.objectives), spec.by_objectives(found.front).F * spec.signs
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    figure = FrontFigure(figsize=(max(7.5, 1.2 * count), 5.2), dpi=120, layout=layout)
    axes: Any = figure.add_subplot(projection="3d" if count == 3 and len(F) else None)
    size = counted(len(F), "design") + " on the front"
    title = f"{_plain(spec.name, 30)}: {size} after {counted(evaluations, 'evaluation')}"
    figure.suptitle(title, fontsize=11, parse_math=False)
    knee = knee_of(F * spec.signs)
    if knee is None:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No feasible design was found.", ha="center", color=GREY)
        return figure
    if count == 1:
        _single(axes, spec, found)
    elif count <= 3:
        _scatter(axes, spec, F, knee.row)
    else:
        _parallel(axes, spec, F, knee.row)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _plain(name: str, longest: int) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= longest else f"{name[: longest - 1]}…"


def _label(objective: Objective, longest: int = 40, gap: str = " ") -> str:
    return f"{_plain(objective.name, longest)}{gap}({'max' if objective.maximised else 'min'})"


def _tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _single(axes: Any, spec: Spec, found: FinalDesigns) -> None:
    last, F = found.population[~found.population.lacks_objectives], found.front.F * spec.signs
    axes.plot(last.ids, last.F * spec.signs, "o", color=GREY, markersize=4, label="last population")
    best = KNEE | DIAMOND | {"label": f"best: {F[0, 0]:.6g}"}
    axes.plot(found.front.ids, F[:, 0], linestyle="", **best)
    axes.set_xlabel("evaluation")
    axes.set_ylabel(_label(spec.objectives[0]), parse_math=False)
    _tidy(axes)


def _scatter(axes: Any, spec: Spec, F: Floats, knee: int) -> None:
    if F.shape[1] == 2:
        axes.scatter(*F.T, s=18, color=BLUE, label="front")
        _tidy(axes)
    else:
        axes.computed_zorder = False
        axes.scatter(*F.T, s=18, c=F[:, 2], cmap="viridis", depthshade=False)
        axes.view_init(elev=24, azim=40)
        axes.set_box_aspect(None, zoom=0.92)
    axes.plot(*F[[knee]].T, linestyle="", **KNEE, **DIAMOND)
    for letter, objective in zip("xyz", spec.objectives, strict=False):
        getattr(axes, f"set_{letter}label")(_label(objective), parse_math=False)


def _parallel(axes: Any, spec: Spec, F: Floats, knee: int) -> None:
    heights, places = scaled(F), np.arange(F.shape[1])
    drawn = heights[:: -(-len(F) // MOST_LINES)]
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
    labels = [_label(objective, 14, "\n") for objective in spec.objectives]
    axes.set_xticks(places, labels, parse_math=False)
    axes.set(xlim=(-0.3, places[-1] + 0.3), ylim=(-0.08, 1.08), yticks=[], frame_on=False)
    axes.tick_params(length=0)
