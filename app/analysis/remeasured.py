"""The means of a noisy run's front, from the runs that `paretolab remeasure` left in its folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from paretolab.common.pareto.dominance import ranks
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices, Mask
from paretolab.server.storage.store import Store

REMEASURED = "remeasured"


@dataclass(frozen=True)
class Means:
    """The means of designs that were measured twice or more. The run's lucky value is left out."""

    designs: Population
    errors: Floats  # standard errors, under `spec.result_names`
    repeats: Indices

    @property
    def dominated(self) -> Mask:
        """The feasible designs whose means are dominated by another's."""
        return self.designs.feasible & (ranks(self.designs) > 0)


def folders_of(folder: Path, run: str) -> list[Path]:
    """The folders of a run's series, oldest first.

    They are named by their run, as another run may later take the folder over.
    """
    found = (folder / REMEASURED).glob(f"{run[:8]}-[0-9][0-9][0-9]/run.db")
    return sorted(path.parent for path in found)


def means_of(store: Store, spec: Spec, front: Population) -> Means:
    """The means of the front's designs, each from its longest series.

    Pooling the series would repeat any noise that is seeded by the ids.
    """
    series: dict[bytes, Floats] = {}
    folders = folders_of(store.folder, store.header().run) if store.folder else []
    for folder in folders:
        with Store.for_reading(folder) as repeated:
            batches = repeated.records.batches()
            rows = join([spec.empty_population(), *map(spec.population, batches)])
        rows = rows[~rows.lacks_objectives]
        designs, which = np.unique(rows.X, axis=0, return_inverse=True)
        for number, design in enumerate(designs):
            values = spec.results_of(rows[which == number])
            if len(values) >= max(2, len(series.get(design.tobytes(), ()))):
                series[design.tobytes()] = values
    front = front[np.array([x.tobytes() in series for x in front.X], dtype=bool)]
    samples = [series[x.tobytes()] for x in front.X]
    width = len(spec.result_names)
    means = np.reshape([each.mean(axis=0) for each in samples], (-1, width))
    errors = np.reshape(
        [each.std(axis=0, ddof=1) / len(each) ** 0.5 for each in samples], (-1, width)
    )
    with_means = spec.scored(front.ids, front.X, front.status, means)
    return Means(with_means, errors, np.array([*map(len, samples)], int))
