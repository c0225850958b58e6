"""Why a run or a lab does no work: at present, and in the past."""

from typing import Literal, TypeAlias

from msgspec import Struct

from paretolab.common.protocol.messages import SILENCE_SECONDS

# After this long without a word from their server, its clients have given it up.
FROZEN_SECONDS = 1.25 * SILENCE_SECONDS
# A time without PCs, or in which a lab was closed, is not remembered if a restart explains it.
RESTART_SECONDS = 60.0
MOST_DOWNTIMES = 30
# A lab warns of its troubles for this long, which covers a weekend.
RECENT_SECONDS = 3 * 86_400.0

DowntimeKind: TypeAlias = Literal["paused", "frozen", "no PCs", "closed", "killed"]


class Holdup(Struct, frozen=True):
    """Why a run that has a server is not evaluating."""

    state: Literal["waiting", "paused", "frozen"]
    cause: str
    since: float | None = None  # seconds since the epoch


class Downtime(Struct, frozen=True):
    """A time in which nothing could be evaluated. Its ends are in seconds since the epoch."""

    kind: DowntimeKind
    began: float
    ended: float
    cause: str = ""

    @property
    def seconds(self) -> float:
        """How long it lasted."""
        return self.ended - self.began


def with_downtime(earlier: list[Downtime], latest: Downtime) -> list[Downtime]:
    """All of them in their order. If they are too many, the shortest is left out."""
    kept = [*earlier, latest]
    if len(kept) > MOST_DOWNTIMES:
        kept.remove(min(kept, key=lambda each: each.seconds))
    return kept
