"""Makes text from elsewhere fit to show."""

import re
from collections.abc import Iterable

from paretolab.common import caps
from paretolab.common.errors import FOLDER_KEPT

LONGEST_CAUSE = 300  # characters
MOST_LISTED = 12
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
COMPLAINT = re.compile(
    r"\b(error(?!\s*=)|fatal|fail(ed|ure)|cannot|unable|not converge|diverge|no licen[cs]e)",
    re.IGNORECASE,
)


def printable(text: str, keep: str = "\n\t") -> str:
    """The text with a ? for each control character, since those could steer a terminal."""
    return "".join(each if each.isprintable() or each in keep else "?" for each in text)


def without_numbers(message: str) -> str:
    """What the messages of one cause share: all but their numbers, though an exit status stays."""
    return re.sub(r"(status \d+)|[-+]?\d[\d.]*(?:e[-+]?\d+)?", r"\1", message)


def last_line(reason: str) -> str:
    """A text's last line, which in a traceback or a program's output names the cause."""
    return reason.strip().rpartition("\n")[2].strip()


def with_case(reason: str, case: str) -> str:
    """A failure's reason, which names the load case in a line of its own."""
    folder = re.match(rf"(?:{FOLDER_KEPT}.*\n)?", reason)
    assert folder
    text = f"{folder[0]}In the case {case}:\n{reason[folder.end() :]}"
    excess = len(text) - caps.REASON_CHARACTERS
    return text if excess <= 0 else text[:1000] + text[1000 + excess :]


def cause_of(reason: str) -> str:
    """One line of a failure's reason, in the simulator's own words if it had any."""
    # A program's output is indented in the reason, and so is the code in a traceback.
    quoted = [] if "Traceback (most recent" in reason else re.findall(r"^  (.*)", reason, re.M)
    complaint = next(filter(COMPLAINT.search, quoted), None)
    cause = (complaint or last_line(reason)).strip()
    if len(cause) > LONGEST_CAUSE:
        cause = f"{cause[:LONGEST_CAUSE]}..."
    case = re.match(rf"(?:{FOLDER_KEPT}.*\n)?In the case (.+):\n", reason)
    return f"{cause} (in the case {case[1]})" if case else cause


def counted(count: int, noun: str) -> str:
    """Such as "1 design" or "2,000 designs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str]) -> str:
    """The first items, with a count of the rest."""
    items = list(items)
    if len(items) > MOST_LISTED:
        items = [*items[:MOST_LISTED], f"and {len(items) - MOST_LISTED:,} more"]
    return ", ".join(items)


def csv_cell(value: object) -> str:
    """A value as a CSV file has it, so that a spreadsheet takes no text for a formula."""
    # Text that already looks protected gets an apostrophe too, so that reading back is certain.
    if isinstance(value, str) and value.lstrip(" '").startswith(FORMULA_STARTS):
        return f"'{value}"
    return str(value)
