"""The earlier evaluations that are offered to a run: those of its sources' rows that apply."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.outputs import arranged, missing_names
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations, Status
from paretolab.common.util.arrays import Floats, Indices
from paretolab.common.util.text import listed
from paretolab.reuse.earlier import Earlier, nothing_to_reuse, read_earlier
from paretolab.reuse.refolding import refolded
from paretolab.server.storage.run_header import DataOrigin, comparable


@dataclass
class Reused:
    """The sources, each with only the rows that the problem allows and has results for."""

    sources: list[Earlier] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def origin(self, spec: Spec) -> DataOrigin:
        """What tells whether another command offers the same results."""
        rows, _ = joined_without_repeats(spec, [source.rows for source in self.sources])
        names = [source.name for source in self.sources]
        return DataOrigin.of_results(spec, spec.population(rows), names)


def joined_without_repeats(spec: Spec, parts: Sequence[Evaluations]) -> tuple[Evaluations, Indices]:
    """The parts' rows numbered −n to −1, and the place that each had among all their rows.

    A design that was answered from memory is there twice, and is kept once. A failure is left out
    if the design has worked too.
    """
    ends = np.cumsum([len(part) for part in parts]).tolist()
    known = Evaluations.joined(
        [p.renumbered(np.arange(end - len(p), end)) for p, end in zip(parts, ends, strict=True)]
    )
    designs = spec.population(known)
    numbers = comparable(np.hstack([designs.X, spec.results_of(designs)]))
    firsts = np.unique(numbers, axis=0, return_index=True)[1]
    which = np.unique(known.X, axis=0, return_inverse=True)[1]
    is_outdone = known.failed & np.isin(which, which[~known.failed])
    places = np.sort(firsts[~is_outdone[firsts]])
    return known[places].renumbered(np.arange(-len(places), 0)), places


def read_reused(given: Any, problem: Problem, are_hints: bool = False) -> Reused:
    """Read one source or a list of them, and keep the rows that apply to this problem.

    Those that `are_hints` may have come with other constants.
    """
    spec = problem.spec
    reused = Reused()
    room = min(caps.REUSED, caps.REUSED_BYTES // spec.row_bytes)
    for source in _sources(given):
        earlier = read_earlier(source, problem, room, are_hints)
        if earlier.is_partial:
            reused.warnings.append(
                "That result holds only its front and last population. Give runs an `out`."
            )
        rows = _usable(earlier, problem, reused.warnings)
        reused.sources.append(dataclasses.replace(earlier, rows=rows))
        room -= len(earlier.rows)
    if reused.sources and not are_hints:
        known = joined_without_repeats(spec, [source.rows for source in reused.sources])[0]
        if repeats := len(known) - len(np.unique(known.X, axis=0)):
            reused.warnings.append(
                f"{repeats:,} reused evaluations repeat a design with other results. All are "
                "kept, so the front may show the luckiest."
            )
    return reused


def _sources(given: Any) -> list[Any]:
    if isinstance(given, list | tuple) and not any(isinstance(each, Mapping) for each in given):
        return list(given)
    return [] if given is None else [given]


def _usable(earlier: Earlier, problem: Problem, warnings: list[str]) -> Evaluations:
    """The rows that the problem allows, if they have what it needs or are a run's failures."""
    spec = problem.spec
    rows = earlier.rows
    X = np.where(np.isnan(rows.X), [each.lower for each in spec.variables], rows.X) + 0.0
    is_allowed = np.asarray(~(np.isnan(rows.X) & ~spec.inputs.inactive(X)).any(axis=1))
    X = spec.inputs.canonical(X)
    if admissibility := problem.admissibility():
        prepared, violation = admissibility.check(X)
        is_allowed &= (violation == 0) & np.isclose(prepared, X, rtol=1e-6, atol=0).all(axis=1)
        if admissibility.moves_designs:  # by no more than a table's rounding
            X = prepared
    earlier = refolded(earlier, problem, X, is_allowed & ~rows.failed)
    rows = earlier.rows
    results = _results(earlier, problem, X)
    status = np.where(rows.failed, Status.FAILED, spec.status_of(results, is_cut_short=True))
    has_results = status != Status.FAILED
    outside = ~is_allowed & ~rows.failed
    incomplete = is_allowed & ~has_results & ~rows.failed
    reasons = list(_reasons(int(outside.sum()), int(incomplete.sum()), earlier))
    if not (is_allowed & has_results).any():
        raise nothing_to_reuse(earlier.name, reasons)
    if reasons:
        warnings.append(f"Not reused from {earlier.name}: {'; '.join(reasons)}.")
    others = tuple(name for name in rows.names if name not in spec.result_set)
    names = (*spec.result_names, *others)
    values = np.hstack([results, rows.columns(others)])
    rows = replace(rows, X=X, status=status, names=names, values=values, seconds=np.zeros(len(X)))
    return rows[is_allowed & ~incomplete]


def _results(earlier: Earlier, problem: Problem, X: Floats) -> Floats:
    """The rows' results. Expressions and limits are worked out anew: they may have changed."""
    spec = problem.spec
    recorded = dict(zip(earlier.rows.names, earlier.rows.values.T, strict=True))
    values = problem.derive_results(recorded, X)
    computed = spec.computed_names
    returned = values.keys() - computed
    found = {
        name: values[name] for name in (*spec.wanted_names, *spec.utilisations) if name in returned
    }
    arranged(found, spec, X)
    for name in recorded.keys() & computed & {*spec.wanted_names}:
        found[name] = np.where(np.isnan(anew := found.get(name, np.nan)), recorded[name], anew)
    for lacking in missing_names(spec, found) if len(X) else ():
        if lacking in recorded:
            raise InputError(
                f"The expression for {lacking} needs a value that {earlier.name} has not "
                "recorded. Evaluate its designs again with --initial."
            )
        names = dict.fromkeys([*recorded, *(n for each in earlier.rows.arrays for n in each)])
        raise InputError(
            f"{earlier.name} has no values of {lacking!r}, only of "
            f"{listed(names) or 'the variables'}. Add or rename its column, or evaluate "
            f"the designs again with --initial.{earlier.advice.get(lacking, '')}"
        )
    return arranged(found, spec, X)


def _reasons(outside: int, incomplete: int, earlier: Earlier) -> Iterator[str]:
    if outside:
        example = f" ({earlier.example})" if earlier.example else ""
        yield f"{outside:,} that the variables or their limits do not allow{example}"
    if incomplete:
        example = f" ({earlier.misfit})" if earlier.misfit else ""
        yield f"{incomplete:,} without all the results that are needed{example}"
