"""A design's evaluations, one for each load case, and the one record that they make together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from paretolab.common.problem.cases import case_columns
from paretolab.common.problem.outputs import arranged
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations, Failure, Status
from paretolab.common.util.text import with_case


@dataclass(frozen=True)
class Numbering:
    """Orders and leases know an evaluation by one number. Without cases it is the design's id."""

    cases: tuple[str, ...]

    @classmethod
    def of(cls, spec: Spec) -> "Numbering":
        """The numbering of a problem's evaluations."""
        return cls(tuple(case.name for case in spec.cases))

    @property
    def calls(self) -> int:
        """How many evaluations one design takes."""
        return len(self.cases) or 1

    def numbers(self, id: int) -> range:
        """The numbers of a design's evaluations."""
        return range(id * self.calls, (id + 1) * self.calls)

    def split(self, number: int) -> tuple[int, int]:
        """The design's id, and the case's place among the problem's."""
        return divmod(number, self.calls)

    def label(self, number: int) -> str:
        """Such as "17" or "17-idle", which is also the name of the evaluation's folder."""
        id, case = self.split(number)
        return f"{id}-{self.cases[case]}" if self.cases else str(id)


def design_record(spec: Spec, id: int, rows: Mapping[int, Evaluations]) -> Evaluations:
    """The record of a whole design, from a row for each case, or up to one that has failed.

    Designs are combined one at a time, so that not even the last bits depend on their company.
    """
    ordered = sorted(rows.items())
    design = ordered[0][1].X[0]
    seconds = sum(float(row.seconds[0]) for _, row in ordered)
    for case, row in ordered:
        if row.failures:
            failure = row.failures[0]
            reason = with_case(failure.reason, spec.cases[case].name)
            return Evaluations.of_failure(row.X[0], Failure(id, failure.kind, reason), seconds)
    returned = [dict(zip(row.names, row.values[0].tolist(), strict=True)) for _, row in ordered]
    columns = case_columns(spec, returned)
    others = {name: value for name, value in columns.items() if name not in spec.result_set}
    results = arranged(columns, spec, design)
    status = spec.status_of(results, any(row.status[0] == Status.STOPPED for _, row in ordered))
    if status == Status.FAILED:
        named = zip((each.name for each in spec.judged), results, strict=False)
        bad = ", ".join(f"{name} = {value}" for name, value in named if not np.isfinite(value))
        failure = Failure(id, "nan", f"Together, its cases give {bad[:1000]}.")
        return Evaluations.of_failure(design, failure, seconds)
    record = Evaluations.of(
        np.array([id]),
        design[None],
        status[None],
        (*spec.result_names, *others),
        np.array([[*results, *others.values()]]),
        np.array([seconds]),
    )
    arrays = {
        spec.cases[case].column(name): each
        for case, row in ordered
        for name, each in row.arrays_of(0).items()
    }
    return replace(record, arrays=(arrays,)) if arrays else record
