"""Measures experiments on every core, and keeps each outcome so that a study can be continued."""

import contextlib
import hashlib
import multiprocessing
import os
import signal
import threading
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from paretolab.common import VERSION
from paretolab.common.errors import RunError
from paretolab.common.util.arrays import Floats
from paretolab.common.util.platform import threads, usable_cores
from paretolab.experiments.papers.harness.experiment import Experiment

# Runs in another process, so it must be a module's own function.
Measure: TypeAlias = Callable[[Experiment], dict[str, Any]]
# Each measured value by its name, with one entry for each seed.
Runs: TypeAlias = dict[str, list[Floats]]


def measure_all(
    measure: Measure, experiments: Sequence[Experiment], runs: int, folder: Path, console: Console
) -> dict[Experiment, Runs]:
    """Measure each experiment with the seeds 1 to `runs`, unless `folder` has the outcome."""
    seeds = range(1, runs + 1)
    # Seed by seed, so that an interrupted study holds a complete smaller one.
    seeded = [experiment.with_seed(seed) for seed in seeds for experiment in experiments]
    paths = {experiment: _path(folder, measure, experiment) for experiment in seeded}
    missing = {experiment: path for experiment, path in paths.items() if not _is_whole(path)}
    if len(missing) < len(paths):
        console.print(f"{len(paths) - len(missing)} of {len(paths)} runs are already done.")
    if missing:
        _run(measure, missing, console)
    return {
        experiment: _load([paths[experiment.with_seed(seed)] for seed in seeds])
        for experiment in experiments
    }


def _path(folder: Path, measure: Measure, experiment: Experiment) -> Path:
    key = f"{VERSION} {measure.__module__}.{measure.__name__} {experiment!r}"
    digest = hashlib.sha256(key.encode()).hexdigest()[:12]
    return (
        folder / f"{experiment.problem}-{experiment.algorithm}-seed{experiment.seed}-{digest}.npz"
    )


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (FileNotFoundError, zipfile.BadZipFile):
        return False


def _load(paths: Sequence[Path]) -> Runs:
    runs: Runs = {}
    for path in paths:
        with np.load(path) as outcome:
            for name, value in outcome.items():
                runs.setdefault(name, []).append(value)
    return runs


def _run(measure: Measure, paths: dict[Experiment, Path], console: Console) -> None:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    try:
        with _workers(len(paths)) as pool, Progress(*columns, console=console) as progress:
            futures = {pool.submit(measure, experiment): path for experiment, path in paths.items()}
            bar = progress.add_task("Running", total=len(futures))
            for done, future in enumerate(as_completed(futures), 1):
                path = futures.pop(future)
                np.savez(path.with_suffix(".part.npz"), **future.result())
                path.with_suffix(".part.npz").replace(path)
                progress.advance(bar)
                another_tenth = 10 * done // len(paths) > 10 * (done - 1) // len(paths)
                if another_tenth and not console.is_terminal:
                    console.print(f"{done} of {len(paths)} runs")
    except BrokenExecutor:
        raise RunError(
            "A worker process died, perhaps for lack of memory. "
            "Give the same command again to continue."
        ) from None


@contextlib.contextmanager
def _workers(most: int) -> Iterator[Executor]:
    """Processes that end with this block or with this process, even during an experiment."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    # Windows cannot wait for more than 61 processes.
    count = min(most, usable_cores(), 61 if os.name == "nt" else most)
    with (
        _one_thread_each(),
        lifeline,
        held,
        ProcessPoolExecutor(count, context, _follow, (lifeline,)) as pool,
    ):
        try:
            yield pool
        except BaseException:
            held.close()
            raise


def _follow(lifeline: Any) -> None:
    def exit_when_cut() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_cut, daemon=True).start()


@contextlib.contextmanager
def _one_thread_each() -> Iterator[None]:
    """BLAS reads these as it loads, so a worker must inherit them."""
    before = {name: os.environ[name] for name in threads(1) if name in os.environ}
    os.environ.update(threads(1))
    try:
        yield
    finally:
        for name in threads(1):
            del os.environ[name]
        os.environ.update(before)
