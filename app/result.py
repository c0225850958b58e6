"""What `optimize` and `load` return."""

import base64
import functools
import importlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from paretolab.analysis.checked_pcs import confirmed_in
from paretolab.analysis.choice import Preferences
from paretolab.analysis.trials import ToleranceTrials
from paretolab.analysis.trust import describe_front, on_trust_in
from paretolab.common import caps
from paretolab.common.errors import InputError, ParetolabError, unknown
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.curves import Curve, as_given
from paretolab.common.problem.rows import rows_of_designs, variable_table
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables.table import UsersTable
from paretolab.common.problem.variables import Domain
from paretolab.common.record import DataPoints, Evaluations
from paretolab.common.util.arrays import Floats, Indices
from paretolab.common.util.text import counted
from paretolab.rendering import extras, notebook, tables
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.server.search.generations import Generations
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import ToleranceStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from paretolab.analysis.prediction import Predictor

_LOG = logging.getLogger("paretolab")
MOST_LOOKED_AT = 5000  # of a run's evaluations, for predictions
ARRAY_BYTES = 64 * caps.MEGABYTE  # that a result keeps if it has no folder
_NEEDS_FOLDER = "So many evaluations are kept only in a folder. Give the run an `out`."


@dataclass(frozen=True, eq=False, repr=False)
class Designs:
    """Evaluated designs, a row each, in the user's own values and signs.

    `X` holds floats, or objects if any variable is a `Choice` or a `Permutation`. `rows` has the
    same designs as dictionaries by name. It has the recorded outputs too. A missing value is NaN,
    as is every value of a failed evaluation. An inactive variable is None, or NaN among floats.
    """

    X: NDArray[Any]
    F: Floats
    G: Floats
    ids: Indices
    rows: list[dict[str, Any]]
    _spec: Spec
    _stored: Population

    def __repr__(self) -> str:
        return f"<{counted(len(self.ids), 'design')}>"

    def _repr_html_(self) -> str:
        return notebook.table_html(self._spec, self._stored, spread=False) or "<p>No designs.</p>"

    def to_pandas(self) -> "DataFrame":
        """The rows as a data frame, indexed by the evaluations' ids."""
        pandas = _pandas()
        return pandas.DataFrame(self.rows, pandas.Index(self.ids, name="id"), self._spec.headings)


