"""`Optimizer`: ask for designs, evaluate them anywhere, and tell the results."""

import contextlib
import dataclasses
import logging
import os
import uuid
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.ask_tell.matching import Amendments, Matcher
from paretolab.ask_tell.told_rows import read_fixed, read_told, read_withdrawn
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.arguments import further_arguments, variable_arguments
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.result_columns import ResultKeys
from paretolab.common.problem.variables import Domain
from paretolab.common.record import Evaluations, Failure, Origin, Provenance, Status
from paretolab.common.settings import Settings, Termination, read_settings
from paretolab.common.util.arrays import Floats
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import counted, listed, printable
from paretolab.io import csv_writer
from paretolab.request import complete_settings
from paretolab.result import Result, make_result, points_to_keep
from paretolab.run import resume
from paretolab.run.opening import versions
from paretolab.server.search.ask_tell import PLANNED_BUDGET, Asked, AskTellSearch
from paretolab.server.search.elements import ElementCache
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.storage.run_header import RunData, RunHeader
from paretolab.server.storage.store import Store

_LOG = logging.getLogger("paretolab")


class ToldKeys:
    """Nothing shows which columns will be told, so a text such as L/D is taken for one."""

    def may_be(self, text: str, could_be_other: bool) -> bool:
        """Whether the text has the benefit of the doubt, and is no comparison."""
        return not could_be_other and not Limit.is_meant(text)

    def mentions(self, name: str) -> bool:
        """There is no sign of any."""
        return False


class ToldProblem(Problem):
    """A problem whose results are told."""

    def _result_keys(self) -> ResultKeys:
        return ToldKeys()


