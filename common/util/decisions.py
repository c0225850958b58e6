"""The log of what a server or a client decides and why, which `--verbose` shows."""

import logging
import sys
from collections.abc import Sequence

from paretolab.common.util.text import printable

MOST_IDS_LISTED = 6
LOG = logging.getLogger("paretolab.decisions")
# A script that logs its own debugging lines has not asked for these.
LOG.setLevel(LOG.level or logging.INFO)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar replaces the stream to keep lines above itself.
        print(printable(self.format(record), keep=""), file=sys.stderr, flush=True)


def show_decisions() -> None:
    """Write each decision from now on to standard error, as one line with its date and time."""
    handler = _ToStandardError()
    layout = "%(asctime)s.%(msecs)03d %(message)s"
    handler.setFormatter(logging.Formatter(layout, "%Y-%m-%d %H:%M:%S"))
    LOG.handlers = [handler]
    LOG.propagate = False
    LOG.setLevel(logging.DEBUG)


def is_shown() -> bool:
    """Whether decisions are logged, and so worth putting into words."""
    return LOG.isEnabledFor(logging.DEBUG)


def designs_named(ids: Sequence[str]) -> str:
    """Such as "design 4", "designs 4, 7" or "50 designs from 100 to 149"."""
    if len(ids) > MOST_IDS_LISTED:
        return f"{len(ids)} designs from {ids[0]} to {ids[-1]}"
    return f"{'design' if len(ids) == 1 else 'designs'} {', '.join(ids)}"
