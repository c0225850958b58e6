"""`sweep` and `tolerance`."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from paretolab.api.running import backend_of, carry_out
from paretolab.common.errors import RunError
from paretolab.common.loading.study_guard import stop_if_loading
from paretolab.common.settings import DEFAULT_SAMPLES, Settings, read_settings
from paretolab.result import Result
from paretolab.server.storage.store import Store
from paretolab.sources.resolve import open_source
from paretolab.studies.designs import place_of, values_of
from paretolab.studies.sweep import SweepPlan, open_sweep
from paretolab.studies.tolerance.findings import TrialFindings, files_text, findings_of
from paretolab.studies.tolerance.request import folder_in, tolerance_request
from paretolab.view.write import rewrite_report

if TYPE_CHECKING:
    from pandas import DataFrame

_DEFAULT = Settings()


def sweep(
    problem: object,
    *,
    vary: Mapping[str, int | Sequence[Any]] | None = None,
    around: Any = None,
    sample: int | None = None,
    designs: Any = None,
    constants: Mapping[str, float | str | bool] | None = None,
    seed: int = _DEFAULT.seed,
    timeout: float | None = None,
    retries: int = _DEFAULT.retries,
    noisy: bool = False,
    cross_check: str | float | None = None,
    max_time: float | str | datetime.timedelta | None = None,
    until: str | datetime.datetime | datetime.time | None = None,
    out: str | os.PathLike[str] | None = None,
    clients: int = 0,
    dask: Any = None,
    bind: str | None = None,
    lab: str | None = None,
    token: str | None = None,
    announce: bool = True,
    progress: bool = True,
) -> Result:
    """Evaluate a grid, a sample, a table or an earlier front, without searching.

    Args:
        problem: The problem, in any form that `optimize` takes.
        vary: For each variable or constant to vary, a list of its values. A variable may have a
            count instead, for so many values across its bounds. Every combination is evaluated,
            and the last name changes fastest.
        around: The design that gives the variables which are not varied: a dictionary, or "DIR:ID"
            for a design of a run.
        sample: Evaluate so many designs, spread over all the bounds.
        designs: Evaluate these: a table, or the front of a `Result` or a run folder.
        out: The folder in which the sweep is kept, with its report. The same call continues it.
        constants: Other values for some of the problem's constants, by name.
        seed: Seeds the random sample.
        timeout: The seconds after which an evaluation is stopped and counts as failed.
        retries: How many more times a failed evaluation is tried.
        cross_check: How far two PCs' values for one design may differ, such as "0.5%" of that
            result's range among the good designs, which is the default. "off" believes every PC.
        noisy: Whether results vary from call to call. A repeated design is then evaluated again.
        max_time: The longest running time, in seconds, as a `timedelta`, or as text such as "90m".
        until: The local time by which to be done, such as "07:00".
        clients: How many processes on this machine evaluate designs. With 0, this process does.
        dask: A `distributed.Client` or a scheduler's address, whose workers evaluate the designs.
        bind: An address such as "0.0.0.0:5555". The PCs that join there evaluate the designs.
        lab: The address of a shared lab, to which the designs are submitted.
        token: The secret for `bind` or `lab`, if it is not the one that is saved for this user.
        announce: Whether PCs on the LAN can find this server without its address.
        progress: Whether to show how it is going.

    Returns:
        A `Result`, whose `to_pandas("all")` has every design in order.

    Example:
        >>> import paretolab as pl
        >>> def bar(width):
        ...     return {"mass": 2 * width}
        >>> problem = pl.Problem(bar, variables={"width": pl.Real(1, 4)}, objectives=["mass"])
        >>> pl.sweep(problem, vary={"width": 4}).to_pandas("all")["mass"].tolist()
        [2.0, 4.0, 6.0, 8.0]
    """
    stop_if_loading(problem)
    backend = backend_of(clients, dask, bind, token, announce, lab)
    settings = _settings(seed, timeout, retries, noisy, cross_check, max_time, until)
    with open_sweep(
        problem, SweepPlan(vary, around, sample, designs), settings, constants
    ) as request:
        return carry_out(request, backend, out, progress)


@dataclass(frozen=True, eq=False, repr=False)
class Tolerances:
    """How one design stands up to its tolerances.

    Attributes:
        design: Its variables and its nominal results, by name.
        id: Its id in the study's tables, and the name of its folder of kept files.
        worst_sample: Likewise the id of the sample that is furthest beyond a limit, or nearest to
            one. It is None for a proposal, and if every sample has failed.
        passing: The share of the samples that meet every limit.
        interval: The 95% interval of that share.
        samples: How many samples were evaluated.
        failures: How many of those evaluations failed.
        broken: For each limit, the share of the samples that break it.
        spreads: For each result, its `nominal` value, `mean`, `sd`, `low` and `high`, and as
            `causes` each tolerance's share of its variance.
        proposal: If fewer than 99% pass, the `Tolerances` of a design nearby that has reached that
            share. It is None if none was needed or found.
        folder: The study's folder, or None if it has none.
    """

    design: dict[str, Any]
    id: int
    worst_sample: int | None
    passing: float
    interval: tuple[float, float]
    samples: int
    failures: int
    broken: dict[str, float]
    spreads: dict[str, dict[str, Any]]
    proposal: "Tolerances | None"
    folder: Path | None
    _result: Result
    _verdict: Sequence[str]

    def __repr__(self) -> str:
        return f"<Tolerances: {self.passing:.1%} of {self.samples} samples pass>"

    def __str__(self) -> str:
        return "\n".join(self._verdict) or repr(self)

    def to_pandas(self) -> "DataFrame":
        """The samples with their results, as `Result.to_pandas("all")` has them."""
        return self._result.to_pandas("all").loc[self.id + 1 : self.id + self.samples]


def tolerance(
    problem: object,
    design: Any,
    *,
    spread: Mapping[str, float | str],
    samples: int = DEFAULT_SAMPLES,
    constants: Mapping[str, float | str | bool] | None = None,
    seed: int = _DEFAULT.seed,
    timeout: float | None = None,
    retries: int = _DEFAULT.retries,
    noisy: bool = False,
    cross_check: str | float | None = None,
    max_time: float | str | datetime.timedelta | None = None,
    until: str | datetime.datetime | datetime.time | None = None,
    out: str | os.PathLike[str] | None = None,
    clients: int = 0,
    dask: Any = None,
    bind: str | None = None,
    lab: str | None = None,
    token: str | None = None,
    announce: bool = True,
    progress: bool = True,
) -> Tolerances:
    """Find the share of the parts made to a design that would meet every limit.

    If fewer than 99% pass, the nearest design that should reach that share is sought, and is then
    tried with as many new samples.

    Args:
        problem: The problem, in any form that `optimize` takes.
        design: A dictionary of its variables, such as `result.rows[0]`, or "DIR:ID" for a design of
            a run.
        spread: How far each variable or constant may lie either way, in its own unit or as a
            percentage: {"width": 0.1, "load": "5%"}.
        samples: How many parts to simulate. They are uniform within the spreads, and may leave the
            variables' bounds.
        out: The folder in which the study is kept. For "DIR:ID" and no `out`, it is kept in that
            run's folder, and joins its report if the design is on the front.
        constants: Other values for some of the problem's constants, by name.
        seed: Seeds the random sample.
        timeout: The seconds after which an evaluation is stopped and counts as failed.
        retries: How many more times a failed evaluation is tried.
        cross_check: How far two PCs' values for one design may differ, such as "0.5%" of that
            result's range among the good designs, which is the default. "off" believes every PC.
        noisy: Whether results vary from call to call. A repeated design is then evaluated again.
        max_time: The longest running time, in seconds, as a `timedelta`, or as text such as "90m".
        until: The local time by which to be done, such as "07:00".
        clients: How many processes on this machine evaluate designs. With 0, this process does.
        dask: A `distributed.Client` or a scheduler's address, whose workers evaluate the designs.
        bind: An address such as "0.0.0.0:5555". The PCs that join there evaluate the designs.
        lab: The address of a shared lab, to which the designs are submitted.
        token: The secret for `bind` or `lab`, if it is not the one that is saved for this user.
        announce: Whether PCs on the LAN can find this server without its address.
        progress: Whether to show how it is going.

    Returns:
        The findings, as `Tolerances`. Printing them gives a verdict in words.

    Example:
        A design that lies on its limit fails about half of the time:

        >>> import paretolab as pl
        >>> def bar(width):
        ...     return {"mass": 2 * width, "sag": 8 / width}
        >>> problem = pl.Problem(
        ...     bar,
        ...     variables={"width": pl.Real(1, 4)},
        ...     objectives=["mass"],
        ...     constraints=["sag <= 4"],
        ... )
        >>> study = pl.tolerance(problem, {"width": 2}, spread={"width": 0.1})
        >>> round(study.passing, 1), round(study.proposal.design["width"], 1)
        (0.5, 2.1)
    """
    stop_if_loading(problem)
    backend = backend_of(clients, dask, bind, token, announce, lab)
    settings = _settings(seed, timeout, retries, noisy, cross_check, max_time, until)
    place = place_of(design)
    home = place if out is None else None  # the run in whose folder it is kept
    with open_source(problem, constants) as source:
        values = values_of(design, source.problem)
        request = tolerance_request(source, values, spread, samples, settings, constants, place)
        if home:
            out = folder_in(*home, request)
        result = carry_out(request, backend, out, progress)
    if home:
        rewrite_report(home[0])
    trials = result.contents.trials()
    assert trials
    found = findings_of(trials, is_over=True)
    if not found:
        raise RunError("The time was up before all samples had been evaluated. Give it more.")
    subject = result.contents.header.data.subject
    lines = [*(subject.sentences() if subject else []), *found.verdict]
    if result.folder:
        with Store.for_reading(result.folder) as store:
            lines += files_text(store, found)
    proposal = _tolerances(found.proposal, result) if found.proposal else None
    given = _tolerances(found.given, result)
    return replace(given, worst_sample=trials.worst_sample, proposal=proposal, _verdict=lines)


def _settings(
    seed: int,
    timeout: float | None,
    retries: int,
    noisy: bool,
    cross_check: object,
    max_time: object,
    until: object,
) -> Settings:
    """Those that a study takes."""
    of_evaluations = {"seed": seed, "timeout": timeout, "retries": retries, "noisy": noisy}
    limits = {"max_time": max_time, "until": until}
    return read_settings({**of_evaluations, **limits, "cross_check": cross_check})


def _tolerances(trial: TrialFindings, result: Result) -> Tolerances:
    names = result.contents.spec.result_names
    return Tolerances(
        design=trial.values,
        id=trial.first_id,
        worst_sample=None,
        passing=trial.passing,
        interval=trial.interval,
        samples=trial.samples,
        failures=trial.failed,
        broken={name: count / trial.samples for name, count in trial.broken.items()},
        spreads={name: asdict(trial.scatter[name]) for name in names if name in trial.scatter},
        proposal=None,
        folder=result.folder,
        _result=result,
        _verdict=(),
    )