class Optimizer:
    """The search of `optimize`, for designs that you evaluate yourself.

    Ask it for designs, measure them in an experiment or with your own scheduler, and tell it the
    results.

    Args:
        variables: A `Real`, an `Integer`, a `Choice` or a `Permutation` for each name.
        objectives: The names of the results to minimise, or "min" or "max" for each name.
        constraints: Comparisons that a design must meet, such as "stress <= 250".
        equalities: The names of results that must be 0, within `tolerance`.
        tolerance: How far from 0 an equality may be: one number, or one for each name.
        outputs: The names of further results to record.
        units: The unit of each result that has one, such as {"mass": "kg"}.
        repair: A function that takes a design's variables before it is handed out, and returns a
            dictionary of those that it changes.
        measured: Measured curves or arrays by name, for objectives such as "rms(level - gauge)".
            Tell `level` as a `Curve`.
        constants: Fixed values by name, which come with each design.
        derived: Expressions of variables and constants by name, whose values come with each design.
        cases: The load cases, each with its own constants. Tell all of a design's results in one
            row, under names such as `stress_idle`.
        combine: For a result whose worst case is not what counts, "mean", "sum", "min" or "max".
        candidates: A table of the only designs that may be asked for.
        evaluations: The budget. The search plans by it, and `ask` gives no designs beyond it.
        seed: Seeds the random choices.
        out: The folder in which every call is kept. The same arguments continue from it later.
        archive: The most designs that the front may have.
        surrogate: Whether a statistical model of the results so far chooses the designs. By default
            it does for the first 2,000.
        noisy: Whether a design that is told again is a further measurement, and not a correction.

    Example:
        >>> import paretolab as pl
        >>> optimizer = pl.Optimizer(
        ...     variables={"heat": pl.Real(100, 200)}, objectives=["time", "cracks"], evaluations=10
        ... )
        >>> def measure(heat):
        ...     return {"time": 6000 / heat, "cracks": heat / 50}
        >>> while designs := optimizer.ask(5):
        ...     optimizer.tell([design | measure(**design) for design in designs])
        >>> optimizer.result().evaluations
        10
    """

    def __init__(
        self,
        *,
        variables: Mapping[str, Domain],
        objectives: Sequence[str] | Mapping[str, str],
        constraints: Sequence[str] = (),
        equalities: Sequence[str] = (),
        tolerance: float | Mapping[str, float] = 1e-4,
        outputs: Sequence[str] = (),
        units: Mapping[str, str] | None = None,
        repair: Callable[..., Any] | None = None,
        evaluations: int | None = None,
        seed: int = Settings().seed,
        out: str | os.PathLike[str] | None = None,
        archive: int = Settings().archive,
        surrogate: bool | None = None,
        noisy: bool = False,
        constants: Mapping[str, float | str | bool] | None = None,
        derived: Mapping[str, str] | None = None,
        cases: Mapping[str, Mapping[str, float | str | bool]] | None = None,
        combine: Mapping[str, str] | None = None,
        candidates: Any = None,
        measured: Mapping[str, Any] | None = None,
    ) -> None:
        given = read_settings(
            {
                "evaluations": evaluations,
                "seed": seed,
                "archive": archive,
                "surrogate": surrogate,
                "noisy": noisy,
                "asynchronous": True,
            }
        )
        self._problem: Problem = ToldProblem(
            dict,  # never called
            variables=variables,
            objectives=objectives,
            constraints=constraints,
            equalities=equalities,
            tolerance=tolerance,
            outputs=outputs,
            units=units,
            repair=repair,
            name="experiment",
            constants=constants,
            derived=derived,
            cases=cases,
            combine=combine,
            candidates=candidates,
            measured=measured,
        )
        self._spec = self._problem.spec
        self._is_kept = out is not None
        self._is_noisy = given.noisy
        self._folder = self._own_folder() if out is None else Path(out).expanduser().absolute()
        self._begin(given)

    def _own_folder(self) -> Path:
        """A temporary folder, which lasts as long as this object."""
        folder = TemporaryFolder()
        weakref.finalize(self, folder.close)
        return folder.path

    def __getstate__(self) -> tuple[dict[str, Any], bytes | None]:
        """Without `out`, a copy or a pickle takes the record along, and goes on by itself."""
        attributes = {name: each for name, each in vars(self).items() if name != "_elements"}
        return attributes, None if self._is_kept else (self._folder / "run.db").read_bytes()

    def __setstate__(self, state: tuple[dict[str, Any], bytes | None]) -> None:
        attributes, database = state
        vars(self).update(attributes)
        if database is not None:
            self._folder = self._own_folder()
            (self._folder / "run.db").write_bytes(database)

    def _begin(self, given: Settings) -> None:
        planned = replace(given, stop=Termination(given.stop.evaluations or PLANNED_BUDGET))
        settings = replace(complete_settings(self._spec, planned), stop=given.stop)
        data = RunData(self._spec.no_designs())
        header = RunHeader(uuid.uuid4().hex, self._spec, settings, given, versions(), data)
        with Store.for_writing(self._folder) as store:
            if store.held_a_run:
                self._problem.follow_stored_spec(store.header().spec)
                self._spec = self._problem.spec
                header = resume.continued_by_optimizer(store, self._spec, given)
                store.put("header", header)
            else:
                store.begin(header, None)
            self._batch = header.settings.batch or header.settings.population
            self._save(store, self._search(store))

    def ask(
        self, count: int | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> list[dict[str, Any]]:
        """Get new designs to evaluate.

        Args:
            count: How many are wanted. By default it is one batch of the search.
            fixed: Values for variables that you cannot choose, such as {"humidity": 40}.

        Returns:
            A dictionary for each design. There are fewer once the budget or the space runs out.
        """
        count = self._batch if count is None else count
        if not isinstance(count, Integral):
            raise InputError(f"ask takes a whole number of designs, not {count!r}.")
        caps.require_between("The number of designs", count, 0, caps.ASKED)
        is_free = fixed is None or (isinstance(fixed, Mapping) and not fixed)
        within = None if is_free else self._problem.admissibility(read_fixed(fixed, self._problem))
        with self._changing() as (_, search):
            designs = search.ask(int(count), within)
        return self._by_name(designs)

    def tell(self, results: Any) -> None:
        """Record designs with their results.

        They may come in any order, and need not have been asked for. None, NaN or a blank cell
        marks a failure, until a later row fills it in. A row whose results say "pending" is passed
        over, and so is a table's blank row for a candidate that was never asked for. If a design
        is told again with other results, those replace the earlier ones, or with `noisy` are added
        to them. A row that is already known is passed over.

        Args:
            results: Rows of variables and results by name: dictionaries, a data frame, a CSV file
                or a workbook.
        """
        with self._changing() as (store, search):
            stored = self._stored(store)
            told, is_blank = read_told(results, self._problem, store.counters.units, stored.X)
            matcher = Matcher(self._spec, stored, self._is_noisy)
            found = matcher.amendments(told, is_blank, search.asked.X)
            for place, row in found.replaced.items():
                store.replace(_as_recorded(told[row : row + 1], int(stored.ids[place])))
            self._withdraw(store, stored, found.withdrawn)
            new = told[np.array(found.new, np.int64)]
            new = replace(new, ids=search.evolution.spent + np.arange(len(new)))
            for row, id in enumerate(new.ids.tolist()):
                store.add(_as_recorded(new[row : row + 1], id), remember=True)
            search.tell(self._spec.population(new))
            if found.replaced or found.withdrawn:
                refilled = told.X[np.array([*found.replaced.values()], np.int64)]
                search.amend(self._spec.population(self._stored(store)), refilled)
        self._write_front()
        for notice in self._notices(found, stored, told):
            _LOG.warning(printable(notice))

    def withdraw(self, design: Any) -> None:
        """Take back a design that was told or asked for.

        Its results leave the front and the surrogate. Exports show it as withdrawn, and it still
        counts against the budget.

        Args:
            design: One design or several, in any form that `tell` takes. With `noisy`, give its
                results too to take back only that measurement.
        """
        with self._changing() as (store, search):
            stored = self._stored(store)
            given = read_withdrawn(design, self._problem, stored.X)
            matcher = Matcher(self._spec, stored, self._is_noisy)
            places = set()
            for row, values in enumerate(given.X):
                found = matcher.places_of(given, row)
                if not search.drop(values, is_exact=bool(found)) and not found:
                    raise InputError(
                        f"Design {row + 1}: {self._in_words(values)} has been neither told nor "
                        "asked for. Give it as in `result().to_pandas('all')`. None was withdrawn."
                    )
                places.update(found)
            self._withdraw(store, stored, sorted(places))
            search.amend(self._spec.population(self._stored(store)), self._spec.no_designs())
        self._write_front()

    def _withdraw(self, store: Store, stored: Evaluations, places: list[int]) -> None:
        for place in places:
            status = np.array([Status.WITHDRAWN], np.int64)
            store.replace(replace(stored[place : place + 1], status=status, failures=()))

    def _stored(self, store: Store) -> Evaluations:
        """Everything that has been told, in the order of the ids."""
        rows = Evaluations.joined([self._spec.no_evaluations(), *store.records.batches()])
        return rows[np.argsort(rows.ids)]

    def _write_front(self) -> None:
        if self._is_kept:
            with Store.for_reading(self._folder, quick=True) as store:
                csv_writer.write_front(self._folder, self._spec, store.final_designs())

    def _notices(self, found: Amendments, stored: Evaluations, told: Evaluations) -> Iterator[str]:
        """What the user may not have meant. Filling in a blank is plainly meant."""
        names = self._spec.result_names
        changes = []
        for place, row in found.replaced.items():
            old = stored.columns(names)[place]
            new = told.columns(names)[row]
            differs = np.isfinite(old) & ~np.isclose(old, new, rtol=1e-9, atol=0)
            if (
                differs.any()
                and stored.status[place] < Status.FAILED
                and place not in found.completed
            ):
                first = differs.argmax()
                change = f"{names[first]} was {old[first]:.10g} and is now {new[first]:.10g}"
                changes.append(f"{self._in_words(told.X[row])} ({change})")
        changes += [self._in_words(stored.X[place]) for place in found.withdrawn]
        if changes:
            yield (
                f"Told again with other results, which replace the earlier ones: {listed(changes)}."
                " If they are further measurements, use noisy=True."
            )
        if found.overruled:
            designs = listed(self._in_words(told.X[row]) for row in found.overruled)
            yield (
                f"Several rows give other results for one design, and the last replaces the "
                f"earlier ones: {designs}. If they are further measurements, use noisy=True."
            )
        if found.left_open:
            yield (
                f"The table has no results for {counted(len(found.left_open), 'candidate')} that "
                "you never asked for, which stay open. If one has failed, write 'failed' for it."
            )
        if len(found.unasked_failures) > 1:
            yield (
                f"{len(found.unasked_failures):,} designs that you never asked for lack "
                "results, so they count as failures. For one that is still to be done, write "
                "'pending' instead."
            )
        if found.still_withdrawn:
            yield (
                f"The table has {counted(len(found.still_withdrawn), 'withdrawn row')}, which "
                "stay withdrawn. To bring one back, tell it alone."
            )

    def _in_words(self, design: Floats) -> str:
        [values] = self._by_name(design[None])
        return " and ".join(f"{name} = {value}" for name, value in list(values.items())[:6])

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The designs that were asked for and have not been told."""
        with Store.for_reading(self._folder, quick=True) as store:
            return self._by_name(store.get("asked", Asked).X)

    def result(self) -> Result:
        """The front of everything that has been told so far, as a `Result`."""
        with Store.for_reading(self._folder, quick=True) as store:
            domains = [*self._problem.variables.values()]
            result = make_result(store, store.header(), store.final_designs(), domains)
            if self._is_kept:
                return result
            in_memory = list(store.records.batches())
            points = points_to_keep(store, in_memory, result.ids)
            contents = dataclasses.replace(
                result.contents, path=None, in_memory=in_memory, points=points
            )
            return dataclasses.replace(result, folder=None, contents=contents)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[tuple[Store, AskTellSearch]]:
        """Each call starts from the folder, so a restart cannot change what comes next."""
        with Store.for_writing(self._folder) as store:
            search = self._search(store)
            yield store, search
            self._save(store, search)

    @cached_property
    def _elements(self) -> ElementCache:
        """It spares each call reading the earlier designs' arrays again."""
        return ElementCache(self._spec)

    def _search(self, store: Store) -> AskTellSearch:
        def is_known(design: Floats) -> bool:
            return store.records.recall(design) is not None

        inputs = SearchInputs.of(self._problem, store.header().settings)
        search = AskTellSearch(inputs, store.checkpoint(), store.get("asked", Asked), is_known)
        search.evolution.read_record = store.returned_by
        search.evolution.elements = self._elements
        return search

    def _save(self, store: Store, search: AskTellSearch) -> None:
        store.put("checkpoint", search.checkpoint())
        store.put("asked", search.asked)
        store.counters.ending = search.stopping.ending(store.counters.failures)
        store.commit(to_disk=self._is_kept)

    def _by_name(self, X: Floats) -> list[dict[str, Any]]:
        spec = self._spec
        domains = self._problem.variables
        return [variable_arguments(spec, domains, x) | further_arguments(spec, x) for x in X]


def _as_recorded(row: Evaluations, id: int) -> Evaluations:
    """One told row under this id, with a reason if it is a failure."""
    failures = (Failure(id, "nan", "It was told without its results."),) if row.failed[0] else ()
    return replace(row, ids=np.array([id]), failures=failures).coming_from(Provenance(Origin.TOLD))
