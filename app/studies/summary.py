"""What is said of a study at its end."""

import math
from collections.abc import Iterator

from paretolab.analysis.broken_limits import broken_limits
from paretolab.common.pareto.population import join
from paretolab.common.util.text import counted, listed
from paretolab.formatting import table
from paretolab.io.export import ALL_DESIGNS
from paretolab.rendering.tables import evaluated_designs
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Sweep
from paretolab.studies.tolerance.findings import TrialFindings, files_text, findings_in

MOST_RESULTS = 40


def describe_study(store: Store) -> Iterator[str]:
    """What a study was about, what it has found, and where its table and its files are."""
    assert store.folder
    header = store.header()
    if header.data.subject:
        yield from header.data.subject.sentences()
    if findings := findings_in(store):
        yield from findings.verdict
        yield f"Around the given design:\n{_scatter_table(findings.given)}"
        yield from findings.deviations.values()
        yield from files_text(store, findings)
    elif isinstance(header.study, Sweep) and header.spec.constraints:
        yield from _passing(store)
    yield f"Every design with its results: {store.folder / ALL_DESIGNS}"


def _passing(store: Store) -> Iterator[str]:
    spec = store.header().spec
    designs = join([spec.empty_population(), *evaluated_designs(store, spec)])
    yield f"{designs.feasible.sum():,} of {counted(len(designs), 'design')} meet every limit."
    if broken := broken_limits(spec, designs):
        counts = (f"{name} in {counted(count, 'design')}" for name, count in broken.items())
        yield f"Broken: {listed(counts)}."


def _scatter_table(trial: TrialFindings) -> str:
    rows = [["Result", "nominal", "sd", "lowest", "highest", "Caused by"]]
    for name, each in list(trial.scatter.items())[:MOST_RESULTS]:
        causes = listed(f"{cause} {share:.0%}" for cause, share in each.causes.items())
        nominal = "none" if math.isnan(each.nominal) else f"{each.nominal:.6g}"
        figures = (nominal, f"{each.sd:.3g}", f"{each.low:.6g}", f"{each.high:.6g}")
        rows.append([name, *figures, causes or ("not known" if each.sd else "")])
    if (left_out := len(trial.scatter) - MOST_RESULTS) > 0:
        return f"{table(rows)}\n  and {counted(left_out, 'more result')}, which the report has"
    return table(rows)
