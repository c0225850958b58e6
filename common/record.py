"""The record of an evaluation: what a slot reports, the server stores and every reader gets."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from enum import IntEnum, StrEnum
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import FailureKind
from paretolab.common.util.arrays import Floats, Indices, Mask

# What a run calls the clients that it starts itself, before their numbers, and its own process.
LOCAL_CLIENT, IN_PROCESS = "local-", "in-process"


class Status(IntEnum):
    """How an evaluation ended. The numbers are stored in run folders."""

    OK = 0  # it has every objective and constraint, whether or not they are met
    STOPPED = 1  # at a violated constraint, before it had the rest
    FAILED = 2
    WITHDRAWN = 3  # by the user


class Origin(StrEnum):
    """How an evaluation came into the run. The texts are stored in run folders."""

    SEARCHED = "searched"
    INITIAL = "initial"
    ADDED = "added"
    SWEPT = "swept"
    TOLD = "told"
    REMEMBERED = "remembered"  # it repeats an earlier design of this run, and has its values
    REUSED = "reused"  # from an earlier run or a table, at no cost to the budget


class Basis(StrEnum):
    """Why an evaluation's values are believed to be the problem's. The texts are stored."""

    EVALUATED = "evaluated"  # they came from this code, or the user told them
    SAMPLED = "sampled"  # they came from other code, but a few others like them were the same again
    GIVEN = "given"  # they were reused from a table or an experiment, and nothing has checked them


class Provenance(Struct, frozen=True):
    """Where an evaluation's values came from."""

    origin: Origin
    client: str = ""  # that computed them for this evaluation, if one did
    evaluated_with: str = ""  # a digest of the code, files and constants; empty if not known
    earlier_run: str = ""  # from which they were reused
    earlier_id: int | None = None  # of the evaluation that is reused or remembered, if known
    basis: Basis = Basis.EVALUATED

    @property
    def is_on_trust(self) -> bool:
        """Whether the values are taken for the problem's without its code having given them."""
        return self.basis is not Basis.EVALUATED

    @property
    def label(self) -> str:
        """What a table's `client` column shows: the client, or else the origin in brackets."""
        return self.client or f"({self.origin})"


class Failure(Struct, frozen=True):
    """Why an evaluation failed."""

    id: Annotated[int, Meta(ge=-(2**62), le=2**62)]
    kind: FailureKind
    reason: Annotated[str, Meta(max_length=caps.REASON_CHARACTERS)]
    of_pc: bool = False  # its cause is plainly the PC's, such as a full disk
    case: int = 0


class DataPoints(Struct, frozen=True):
    """A result that has several values: an array or, if it has an axis, a curve."""

    values: bytes
    axis: bytes = b""
    unit: Annotated[str, Meta(max_length=caps.UNIT_CHARACTERS)] = ""
    axis_unit: Annotated[str, Meta(max_length=caps.UNIT_CHARACTERS)] = ""

    @classmethod
    def of(
        cls, y: Floats, x: Floats | None = None, unit: str = "", x_unit: str = ""
    ) -> "DataPoints":
        """From the values, and any axis."""
        return cls(y.tobytes(), b"" if x is None else x.tobytes(), unit, x_unit)

    def __len__(self) -> int:
        return len(self.values) // 8

    def __str__(self) -> str:
        text = f"{len(self):,} values from {self.y.min():.6g} to {self.y.max():.6g} {self.unit}"
        if (x := self.x) is None:
            return text.strip()
        return f"{text.strip()}, over {x[0]:.6g} to {x[-1]:.6g} {self.axis_unit}".strip()

    @property
    def y(self) -> Floats:
        """The values."""
        return np.frombuffer(self.values)

    @property
    def x(self) -> Floats | None:
        """The points on the axis, if it is a curve."""
        return np.frombuffer(self.axis) if self.axis else None

    @property
    def size(self) -> int:
        """Its bytes."""
        return len(self.values) + len(self.axis)


# An evaluation's arrays and curves by name. Once a store has one, its digest stands for it.
Arrays: TypeAlias = Mapping[str, DataPoints | str]


