"""Sorts the evaluations that are offered for reuse by what must be checked, and records them."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.errors import ParetolabError
from paretolab.common.pareto.dominance import best_by_rank_and_crowding, front_of
from paretolab.common.pareto.subset_selection import choose_front
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Basis, Evaluations, Origin, Provenance
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Mask
from paretolab.common.util.text import cause_of, without_numbers
from paretolab.reuse.earlier import Earlier
from paretolab.reuse.reading import Reused, joined_without_repeats
from paretolab.server.scheduling.recheck import Sample, choose_sample
from paretolab.server.storage.kept_files import KEPT, KeptFolder, kept_designs
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import UNKNOWN, Changes, changes_since, identity_of
from paretolab.sources.resolve import Source

MOST_CAUSES = 3  # of failures, that are checked for one source. The rarer ones are not reused
FEWEST_ANEW = 5


class Offer(Struct, frozen=True, eq=False):
    """Rows of one source that stand or fall together."""

    source: str
    rows: Evaluations  # with their ids in the source, and the provenance that they will have
    sample: Evaluations | None = None  # that must give the same results again, if any must
    changed: list[str] = []  # the problem's parts that are known to differ from the source's
    folder: str = ""  # that has their kept files
    units: dict[str, str] = {}  # in which their results came
    first_look: int = 0  # of the sample
    share: float = 0.0  # likewise
    is_routine: bool = False  # whether no change is seen, so that agreement is not worth a word

    @property
    def are_failures(self) -> bool:
        """Whether the rows are failures. They never share an offer with results."""
        return bool(self.rows.failures)


def offers_of(reused: Reused, source: Source, settings: Settings) -> list[Offer]:
    """What the reused sources offer to a run of this problem."""
    fingerprint = functools.cache(source.fingerprint)
    offers: list[Offer] = []
    for earlier in reused.sources:
        changes = Changes([], [UNKNOWN])
        identity = ""
        if earlier.header:
            now = fingerprint(earlier.folder is not None)
            changes = changes_since(earlier.header.code.fingerprint, now)
            identity = identity_of(now)
        offers += _offers(earlier, changes, identity, source, settings)
    return offers


def _offers(
    earlier: Earlier, changes: Changes, identity: str, source: Source, settings: Settings
) -> Iterator[Offer]:
    rows = earlier.rows
    known_identity = "" if changes.are_of_the_user else identity
    is_unjudged = np.array([*map(_was_reused_unchecked, rows.provenance)])
    provenance = [
        _as_reused(each, id, earlier.name, "" if unjudged else known_identity)
        for each, id, unjudged in zip(rows.provenance, rows.ids.tolist(), is_unjudged, strict=True)
    ]
    rows = replace(rows, provenance=tuple(provenance))
    is_given = np.array([each.basis is Basis.GIVEN for each in provenance])
    folder = str(earlier.folder.absolute()) if earlier.folder else ""

    def offer(members: Mask, sample: Sample | None, changes: Changes) -> Offer:
        unchecked = Offer(earlier.name, rows[members], None, changes.parts, folder, earlier.units)
        if sample is None:
            return unchecked
        offered = rows[members]
        return replace(
            unchecked,
            rows=_on_trust(offered, sample.rows) if changes.are_of_the_user else offered,
            sample=sample.rows,
            first_look=sample.first_look,
            share=sample.share,
            is_routine=not changes.are_of_the_user,
        )

    unknown = Changes(changes.parts, [UNKNOWN])
    for members, since in ((~is_unjudged, changes), (is_unjudged, unknown)):
        if (members := members & ~rows.failed).any():
            sample = None
            if checkable := rows[members & ~is_given]:
                sample = sample_for(source, checkable, settings, since)
            yield offer(members, sample, since)
    # A told failure has no reason, and may be no more than a result that is still to come.
    failures = rows[rows.failed & ~is_given]
    for ids in _by_cause(failures, earlier, changes, settings):
        yield offer(np.isin(rows.ids, ids), Sample(rows[rows.ids == ids[-1]]), changes)


def sample_for(source: Source, stored: Evaluations, settings: Settings, changes: Changes) -> Sample:
    """The designs to evaluate again. A first look may do if the problem's files are the same."""
    is_routine = source.files is not None and not changes.are_seen
    sample = choose_sample(source.problem.spec, stored, settings.noisy, is_routine)
    return sample if changes.are_of_the_user else sample._replace(share=settings.cross_check_share)


