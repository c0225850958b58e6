"""`optimize` and `load`."""

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from paretolab.api.running import Interrupted, backend_of, carry_out
from paretolab.ask_tell.generator import UsersGenerator
from paretolab.common.errors import InputError
from paretolab.common.loading.study_guard import stop_if_loading
from paretolab.common.settings import Settings, read_settings
from paretolab.io.data_options import GivenData
from paretolab.request import open_request
from paretolab.result import Result, stored_result
from paretolab.sources.algorithm_code import is_own, with_algorithm_object

__all__ = ["Interrupted", "load", "optimize"]  # released pickles look for all three here
_DEFAULT = Settings()


def optimize(
    problem: object,
    *,
    algorithm: object = _DEFAULT.algorithm,
    options: Mapping[str, Any] | None = None,
    evaluations: int | None = None,
    population: int | None = None,
    archive: int = _DEFAULT.archive,
    seed: int = _DEFAULT.seed,
    clients: int = 0,
    out: str | os.PathLike[str] | None = None,
    subpopulations: int | None = None,
    epoch: int = _DEFAULT.epoch,
    asynchronous: bool | None = None,
    generations: int | None = None,
    max_time: float | str | datetime.timedelta | None = None,
    until: str | datetime.datetime | datetime.time | None = None,
    target: str | None = None,
    stall: int | None = None,
    timeout: float | None = None,
    retries: int = _DEFAULT.retries,
    noisy: bool = False,
    initial: Any = None,
    dask: Any = None,
    surrogate: bool | None = None,
    batch: int | None = None,
    reuse: Any = None,
    bind: str | None = None,
    token: str | None = None,
    announce: bool = True,
    callback: Callable[[Result], object] | None = None,
    progress: bool = True,
    lab: str | None = None,
    constants: Mapping[str, float | str | bool] | None = None,
    focus: str | Sequence[str] | None = None,
    hints: Any = None,
    cross_check: str | float | None = None,
    migration: str | None = None,
    migrants: int | None = None,
) -> Result:
    """Search for the Pareto front of a problem.

    Most calls need only `problem`, `evaluations` or `until`, `out`, and one of `clients`, `bind`,
    `lab` and `dask` to say where the designs are evaluated. The first stopping rule that is met
    ends the run.

    Args:
        problem: A `Problem`, a pymoo problem, the name of a built-in problem, or the path of a
            Python file or a `problem.toml`.
        evaluations: The budget: how many designs to evaluate in all. With no count and no limit of
            time, it is 10,000.
        until: The local time by which the run is done and its report is written, such as "07:00".
            It may also be a `datetime`, a `time`, or a date and time in ISO form.
        max_time: The longest running time, in seconds, as a `timedelta`, or as text such as "90m".
        generations: The budget, as a number of generations after the first population.
        target: Stop when a measure of the front reaches a value, such as "nps=50" for 50
            non-dominated designs, or "hypervolume=0.8@1,1" with that reference point.
        stall: Stop when the front has gained no design for this many generations.
        out: The folder in which the run is kept, with its front and its report. The same call with
            the same folder continues the run. Without it, nothing is written to disk.
        clients: How many processes on this machine evaluate designs. With 0, this process does.
        bind: An address such as "0.0.0.0:5555". The PCs that join there evaluate the designs.
        lab: The address of a shared lab. The run is submitted to it, awaited and fetched.
        dask: A `distributed.Client` or a scheduler's address, whose workers evaluate the designs.
        token: The secret that admits PCs with `bind`, or you with `lab`. By default it is the
            variable PARETOLAB_TOKEN, or the one that is saved for this user.
        announce: Whether PCs on the LAN can find this server without its address.
        initial: Designs to evaluate first: dictionaries, a data frame, a file or a `Result`.
        reuse: Earlier results to start from without evaluating them all again: a run folder, a
            `Result` or a table, or a list of those.
        hints: Results of a cheaper or an earlier version of the problem, in any form that `reuse`
            takes. They guide the search, and never stand on the front.
        focus: Filters such as ["mass <= 3"]. The budget is spent on that part of the front.
        constants: Other values for some of the problem's constants, by name.
        timeout: The seconds after which an evaluation is stopped and counts as failed.
        retries: How many more times a failed evaluation is tried.
        noisy: Whether results vary from call to call. A repeated design is then evaluated again.
        cross_check: How far two PCs' values for one design may differ, such as "0.5%" of that
            result's range among the good designs, which is the default. "off" believes every PC.
        seed: Seeds the random choices. A run that goes in rounds and ends by a count repeats
            exactly, if the function and the kind of machine are the same.
        archive: The most designs that the front may have.
        algorithm: The name of a search method, as `paretolab list` shows them, alone or as in
            "mode(F=0.5)". It may also be an `Algorithm` of your own, or one in a file, as in
            "blend.py:Blend", or a gest-api generator, which then suggests every design.
        options: The algorithm's own options, such as {"F": 0.3}.
        population: How many designs the search breeds from. It is 100 by default, or fewer with the
            surrogate and a small budget.
        surrogate: Whether a statistical model of the results so far chooses the designs. By default
            it does for external programs, and otherwise for the first 2,000 evaluations. A built-in
            or vectorised problem has none from a budget of 10,000.
        batch: How many designs the surrogate chooses at a time. By default it is a twentieth of the
            budget, from 4 to 100.
        asynchronous: Whether each free slot gets a new design at once, without waiting for the
            others. Such a run does not repeat exactly. By default it is so if only time limits the
            run and evaluations are slow.
        subpopulations: The number of parts into which the population is split for breeding.
        epoch: For how many generations each subpopulation evolves alone on a client. More than 1
            pays only if an evaluation takes under about a millisecond.
        migration: What passes between those islands after each epoch: "shuffle", which is the
            default, "ring", "all" or "none".
        migrants: How many members each island sends. By default it is a fifth, but a shuffle takes
            them all unless the algorithm is dnesa without weights.
        callback: A function that gets the `Result` so far after each round. It ends the run by
            returning a true value.
        progress: Whether to show how the run is going.

    Returns:
        A `Result`, which holds the front.

    Raises:
        InputError: The problem or an argument is wrong.
        RunError: The run cannot go on, for example because every evaluation fails.
        Interrupted: Ctrl-C was pressed. The error's `result` has the front so far.

    Example:
        >>> import paretolab as pl
        >>> def bar(width):
        ...     return {"mass": 2 * width, "sag": 8 / width}
        >>> problem = pl.Problem(
        ...     bar, variables={"width": pl.Integer(1, 4)}, objectives=["mass", "sag"]
        ... )
        >>> result = pl.optimize(problem, evaluations=20)
        >>> result.choose(["sag <= 4"], {"mass": 1}).rows[0]
        {'width': 2, 'mass': 4.0, 'sag': 4.0}
    """
    stop_if_loading(problem)
    if isinstance(algorithm, os.PathLike):
        algorithm = os.fspath(algorithm)
    is_named = isinstance(algorithm, str | None)
    generator = None if is_named or is_own(algorithm) else UsersGenerator(algorithm)
    settings = read_settings(
        {
            "algorithm": algorithm if is_named else None,
            "options": options,
            "evaluations": evaluations,
            "generations": generations,
            "max_time": max_time,
            "until": until,
            "target": target,
            "stall": stall,
            "population": population,
            "subpopulations": subpopulations,
            "archive": archive,
            "epoch": epoch,
            "migration": migration,
            "migrants": migrants,
            "seed": seed,
            "asynchronous": asynchronous,
            "timeout": timeout,
            "retries": retries,
            "noisy": noisy,
            "surrogate": surrogate,
            "batch": batch,
            "focus": focus,
            "cross_check": cross_check,
        }
    )
    if is_own(algorithm):
        settings = with_algorithm_object(settings, algorithm)
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}.")
    backend = backend_of(clients, dask, bind, token, announce, lab, callback)
    if lab is not None and generator:
        raise InputError(
            "A generator runs in this process, so its run cannot be handed to a standing lab. "
            'Serve the PCs from here instead, with bind="0.0.0.0:5555".'
        )
    data = GivenData(initial=initial, reuse=reuse, hints=hints)
    with open_request(problem, settings, data, constants, generator) as request:
        return carry_out(request, backend, out, progress, callback)


def load(folder: str | os.PathLike[str]) -> Result:
    """Read the result of a run, finished or not. None of the problem's code is run.

    Args:
        folder: The run's folder, as it was given as `out`.

    Returns:
        A `Result`. The values of a `Choice` come back as their text.

    Example:
        >>> import paretolab as pl
        >>> _ = pl.optimize("schaffer", evaluations=10, out="results")
        >>> pl.load("results").evaluations
        10
    """
    return stored_result(Path(folder))
