"""`Optimizer`: ask for designs, evaluate them anywhere, and tell the results."""

import contextlib
import dataclasses
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.record import Evaluations, Failure, Origin, Provenance
from paretolab.common.settings import Settings, Termination, read_settings
from paretolab.common.util.arrays import Floats, Mask
from paretolab.io import csv_writer
from paretolab.io.told import read_told
from paretolab.result import Result, make_result
from paretolab.run import resume
from paretolab.run.configure import complete_settings
from paretolab.run.lifecycle import versions
from paretolab.server.search.ask_tell import PLANNED_BUDGET, Asked, AskTellSearch
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store

LAST_DIGITS = 1e-9  # of a value


class Optimizer:
    """The search of `optimize`, for experiments and for other people's schedulers.

        optimizer = Optimizer(variables={"x": Real(0, 1)}, objectives=["a", "b"], evaluations=60)
        while designs := optimizer.ask(5):
            optimizer.tell([{**design, **measure(**design)} for design in designs])
        optimizer.result()

    The problem is declared as for `Problem`. With `out`, every call is kept in that run folder,
    and the same arguments continue from it.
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
    ) -> None:
        given = read_settings(locals() | {"asynchronous": True})
        self._problem = Problem(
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
        )
        self._spec = self._problem.spec
        self._is_kept = out is not None
        self._folder = Path(tempfile.mkdtemp(prefix="paretolab-") if out is None else out)
        self._folder = self._folder.expanduser().absolute()
        if out is None:
            weakref.finalize(self, _remove_own, self._folder, os.getpid())
        self._begin(given)

    def _begin(self, given: Settings) -> None:
        planned = replace(given, stop=Termination(given.stop.evaluations or PLANNED_BUDGET))
        settings = replace(complete_settings(self._spec, planned), stop=given.stop)
        nothing = self._spec.no_designs()
        header = RunHeader(
            uuid.uuid4().hex, self._spec, settings, None, {}, "", nothing, versions()
        )
        with Store.for_writing(self._folder) as store:
            if store.held_a_run:
                header = resume.continued_by_optimizer(store, self._spec, given)
                store.put("header", header)
            else:
                store.begin(header, None)
            self._batch = header.settings.batch or header.settings.population
            self._save(store, self._search(store))

    def ask(self, count: int | None = None) -> list[dict[str, Any]]:
        """New designs, by default a batch; fewer once the budget or the space runs out."""
        count = self._batch if count is None else count
        if not isinstance(count, Integral):
            raise InputError(f"ask takes a whole number of designs, not {count!r}.")
        caps.require_between("The number of designs", count, 0, caps.ASKED)
        with self._changing() as (_, search):
            designs = search.ask(int(count))
        return self._by_name(designs)

    def tell(self, results: Any) -> None:
        """Record designs with their results: dictionaries, a data frame or a `Result`.

        They may come in any order, and need not have been asked for. None or NaN marks a failure.
        A row that repeats an earlier one exactly is passed over.
        """
        told = read_told(results, self._problem)
        with self._changing() as (store, search):
            told = told[self._are_new(told, store, search.asked)]
            told = replace(told, ids=search.evolution.spent + np.arange(len(told)))
            told = told.coming_from(Provenance(Origin.TOLD))
            for row in range(len(told)):
                one = told[row : row + 1]
                if one.failed[0]:
                    failure = Failure(int(one.ids[0]), "nan", "It was told without its results.")
                    one = replace(one, failures=(failure,))
                store.add(one, remember=True)
            search.tell(self._spec.population(told))
        if self._is_kept:
            with Store.for_reading(self._folder, quick=True) as store:
                csv_writer.write_front(self._folder, self._spec, store.final_designs())

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The designs that were asked for and have not been told."""
        with Store.for_reading(self._folder, quick=True) as store:
            return self._by_name(store.get("asked", Asked).X)

    def result(self) -> Result:
        """The front so far."""
        with Store.for_reading(self._folder, quick=True) as store:
            domains = [*self._problem.variables.values()]
            result = make_result(store, self._spec, store.final_designs(), domains)
            if self._is_kept:
                return result
            in_memory = list(store.records.batches())
            contents = dataclasses.replace(result.contents, path=None, in_memory=in_memory)
            return dataclasses.replace(result, folder=None, contents=contents)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[tuple[Store, AskTellSearch]]:
        """Each call starts from the folder, so a restart cannot change what comes next."""
        with Store.for_writing(self._folder) as store:
            search = self._search(store)
            yield store, search
            self._save(store, search)

    def _search(self, store: Store) -> AskTellSearch:
        def is_known(design: Floats) -> bool:
            return store.records.recall(design) is not None

        inputs = SearchInputs.of(self._problem, store.header().settings)
        return AskTellSearch(inputs, store.checkpoint(), store.get("asked", Asked), is_known)

    def _save(self, store: Store, search: AskTellSearch) -> None:
        store.put("checkpoint", search.checkpoint())
        store.put("asked", search.asked)
        store.counters.ending = search.stopping.ending(store.counters.failures)
        store.commit(to_disk=self._is_kept)

    def _are_new(self, told: Evaluations, store: Store, asked: Asked) -> Mask:
        """The rows that are not known yet, so that a script may tell its whole table again."""
        spec = self._spec
        earlier = [spec.empty_population(), *map(spec.population, store.records.batches())]
        numbers = _numbers_told(spec, join([*earlier, spec.population(told)]))
        waiting, are_new = [design.tobytes() for design in asked.X], np.zeros(len(told), bool)
        for row, design in enumerate(told.X):
            if is_awaited := design.tobytes() in waiting:
                waiting.remove(design.tobytes())
            place = len(numbers) - len(told) + row
            are_new[row] = is_awaited or not _is_among(numbers[place], numbers[:place])
        return are_new

    def _by_name(self, X: Floats) -> list[dict[str, Any]]:
        domains = self._problem.variables.items()
        return [
            {name: domain.to_external(x) for (name, domain), x in zip(domains, row, strict=True)}
            for row in X.tolist()
        ]


def _numbers_told(spec: Spec, rows: Population) -> Floats:
    """Their variables and results, without the limits, which are worked out from those."""
    limits = spec.limit_names
    are_told = [name not in limits for name in spec.names]
    return np.hstack([rows.X, spec.results_of(rows)])[:, are_told]


def _is_among(row: Floats, others: Floats) -> bool:
    """Whether one of the others equals it but for the last digits, which a saved table loses."""
    near = others[abs(others[:, 0] - row[0]) <= LAST_DIGITS * abs(row[0])]
    return bool(np.isclose(near, row, LAST_DIGITS, atol=0, equal_nan=True).all(axis=1).any())


def _remove_own(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        shutil.rmtree(folder, ignore_errors=True)