def _was_reused_unchecked(provenance: Provenance) -> bool:
    """Whether a version before 1.2 reused it, which noted neither its code nor any check."""
    is_reused = provenance.origin is Origin.REUSED
    return is_reused and not provenance.evaluated_with and not provenance.is_on_trust


def _as_reused(provenance: Provenance, id: int, source: str, identity: str) -> Provenance:
    """What was reused before keeps the run and the id of its first evaluation."""
    evaluated_with = provenance.evaluated_with
    if not provenance.is_on_trust:
        evaluated_with = evaluated_with or identity
    if provenance.origin is Origin.REUSED and provenance.earlier_run:
        return replace(provenance, evaluated_with=evaluated_with)
    basis = Basis.GIVEN if provenance.origin is Origin.TOLD else provenance.basis
    return Provenance(Origin.REUSED, "", evaluated_with, source, id, basis)


def _on_trust(rows: Evaluations, sample: Evaluations) -> Evaluations:
    """The rows, of which all but the sample's own are believed only because of the sample."""
    checked = set(sample.ids.tolist())
    provenance = (
        replace(each, basis=Basis.SAMPLED) if not each.is_on_trust and id not in checked else each
        for id, each in zip(rows.ids.tolist(), rows.provenance, strict=True)
    )
    return replace(rows, provenance=tuple(provenance))


def _by_cause(
    failures: Evaluations, earlier: Earlier, changes: Changes, settings: Settings
) -> list[list[int]]:
    """The ids of the failures that may hold still, in groups that have one cause."""
    has_same_timeout = earlier.header and earlier.header.settings.timeout == settings.timeout
    causes = defaultdict(list)
    for failure in failures.failures:
        # Checking a time-out holds the run up for that long, so it must be likely to recur.
        if failure.kind != "timeout" or (has_same_timeout and not changes.are_of_the_user):
            causes[without_numbers(cause_of(failure.reason))].append(failure.id)
    return sorted(causes.values(), key=len, reverse=True)[:MOST_CAUSES]


def offered_rows(spec: Spec, offers: Sequence[Offer]) -> Evaluations:
    """The offers' rows, under the ids that `record_offers` would give them."""
    if not offers:
        return spec.no_evaluations()
    return joined_without_repeats(spec, [offer.rows for offer in offers])[0]


def best_designs(spec: Spec, offer: Offer, most: int) -> Floats:
    """An offer's front, thinned to `most` designs. A small one is filled up with the next best."""
    designs = spec.population(offer.rows)
    designs = designs[np.sort(np.unique(designs.X, axis=0, return_index=True)[1])]
    front = front_of(designs)
    if len(front) >= FEWEST_ANEW:
        return front.X[np.sort(choose_front(front.F, most))]
    return designs.X[best_by_rank_and_crowding(designs, min(most, FEWEST_ANEW))]


def with_arrays_in(store: Store, offer: Offer) -> Offer:
    """The offer, once this store has its arrays. Its source may be gone when it is recorded."""
    if offer.folder and offer.rows.arrays:
        with Store.for_reading(Path(offer.folder), quick=True) as earlier:
            store.arrays.copy(earlier.arrays, offer.rows.arrays)
    sample = offer.sample and store.arrays.take_from(offer.sample)
    return replace(offer, rows=store.arrays.take_from(offer.rows), sample=sample)


def record_offers(store: Store, spec: Spec, offers: Sequence[Offer]) -> None:
    """Record the offers' rows as reused, with their units and their kept files."""
    if not offers:
        return
    known, places = joined_without_repeats(spec, [offer.rows for offer in offers])
    store.add_reused(known)
    declared = dict(spec.units)  # what comes in these is converted
    for offer in offers:
        store.counters.units |= {n: unit for n, unit in offer.units.items() if n not in declared}
    if spec.keep and store.folder:
        origins = [(offer.folder, id) for offer in offers for id in offer.rows.ids.tolist()]
        front = front_of(spec.population(known)).ids.tolist()
        # A reused id counts back from the end.
        _copy_kept_files(KeptFolder(store, spec), {id: origins[places[id]] for id in front})


def _copy_kept_files(kept: KeptFolder, origins: dict[int, tuple[str, int]]) -> None:
    """Copy them from each design's folder and id. Any that fail are later named as missing."""
    for folder in {folder for folder, _ in origins.values() if folder}:
        with contextlib.suppress(ParetolabError, OSError):
            with Store.for_reading(Path(folder), quick=True) as earlier:
                designs = kept_designs(earlier)
            for id, (source, id_there) in origins.items():
                if source == folder and id_there in designs:
                    kept.copy(id, designs[id_there], Path(folder, KEPT, str(id_there)))
