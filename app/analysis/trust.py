"""Says which of a run's results were checked by evaluating again, and which are taken on trust."""

from collections import Counter
from collections.abc import Iterator

from msgspec import Struct

from paretolab.common.record import Origin, Provenance
from paretolab.common.util.text import counted, listed
from paretolab.server.storage.store import Store

VERDICTS = "verdicts"  # their key in the store
BEFORE_A_CHANGE = "this run before a change"


class Verdict(Struct, frozen=True):
    """What came of evaluating some stored designs again."""

    source: str  # from which they were reused; empty if they are the run's own
    stored: int  # the evaluations that those designs stood for
    designs: int
    evaluations: int  # that it took
    changed: list[str]  # the problem's parts that were known to differ
    difference: str = ""  # empty if the results were the same
    anew: int = 0  # how many of the designs the run then evaluated as its own
    are_failures: bool = False

    @property
    def discards_results(self) -> bool:
        """Whether results that the user offered were left out."""
        return bool(self.difference) and not self.are_failures

    def describe(self) -> str:
        """The verdict in a few sentences."""
        tried = counted(self.designs, "design")
        if self.are_failures:
            failures = f"{counted(self.stored, 'failure')} from {self.source}"
            if self.difference:
                return f"Not reused: {failures}, since one of those designs works now."
            return f"Reused: {failures}, since one of those designs has failed again."
        if not self.difference:
            whose = f"from {self.source}" if self.source else "that the run had stored"
            files = [part for part in self.changed if not part.startswith("the ")]
            edits = f", after a change in {listed(files)}" if files else ""
            return f"Evaluated again with the same results{edits}: {tried} {whose}."
        changed = f" Changed since then: {listed(self.changed)}." if self.changed else ""
        return (
            f"The results in {self.source} no longer hold: {self.difference}.{changed} So its "
            f"{counted(self.stored, 'evaluation')} are not reused, and the run evaluates "
            f"{self.anew:,} of their best designs anew. The rest serve only as hints."
        )


def verdicts_of(store: Store) -> list[Verdict]:
    """The verdicts of all of a run's starts, oldest first."""
    return store.get(VERDICTS, list[Verdict]) or []


def warnings_of(verdicts: list[Verdict]) -> list[str]:
    """What to say of the results that were left out."""
    return [verdict.describe() for verdict in verdicts if verdict.discards_results]


def describe_checks(verdicts: list[Verdict]) -> Iterator[str]:
    """A line for each of the other verdicts, and one that counts the evaluations of all."""
    yield from (verdict.describe() for verdict in verdicts if not verdict.discards_results)
    if verdicts:
        count = sum(verdict.evaluations for verdict in verdicts)
        yield f"Checking took {counted(count, 'evaluation')}, besides the budget."


def on_trust_in(store: Store) -> dict[int, str]:
    """Where each evaluation that the run takes on trust comes from, by its id."""
    sources: dict[int, str] = {}
    for batch in store.records.on_trust():
        for id, each in zip(batch.ids.tolist(), batch.provenance, strict=True):
            first = each.earlier_id if each.origin is Origin.REMEMBERED else None
            sources[id] = sources.get(id if first is None else first) or _source_of(each)
    return sources


def _source_of(provenance: Provenance) -> str:
    """The run or the table, with the id that the evaluation has there."""
    if provenance.origin is not Origin.REUSED:
        return BEFORE_A_CHANGE
    if provenance.earlier_id is None:
        return provenance.earlier_run
    return f"{provenance.earlier_run}:{provenance.earlier_id}"


def describe_front(sources: dict[int, str], front: list[int]) -> Iterator[str]:
    """A line about the front's designs that are taken on trust, if there are any."""
    names = Counter(_without_id(sources[id]) for id in front if id in sources)
    if names:
        origins = listed(f"{count:,} from {name}" for name, count in names.most_common())
        yield (
            f"Taken on trust: {names.total():,} of the front's {counted(len(front), 'design')} "
            f"({origins}). The problem as it is now has not evaluated them."
        )


def _without_id(source: str) -> str:
    name, _, id = source.rpartition(":")
    return name if name and id.lstrip("-").isdigit() else source
