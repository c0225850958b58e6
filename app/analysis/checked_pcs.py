"""Says what the checks of a run's PCs against each other have found."""

from collections import defaultdict
from collections.abc import Iterator

from paretolab.common.problem.case_records import Numbering
from paretolab.common.problem.spec import Spec
from paretolab.common.util.text import counted, listed
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.cross_check.tolerance import SCATTERS
from paretolab.server.storage.store import Store


def disagreements_in(findings: Findings, with_variables: bool = True) -> list[str]:
    """A few sentences on each PC that has disagreed."""
    return [each.describe(with_variables) for each in findings.disagreements.values()]


def open_doubts(findings: Findings) -> Iterator[str]:
    """What the run's end has left unchecked."""
    for each in findings.unsettled:
        yield (
            f"The run ended before this was settled: {each.pc} {each.summary}. Other results of "
            "one of them may be wrong too. Continue the run, or evaluate your chosen design again."
        )
    if findings.unconfirmed_pcs:
        yield (
            "No other PC has confirmed any of the front's latest designs from "
            f"{listed(findings.unconfirmed_pcs)}. Evaluate your chosen design again."
        )
    if count := sum(findings.left_out.values()):
        yield (
            f"Left out: {counted(count, 'result')} from {listed(findings.left_out)}, since the "
            "run ended before they could be checked against another PC."
        )


def warnings_in(store: Store) -> list[str]:
    """All that a run's closing lines and its report must warn of."""
    findings = Findings.of(store)
    return [*disagreements_in(findings), *doubts_in(findings, bool(store.counters.ending))]


def doubts_in(findings: Findings, has_ended: bool) -> list[str]:
    """What was withdrawn, and what the run's end has left unchecked."""
    warnings = []
    if findings.withdrawn:
        warnings.append(
            f"The results of {counted(findings.withdrawn, 'design')} were withdrawn, and none of "
            "those values is on the front."
        )
    return [*warnings, *open_doubts(findings)] if has_ended else warnings


def describe_checks(store: Store, front: list[int]) -> Iterator[str]:
    """Lines on how the PCs were checked, if there were several."""
    findings = Findings.of(store)
    if not findings.checks:
        return
    header = store.header()
    confirmed = confirmed_in(store, header.spec)
    text = f"The PCs were checked against each other with {counted(findings.checks, 'evaluation')}"
    if header.study:
        yield f"{text}, besides the study's, which confirmed {counted(len(confirmed), 'design')}."
    else:
        count = sum(id in confirmed for id in front)
        of_front = f"{count:,} of the front's {counted(len(front), 'design')}"
        yield f"{text}, besides the budget, which confirmed {of_front}."
    allowed = f"{100 * header.settings.cross_check_share:g}%"
    if findings.largest_difference:
        yield (
            f"The largest difference between PCs that agree was "
            f"{100 * findings.largest_difference:.2g}% of the range of {findings.largest_in}; "
            f"{allowed} is allowed."
        )
    elif findings.confirmed and not findings.noisy:
        yield f"The largest difference between PCs that agree was 0; {allowed} is allowed."
    for name in sorted(findings.noisy):
        scatter = findings.scatter[name]
        yield (
            f"{name} is noisy: repeats on one PC differed by up to {scatter:.3g}. So it was not "
            f"checked for differences between PCs of less than {SCATTERS * scatter:.3g}."
        )
    if findings.other_outputs:
        yield (
            "These outputs differed between PCs, which no PC is set aside for: "
            f"{listed(sorted(findings.other_outputs))}."
        )


def confirmed_in(store: Store, spec: Spec) -> dict[int, str]:
    """By a design's id, the other PC that gave the same values, with the load case if any."""
    numbering = Numbering.of(spec)
    found: defaultdict[int, list[str]] = defaultdict(list)
    for number, pc in sorted(dict(Findings.of(store).confirmed).items()):
        id, case = numbering.split(number)
        found[id].append(f"{pc} ({numbering.cases[case]})" if spec.cases else pc)
    return {id: ", ".join(pcs) for id, pcs in found.items()}
