"""What `optimize` and `load` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Choice
from paretolab.common.util.arrays import Floats, Indices
from paretolab.io.csv_writer import by_objectives
from paretolab.server.search.checkpoint import FinalDesigns, final_designs
from paretolab.server.storage.store import Counters, Store
from paretolab.view import extras

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Designs:
    """Evaluated designs, a row each, in the user's own values and signs.

    `X` holds floats, or objects if any variable is a `Choice`. `rows` has the same designs as
    dictionaries by name. A failed evaluation has NaN in `F` and `G`.
    """

    X: NDArray[Any]
    F: Floats
    G: Floats
    ids: Indices
    rows: list[dict[str, Any]]

    def __repr__(self) -> str:
        return f"<{len(self.ids)} designs>"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Designs):
    """The front: feasible, non-dominated, sorted by the objectives. Empty if nothing is feasible.

    `ending` says why the run stopped, and is None if it is unfinished.
    """

    population: Designs
    least_violating: Designs
    evaluations: int
    failures: int
    seconds: float
    ending: str | None
    folder: Path | None
    _spec: Spec = field(repr=False)
    _final_designs: FinalDesigns = field(repr=False)

    def __repr__(self) -> str:
        front = f"{len(self.ids)} designs on the front" if len(self.ids) else "nothing feasible"
        return f"<Result: {front}, {self.evaluations} evaluations, {self.failures} failures>"

    def plot(self) -> "Figure":
        """The front as a matplotlib figure, which a notebook shows. Needs the `plots` extra."""
        extras.require("matplotlib", "result.plot()")
        from paretolab.view.figure import front_figure

        return front_figure(self._spec, self)

    @classmethod
    def _of(
        cls,
        spec: Spec,
        found: FinalDesigns,
        counters: Counters,
        folder: Path | None,
        kinds: Mapping[str, Any],
    ) -> Self:
        return cls(
            **vars(_designs(spec, by_objectives(spec, found.front), kinds)),
            population=_designs(spec, found.population, kinds),
            least_violating=_designs(spec, found.least_violating, kinds),
            evaluations=counters.evaluations,
            failures=counters.failures,
            seconds=counters.elapsed,
            ending=counters.ending,
            folder=folder,
            _spec=spec,
            _final_designs=found,
        )


def _designs(spec: Spec, designs: Population, kinds: Mapping[str, Any]) -> Designs:
    """`kinds` are the declared variables, whose very choices replace the stored labels."""
    F, G = (np.where(designs.failed[:, None], np.nan, each) for each in (designs.F, designs.G))
    X = designs.X.astype(object)
    for column, variable in enumerate(spec.variables):
        if variable.kind == "integer":
            X[:, column] = designs.X[:, column].astype(np.int64)
        elif variable.kind == "choice":
            declared = kinds.get(variable.name)
            choices = declared.choices if isinstance(declared, Choice) else variable.labels
            X[:, column] = np.fromiter(choices, object)[designs.X[:, column].astype(np.int64)]
    table = np.hstack([X, F * spec.signs, G]).tolist()
    names = spec.names
    rows = [dict(zip(names, row, strict=True)) for row in table]
    has_choices = any(variable.kind == "choice" for variable in spec.variables)
    return Designs(
        X if has_choices else designs.X.copy(), F * spec.signs, G, designs.ids.copy(), rows
    )


def read_final_designs(store: Store) -> FinalDesigns:
    """The answer so far of a run in its folder, finished or not."""
    header, checkpoint = store.header(), store.checkpoint()
    return final_designs(
        checkpoint, store.unmerged(header.spec, checkpoint), header.settings.archive
    )
