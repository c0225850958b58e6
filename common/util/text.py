"""Makes text from elsewhere fit to show."""

import re

COMPLAINT = re.compile(
    r"\b(error(?!\s*=)|fatal|fail(ed|ure)|cannot|unable|not converge|diverge|no licen[cs]e)",
    re.IGNORECASE,
)


def printable(text: str, keep: str = "\n\t") -> str:
    """Without the control characters that could steer a terminal."""
    return "".join(each if each.isprintable() or each in keep else "?" for each in text)


def without_numbers(message: str) -> str:
    """What the messages of one cause share: all but their numbers, though an exit status stays."""
    return re.sub(r"(status \d+)|[-+]?\d[\d.]*(?:e[-+]?\d+)?", r"\1", message)


def last_line(reason: str) -> str:
    """A traceback, like a program's output, ends with its cause."""
    return reason.strip().rpartition("\n")[2].strip()


def cause_of(reason: str) -> str:
    """One line of a failure's reason, in the simulator's own words if it had any."""
    # A program's output is indented in the reason, and so is the code in a traceback.
    quoted = [] if "Traceback (most recent" in reason else re.findall(r"^  (.*)", reason, re.M)
    complaint = next(filter(COMPLAINT.search, quoted), None)
    return (complaint or last_line(reason)).strip()[:300]
