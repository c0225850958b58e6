"""The options that carry data into a run. Each is declared here alone.

Its flag, its comparison with a stored run and its part in the report's command follow from that.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from msgspec import Struct


@dataclass(frozen=True)
class DataOption:
    """How an option appears on the command line, and what is said of its data."""

    help: str
    metavar: str
    is_repeated: bool
    what: str  # when a command has other data than its run
    caveat: str  # for whoever repeats the run, with the `count` of designs and their `sources`


class GivenData(Struct, frozen=True):
    """Each option's files, folders or objects, as yet unread."""

    initial: Annotated[
        Any,
        DataOption(
            "A table of designs to evaluate first, such as the one that you have today.",
            "FILE.csv",
            is_repeated=False,
            what="the initial designs",
            caveat="The run started from given designs ({count:,}): give the same ones.",
        ),
    ] = None
    reuse: Annotated[
        Any,
        DataOption(
            "Start from the results of an earlier run or a table, without evaluating them again; "
            "may be repeated.",
            "DIR|FILE.csv",
            is_repeated=True,
            what="the reused evaluations",
            caveat="It took the evaluations in {sources} as known: give the same.",
        ),
    ] = None
    hints: Annotated[
        Any,
        DataOption(
            "Results of a cheaper or an earlier version, to guide the search; may be repeated.",
            "DIR|FILE.csv",
            is_repeated=True,
            what="the hints",
            caveat="It took hints from {sources}: give the same.",
        ),
    ] = None


DATA_OPTIONS: dict[str, DataOption] = {
    field.name: field.type.__metadata__[0] for field in msgspec.structs.fields(GivenData)
}