@dataclass(frozen=True, eq=False)
class RunContents:
    """What a `Result` was made from, and where the rest of its run's evaluations are."""

    header: RunHeader
    found: FinalDesigns
    domains: Sequence[Domain]  # the declared ones, with the user's very choices, or the stored ones
    path: Path | None  # of the run folder, in full, since the working folder may change
    in_memory: list[Evaluations] | None  # if there is no folder, and they are not too many
    end_of_ids: int  # when it was made, since the run may go on
    on_trust: dict[int, str]  # where each evaluation that is taken on trust comes from
    confirmed: dict[int, str] | None = None  # the PC that has confirmed each
    generations: Generations | None = None  # for `in_memory`
    points: dict[str, DataPoints] = field(default_factory=dict)  # likewise, by their digests

    def with_points(self, rows: Evaluations) -> Evaluations:
        """Those of the rows in memory whose arrays are too, with these in place of the digests."""
        if not rows.arrays:
            return rows
        rows = rows[np.array([self.points.keys() >= {*each.values()} for each in rows.arrays])]
        arrays = ({name: self.points[str(key)] for name, key in row.items()} for row in rows.arrays)
        return replace(rows, arrays=tuple(arrays))

    def arrays_of(self, id: int) -> dict[str, DataPoints]:
        """One design's arrays and curves."""
        if self.path:
            with Store.for_reading(self.path, quick=True) as store:
                self._require_same_run(store)
                return store.arrays.read(tables.stored_design(store, id).arrays_of(0))
        for batch in self.in_memory or []:
            if id in batch.ids and (design := self.with_points(batch[batch.ids == id])):
                return cast("dict[str, DataPoints]", design.arrays_of(0))
        if self.in_memory is not None and not any(id in batch.ids for batch in self.in_memory):
            raise InputError(f"This run has no design {id}. Take one of result.ids.")
        raise InputError(_NEEDS_FOLDER)

    def _require_same_run(self, store: Store) -> None:
        if store.header().run != self.header.run:
            raise InputError(f"{self.path} now holds another run.")

    def evaluated(self) -> Iterator[Population]:
        """Every design that had been evaluated, in lots. It warns if only some are within reach."""
        if self.in_memory:
            named = [batch.only(self.spec.result_names) for batch in self.in_memory]
            yield self.spec.population(Evaluations.joined(named))
        elif self.in_memory is None:
            try:
                yield from self._from_folder()
            except ParetolabError as error:
                _LOG.warning(
                    "Only the front and the last population were looked at, so other designs may "
                    "be better within the filters. %s",
                    error,
                )
                yield self.found.population

    def _from_folder(self) -> Iterator[Population]:
        if not self.path:
            raise InputError(_NEEDS_FOLDER)
        with Store.for_reading(self.path) as store:
            self._require_same_run(store)
            for designs in tables.evaluated_designs(store, self.spec):
                yield designs[designs.ids < self.end_of_ids]

    def trials(self) -> ToleranceTrials | None:
        """Its trials, if the run is a tolerance study."""
        if not isinstance(study := self.header.study, ToleranceStudy):
            return None
        return ToleranceTrials(self.spec, study, self.evaluated())

    @functools.cached_property
    def predictor(self) -> "Predictor":
        """Fitted to the run's evaluations, when it is first needed."""
        from paretolab.analysis.prediction import Predictor, modelled_names  # slow to import

        stride = max(1, self.end_of_ids // MOST_LOOKED_AT)
        lots = [designs[designs.ids % stride == 0] for designs in self.evaluated()]
        return Predictor(self.spec, join([self.found.front, *lots]), modelled_names(self.spec))

    @property
    def spec(self) -> Spec:
        """The run's problem."""
        return self.header.spec


@dataclass(frozen=True, eq=False, repr=False)
class Result(Designs):
    """What a run has found. `optimize`, `sweep`, `load` and `Optimizer.result` return one.

    Its own designs are the front: feasible, non-dominated, and sorted by the objectives. There are
    none if nothing is feasible.

    Attributes:
        rows: The front as dictionaries of variables and results, by name.
        X: Its variables, with a row for each design. They are floats, or objects if any variable is
            a `Choice` or a `Permutation`.
        F: Its objectives. A maximised objective keeps its own sign.
        G: Its constraints.
        ids: The number of each of its designs in the run.
        population: The last population, with the same five attributes. A missing value is NaN.
        least_violating: Likewise, the designs that come nearest to meeting the constraints. It is
            empty unless nothing is feasible.
        evaluations: How much of the budget has been spent. Reused results do not count.
        failures: How many of those evaluations have failed.
        seconds: The running time.
        ending: Why the run stopped, in words, or None if it is unfinished.
        folder: The run's folder, or None if it has none.
    """

    population: Designs
    least_violating: Designs
    evaluations: int
    failures: int
    seconds: float
    ending: str | None
    folder: Path | None
    contents: RunContents  # for paretolab's own use

    def __repr__(self) -> str:
        front = f"{len(self.ids)} designs on the front" if len(self.ids) else "nothing feasible"
        return f"<Result: {front}, {self.evaluations} evaluations, {self.failures} failures>"

    def _repr_html_(self) -> str:
        spec = self._spec
        shown = self._stored or self.contents.found.least_violating
        front = f"{counted(len(self.ids), 'design')} on the front"
        front = (
            front if len(self.ids) else "nothing feasible; these are the least violating designs"
        )
        counts = f"{counted(self.evaluations, 'evaluation')}, {counted(self.failures, 'failure')}"
        text = f": {front}. {counts}; {self.ending or 'unfinished'}."
        text = " ".join([text, *describe_front(self.contents.on_trust, self.ids.tolist())])
        parts = [f"<p><b>{notebook.escaped(spec.name)}</b>{notebook.escaped(text)}</p>"]
        if len(self.ids) and extras.installed("matplotlib"):
            from paretolab.rendering.figure import png_of

            picture = base64.b64encode(png_of(self.plot())).decode()
            parts.append(f'<img alt="The front" width="640" src="data:image/png;base64,{picture}">')
        return "".join([*parts, notebook.table_html(spec, shown, spread=True)])

    def choose(
        self, limits: Sequence[str] = (), weights: Mapping[str, float] | None = None
    ) -> Designs:
        """The best designs within some filters, the most preferred first.

        A design that is not on the front is among them if the filters rule out all that beat it.

        Args:
            limits: Filters on variables or results, such as ["sag <= 5", "alloy = steel"].
            weights: How much each objective matters, such as {"mass": 1}. Those that are left out
                count 0. Without weights, the suggested compromise comes first.

        Returns:
            Designs with `rows`, `X`, `F`, `G`, `ids` and `to_pandas()`.
        """
        preferences = Preferences(self._spec, limits, weights)
        designs = preferences.candidates(self._stored, self.contents.evaluated()).designs
        return _designs(self._spec, designs[preferences.best_first(designs)], self.contents.domains)

    def arrays(self, id: int) -> dict[str, Curve | Floats]:
        """The arrays and curves that one design has given.

        Args:
            id: The design's number in the run, such as one of `ids`.

        Returns:
            A numpy array, or a `Curve` with `x` and `y`, for each name. With load cases, the names
            are such as "level_wet".
        """
        if not isinstance(id, int | np.integer):
            raise InputError(f"arrays takes a design's id, such as result.ids[0], not {id!r}.")
        return {name: as_given(each) for name, each in self.contents.arrays_of(int(id)).items()}

    def predict(self, designs: Any) -> list[dict[str, Any]]:
        """Estimate designs' results from the run's evaluations, without running any of its code.

        Args:
            designs: Dictionaries of the variables, a data frame, or the path of a table.

        Returns:
            A dictionary for each design. For every result it has a value, such as "mass", and that
            value's standard deviation, "mass_sd". Both are None where the evaluations do not
            support a prediction.
        """
        spec = self._spec
        variables = dict(zip(self._spec.inputs.variables, self.contents.domains, strict=True))
        table = UsersTable(designs, spec, variables, (), "Design", caps.ASKED)
        caps.require_between("The number of designs to predict", len(table.rows), 0, caps.ASKED)
        X = table.designs()
        found = self.contents.predictor.predict(X)
        nothing = np.full(len(X), np.nan)
        for name, values in spec.inputs.values(X, spec.given_results).items():
            if np.ndim(values) == 1:  # and so the same in every case
                found[name] = (np.ma.filled(values, np.nan), np.zeros(len(X)))
        columns: dict[str, Floats] = {}
        for name in (each for each in spec.result_names if each not in spec.limit_names):
            values, deviations = found.get(name, (nothing, nothing))
            columns |= {name: values, f"{name}_sd": deviations}
        rows = np.column_stack([*columns.values()])
        return [
            dict(zip(columns, row, strict=True))
            for row in np.where(np.isfinite(rows), rows, np.array(None)).tolist()
        ]

    def to_pandas(self, what: Literal["front", "all"] = "front") -> "DataFrame":
        """A data frame with the columns of `paretolab export`, indexed by the designs' ids.

        Args:
            what: "front", or "all" for every evaluation, failed ones included.
        """
        if what not in ("front", "all"):
            raise unknown("table", what, ["front", "all"])
        spec = self._spec
        on_trust = self.contents.on_trust
        confirmed = self.contents.confirmed or {}
        if what == "front":
            frame = super().to_pandas()
            for name, column in tables.remarks_of(on_trust, confirmed).items():
                heading = tables.unused_name(name, spec.headings)
                frame[heading] = [column.get(id) for id in self.ids.tolist()]
            return frame
        if self.contents.path:
            with Store.for_reading(self.contents.path) as store:
                table = tables.table_of(store, "all")
                header = table.header
                rows = list(table.rows)
        elif self.contents.in_memory is not None:
            everything = tables.evaluation_rows(spec, self.contents.in_memory)
            table = tables.DesignTable(tables.header_of_all(spec), everything)
            table = tables.with_earlier_ids(table, self.contents.header)
            table = tables.with_remarks(table, on_trust, confirmed)
            generations = self.contents.generations
            table = tables.with_generations(table, self.contents.header, generations)
            table = tables.with_study(table, self.contents.header, self.contents.trials())
            header = table.header
            rows = list(table.rows)
        else:
            raise InputError(_NEEDS_FOLDER)
        frame = _pandas().DataFrame(rows, columns=header).set_index(header[0]).sort_index()
        return frame.astype(dict.fromkeys(spec.result_set - spec.inputs.variables.keys(), float))

    def plot(self) -> "Figure":
        """The front as a matplotlib figure, which a notebook shows. Needs the `plots` extra."""
        extras.require("matplotlib", "result.plot()")
        from paretolab.rendering.figure import front_figure

        return front_figure(self._spec, self.contents.found, self.evaluations)


def _pandas() -> Any:
    if not extras.installed("pandas"):
        raise InputError("to_pandas() needs pandas. Install it with: pip install pandas")
    return importlib.import_module("pandas")


def make_result(
    store: Store, header: RunHeader, found: FinalDesigns, domains: Sequence[Domain]
) -> Result:
    """The result of the run in this store, as it stands."""
    spec = header.spec
    path = store.folder and store.folder.absolute()
    in_memory = None if path or store.in_memory is None else list(store.in_memory)
    return Result(
        **vars(_designs(spec, spec.by_objectives(found.front), domains)),
        population=_designs(spec, found.population, domains),
        least_violating=_designs(spec, found.least_violating, domains),
        evaluations=store.counters.evaluations,
        failures=store.counters.failures,
        seconds=store.counters.elapsed,
        ending=store.counters.ending,
        folder=store.folder,
        contents=RunContents(
            header,
            found,
            domains,
            path,
            in_memory,
            store.end_of_ids,
            on_trust_in(store),
            confirmed_in(store, header.spec),
            store.counters.generations,
            points_to_keep(store, in_memory or [], found.front.ids),
        ),
    )


def points_to_keep(
    store: Store, batches: list[Evaluations], front: Indices
) -> dict[str, DataPoints]:
    """The arrays that there is room for in memory: the front's, and then the latest."""
    rows = {
        id: arrays
        for batch in batches
        for id, arrays in zip(batch.ids.tolist(), batch.arrays, strict=False)
    }
    points = {}
    size = 0
    for id in dict.fromkeys([*front.tolist(), *reversed(rows)]):
        for digest in rows.get(id, {}).values():
            points[str(digest)] = store.arrays.get(digest)
            size += points[str(digest)].size
        if size > ARRAY_BYTES:
            break
    return points


def stored_result(folder: Path) -> Result:
    """The result of the run in a folder, read without its code."""
    with Store.for_reading(folder) as store:
        header = store.header()
        domains = [variable.domain for variable in header.spec.variables]
        return make_result(store, header, store.final_designs(), domains)


def _designs(spec: Spec, designs: Population, domains: Sequence[Domain]) -> Designs:
    table = rows_of_designs(spec, designs, domains, no_result=np.nan)
    rows = [dict(zip(spec.headings, row, strict=True)) for row in table]
    results = spec.results_of(designs)
    X = variable_table(spec, designs.X, domains)
    X = X.astype(float) if all(domain.numeric for domain in domains) else X
    F, G, _ = spec.split(results)
    return Designs(X, F.copy(), G.copy(), designs.ids.copy(), rows, spec, designs)