class Evaluations(Struct, frozen=True, eq=False):
    """Evaluations, a row each. Treat the arrays as read-only, since copies share them.

    An evaluation is known by its design's id and its case. Case 0 is the whole design, and load
    cases count from 1. `values` has the numbers in the user's own signs, with NaN where there is
    none: those that came back, and those that were worked out from them.
    """

    ids: Indices
    cases: Indices
    X: Floats  # the designs
    status: Indices  # each is a `Status`
    names: tuple[str, ...]  # of the columns of `values`
    values: Floats
    seconds: Floats
    failures: tuple[Failure, ...] = ()  # one for each row that failed
    provenance: tuple[Provenance, ...] = ()  # one for each row, once the server has recorded it
    # One for each row, if any has one: what a whole run has found, where that is the evaluation.
    attachments: tuple[bytes, ...] = ()
    arrays: tuple[Arrays, ...] = ()  # one for each row, if any has one

    @classmethod
    def of(
        cls,
        ids: Indices,
        X: Floats,
        status: Indices,
        names: Sequence[str],
        values: Floats,
        seconds: Floats | None = None,
    ) -> "Evaluations":
        """One evaluation of each design. By default they took no time."""
        seconds = np.zeros(len(ids)) if seconds is None else seconds
        return cls(ids, np.zeros(len(ids), np.int64), X, status, tuple(names), values, seconds)

    @classmethod
    def of_failure(cls, design: Floats, failure: Failure, seconds: float) -> "Evaluations":
        """One evaluation from which no number came back."""
        return cls(
            ids=np.array([failure.id]),
            cases=np.array([failure.case]),
            X=design[None],
            status=np.array([Status.FAILED], np.int64),
            names=(),
            values=np.empty((1, 0)),
            seconds=np.array([seconds]),
            failures=(failure,),
        )

    @classmethod
    def joined(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        """All the parts' rows, under all their names."""
        if len(parts) == 1:
            return parts[0]
        every_name = itertools.chain.from_iterable(part.names for part in parts)
        names = tuple(dict.fromkeys(every_name))[: caps.VALUES]
        attachments: list[bytes] = []
        if any(part.attachments for part in parts):
            attachments = [each for part in parts for each in part.attachments or [b""] * len(part)]
        arrays: list[Arrays] = []
        if any(part.arrays for part in parts):
            arrays = [each for part in parts for each in part.arrays or [{}] * len(part)]
        return cls(
            ids=np.concatenate([part.ids for part in parts]),
            cases=np.concatenate([part.cases for part in parts]),
            X=np.concatenate([part.X for part in parts]),
            status=np.concatenate([part.status for part in parts]),
            names=names,
            values=np.concatenate([part.columns(names) for part in parts]),
            seconds=np.concatenate([part.seconds for part in parts]),
            failures=tuple(each for part in parts for each in part.failures),
            provenance=tuple(each for part in parts for each in part.provenance),
            attachments=tuple(attachments),
            arrays=tuple(arrays),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Evaluations":
        ids = self.ids[rows]
        cases = self.cases[rows]
        failures = self.failures
        provenance = self.provenance
        if failures:
            kept = set(zip(ids.tolist(), cases.tolist(), strict=True))
            failures = tuple(each for each in failures if (each.id, each.case) in kept)
        if isinstance(rows, slice):
            provenance = provenance[rows]
        elif provenance:
            provenance = tuple(provenance[row] for row in np.arange(len(self))[rows].tolist())
        attachments = self.attachments
        if attachments:
            attachments = tuple(attachments[row] for row in np.arange(len(self))[rows].tolist())
        arrays = self.arrays
        if arrays:
            arrays = tuple(arrays[row] for row in np.arange(len(self))[rows].tolist())
        return Evaluations(
            ids,
            cases,
            self.X[rows],
            self.status[rows],
            self.names,
            self.values[rows],
            self.seconds[rows],
            failures,
            provenance,
            attachments,
            arrays,
        )

    def arrays_of(self, row: int) -> Arrays:
        """One row's arrays and curves."""
        return self.arrays[row] if self.arrays else {}

    @property
    def failed(self) -> Mask:
        """The rows that failed."""
        return np.equal(self.status, Status.FAILED.value)

    def columns(self, names: tuple[str, ...]) -> Floats:
        """The values under these names, with NaN under a name that did not come back."""
        if self.names[: len(names)] == names:
            return self.values[:, : len(names)]
        places = {name: place for place, name in enumerate(self.names)}
        with_blank = np.hstack([self.values, np.full((len(self), 1), np.nan)])
        return with_blank[:, [places.get(name, -1) for name in names]]

    def only(self, names: tuple[str, ...]) -> "Evaluations":
        """The same rows, with just these values."""
        return replace(self, names=names, values=self.columns(names))

    def renumbered(self, ids: Indices) -> "Evaluations":
        """The same rows under other ids. Those of the failed rows must be distinct before."""
        new_ids = dict(zip(self.ids[self.failed].tolist(), ids[self.failed].tolist(), strict=True))
        failures = tuple(replace(each, id=new_ids[each.id]) for each in self.failures)
        return replace(self, ids=ids, failures=failures)

    def coming_from(self, provenance: Provenance) -> "Evaluations":
        """The same rows, all with this provenance."""
        return replace(self, provenance=(provenance,) * len(self))


def key_of(design: Floats, id: int, noisy: bool, case: int = 0) -> str:
    """The key by which a PC and the server both know the files that an evaluation has kept.

    It follows from the design, since a repeated design has the files of its first evaluation.
    Only a noisy run evaluates it again, so there the id counts too.
    """
    which = str(id) if noisy else ""
    if case:
        which += f"/{case}"
    return hashlib.sha256(design.tobytes() + which.encode()).hexdigest()
