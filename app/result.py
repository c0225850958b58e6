"""What `optimize` and `load` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from paretolab.common.pareto.population import Evaluations, Population
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.protocol.orders import Batch
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.server.storage.store import Store
from paretolab.view import extras

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Designs:
    """Evaluated designs, a row each, in the user's own values and signs.

    `X` holds floats, or objects if any variable is a `Choice`. `rows` has the same designs as
    dictionaries by name. It has the recorded outputs too. A missing value is NaN, as is
    every value of a failed evaluation.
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
    _spec: Spec
    _final_designs: FinalDesigns
    _batches: (
        list[Batch] | None
    )  # every evaluation, if there is no folder and they are not too many

    def __repr__(self) -> str:
        front = f"{len(self.ids)} designs on the front" if len(self.ids) else "nothing feasible"
        return f"<Result: {front}, {self.evaluations} evaluations, {self.failures} failures>"

    @property
    def _has_everything(self) -> bool:
        return self._batches is not None

    def _in_memory(self) -> Sequence[Evaluations]:
        return self._batches or [self._final_designs.front, self._final_designs.population]

    def plot(self) -> "Figure":
        """The front as a matplotlib figure, which a notebook shows. Needs the `plots` extra."""
        extras.require("matplotlib", "result.plot()")
        from paretolab.view.figure import front_figure

        return front_figure(self._spec, self._final_designs, self.evaluations)


def make_result(store: Store, spec: Spec, found: FinalDesigns, domains: Sequence[Domain]) -> Result:
    """`domains` are the declared ones, with the user's very choices, or else the stored ones."""
    return Result(
        **vars(_designs(spec, spec.by_objectives(found.front), domains)),
        population=_designs(spec, found.population, domains),
        least_violating=_designs(spec, found.least_violating, domains),
        evaluations=store.counters.evaluations,
        failures=store.counters.failures,
        seconds=store.counters.elapsed,
        ending=store.counters.ending,
        folder=store.folder,
        _spec=spec,
        _final_designs=found,
        _batches=None if store.folder else store.in_memory,
    )


def _designs(spec: Spec, designs: Population, domains: Sequence[Domain]) -> Designs:
    F, G = (np.where(np.isinf(each), np.nan, each) for each in (designs.F, designs.G))
    X = designs.X.astype(object)
    for column, domain in enumerate(domains):
        X[:, column] = domain.to_external_column(designs.X[:, column])
    table = np.hstack([X, F * spec.signs, G]).tolist()
    names = spec.names
    rows = [dict(zip(names, row, strict=True)) for row in table]
    X = X.astype(float) if all(domain.numeric for domain in domains) else X
    return Designs(X, F * spec.signs, G[:, : len(spec.constraints)], designs.ids.copy(), rows)
