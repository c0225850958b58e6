"""`optimize` and `load`."""

import contextlib
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from paretolab.client.loading.loader import stop_if_loading
from paretolab.engines.factory import check_engine, choose_engine
from paretolab.io.initial_designs import read_initial
from paretolab.result import Result, read_final_designs
from paretolab.run.configure import make_settings
from paretolab.run.lifecycle import open_run
from paretolab.server.storage.store import Store
from paretolab.sources.resolve import open_source
from paretolab.view.write import write_views


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped `optimize`. `result` has the front so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {result.evaluations} evaluations")
        self.result = result


def optimize(
    problem: object,
    *,
    algorithm: str = "auto",
    options: Mapping[str, Any] | None = None,
    evaluations: int | None = None,
    population: int | None = None,
    archive: int = 100,
    seed: int = 1,
    clients: int = 0,
    out: str | os.PathLike[str] | None = None,
    subpopulations: int | None = None,
    epoch: int = 1,
    asynchronous: bool = False,
    generations: int | None = None,
    max_time: float | None = None,
    target: str | None = None,
    stall: int | None = None,
    timeout: float | None = None,
    retries: int = 0,
    noisy: bool = False,
    initial: Any = None,
    dask: Any = None,
) -> Result:
    """Find the Pareto front of a `Problem`, a pymoo problem, a built-in name or a file.

    The budget is 10,000 evaluations unless `evaluations`, `generations` or `max_time` says
    otherwise. `clients=0` evaluates in this process and `clients=n` in n others; `dask` takes a
    `distributed.Client` or a scheduler's address. With `out`, the run is kept in that folder and
    the same call continues it. docs/reference.md describes every argument.
    """
    stop_if_loading(problem)
    check_engine(clients, dask)
    with open_source(problem) as source:
        settings = make_settings(
            source.problem.spec,
            algorithm=algorithm,
            options=options,
            evaluations=evaluations,
            population=population,
            archive=archive,
            seed=seed,
            subpopulations=subpopulations,
            epoch=epoch,
            asynchronous=asynchronous,
            generations=generations,
            max_time=max_time,
            target=target,
            stall=stall,
            timeout=timeout,
            retries=retries,
            noisy=noisy,
        )
        designs = read_initial(initial, source.problem)
        with open_run(source, settings, designs, None if out is None else Path(out)) as run:
            engine, quorum = choose_engine(run, clients, dask)
            with contextlib.closing(engine):
                result = run.execute(engine, quorum).result
            written = write_views(result)
    for complaint in written.complaints:
        logging.getLogger("paretolab").warning(complaint)
    if result.ending is None or written.interrupted:
        raise Interrupted(result)
    return result


def load(folder: str | os.PathLike[str]) -> Result:
    """The result in a run folder, finished or not. None of the problem's code is run."""
    with Store.for_reading(Path(folder)) as store:
        return Result._of(
            store.header().spec, read_final_designs(store), store.counters, Path(folder), {}
        )
