"""`optimize` and `load`."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from paretolab.client.loading.loader import stop_if_loading
from paretolab.common.settings import Settings, read_settings
from paretolab.result import Result, make_result
from paretolab.run import launch
from paretolab.run.configure import open_request
from paretolab.server.storage.store import Store
from paretolab.view.write import write_views

_DEFAULT = Settings()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped `optimize`. `result` has the front so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {result.evaluations} evaluations")
        self.result = result


def optimize(
    problem: object,
    *,
    algorithm: str = _DEFAULT.algorithm,
    options: Mapping[str, Any] | None = None,
    evaluations: int | None = None,
    population: int | None = None,
    archive: int = _DEFAULT.archive,
    seed: int = _DEFAULT.seed,
    clients: int = 0,
    out: str | os.PathLike[str] | None = None,
    subpopulations: int | None = None,
    epoch: int = _DEFAULT.epoch,
    asynchronous: bool = False,
    generations: int | None = None,
    max_time: float | None = None,
    target: str | None = None,
    stall: int | None = None,
    timeout: float | None = None,
    retries: int = _DEFAULT.retries,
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
    settings, backend = read_settings(locals()), launch.Backend(clients, dask)
    with (
        open_request(problem, settings, initial) as request,
        launch.start(request, backend, None if out is None else Path(out)) as launched,
    ):
        result = launched.execute().result
        written = write_views(launched.run.store, result._final_designs)
    for complaint in written.complaints:
        logging.getLogger("paretolab").warning(complaint)
    if result.ending is None or written.interrupted:
        raise Interrupted(result)
    return result


def load(folder: str | os.PathLike[str]) -> Result:
    """The result in a run folder, finished or not. None of the problem's code is run."""
    with Store.for_reading(Path(folder)) as store:
        spec = store.header().spec
        domains = [variable.domain for variable in spec.variables]
        return make_result(store, spec, store.final_designs(), domains)
