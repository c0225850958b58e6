"""`sweep` and `tolerance`."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from paretolab.analysis.tolerance import TrialFindings, findings_of
from paretolab.api import Destination, carry_out
from paretolab.common.errors import RunError
from paretolab.common.loading.study_guard import stop_if_loading
from paretolab.common.settings import DEFAULT_SAMPLES, Settings, read_settings
from paretolab.questions.designs import place_of, values_of
from paretolab.questions.sweeps import SweepPlan, open_sweep
from paretolab.questions.tolerances import folder_in, tolerance_request
from paretolab.result import Result
from paretolab.server.storage.study import ToleranceStudy
from paretolab.sources.resolve import open_source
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
    """Evaluate given designs. The result's `to_pandas("all")` has them in their order.

    `vary` gives variables or constants a list of values each, or a variable a count of values
    across its bounds. Every combination is evaluated, and the last name changes fastest. The other
    variables are as in the design `around`: a dictionary, or "DIR:ID". In its place, `sample` is a
    number of designs that fill the space, and `designs` is a table, a `Result` or a run folder.

    The other arguments are those of `optimize`.
    """
    stop_if_loading(problem)
    destination, settings = Destination.of(locals()), read_settings(locals())
    with open_sweep(
        problem, SweepPlan(vary, around, sample, designs), settings, constants
    ) as request:
        return carry_out(request, destination)


@dataclass(frozen=True, eq=False, repr=False)
class Tolerances:
    """How one design stands up to its tolerances.

    `design` has its variables and its nominal results. `passing` is the share of the samples that
    meet every limit, and `interval` its 95% interval. `broken` is the share that breaks each limit.
    `spreads` has, for each result, its `nominal` value, `mean`, `sd`, `low` and `high`, and as
    `causes` each tolerance's share of its variance. If fewer than 99% pass, `proposal` is the same
    for a design nearby that has reached that, if one was found.
    """

    design: dict[str, Any]
    passing: float
    interval: tuple[float, float]
    samples: int
    failures: int
    broken: dict[str, float]
    spreads: dict[str, dict[str, Any]]
    proposal: "Tolerances | None"
    folder: Path | None
    _result: Result
    _first_id: int
    _verdict: Sequence[str]

    def __repr__(self) -> str:
        return f"<Tolerances: {self.passing:.1%} of {self.samples} samples pass>"

    def __str__(self) -> str:
        return "\n".join(self._verdict) or repr(self)

    def to_pandas(self) -> "DataFrame":
        """The samples with their results, as `Result.to_pandas("all")` has them."""
        return self._result.to_pandas("all").loc[self._first_id + 1 : self._first_id + self.samples]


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

    `design` is a dictionary such as `result.rows[0]`, or "DIR:ID". `spread` gives variables and
    constants a tolerance each, in their own unit or as a percentage: {"w": 0.1, "load": "5%"}.
    The `samples` are uniform within those, and may leave the bounds. If fewer than 99% pass, the
    nearest design that should reach that is sought, and tried with as many new samples.

    The other arguments are those of `optimize`. For "DIR:ID" and no `out`, the study is kept in
    that run's folder and joins its report.
    """
    stop_if_loading(problem)
    given, place = dict(locals()), place_of(design)
    destination, settings = Destination.of(given), read_settings(given)
    with open_source(problem, constants) as source:
        values = values_of(design, source.problem)
        request = tolerance_request(source, values, spread, samples, settings, constants)
        if place and out is None:
            destination = Destination.of(given | {"out": folder_in(*place, request)})
        result = carry_out(request, destination)
    if place and out is None:
        rewrite_report(place[0])
    assert isinstance(request.study, ToleranceStudy)
    found = findings_of(result.contents.spec, request.study, result.contents.evaluated(), True)
    if not found:
        raise RunError("The time was up before all samples had been evaluated. Give it more.")
    proposal = _tolerances(found.proposal, result, None, ()) if found.proposal else None
    return _tolerances(found.given, result, proposal, found.verdict)


def _tolerances(
    trial: TrialFindings, result: Result, proposal: Tolerances | None, verdict: Sequence[str]
) -> Tolerances:
    return Tolerances(
        design=trial.values,
        passing=trial.passing,
        interval=trial.interval,
        samples=trial.samples,
        failures=trial.failed,
        broken={name: count / trial.samples for name, count in trial.broken.items()},
        spreads={name: asdict(each) for name, each in trial.scatter.items()},
        proposal=proposal,
        folder=result.folder,
        _result=result,
        _first_id=trial.first_id,
        _verdict=verdict,
    )
