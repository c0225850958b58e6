"""Makes text from elsewhere fit to show."""


def printable(text: str, keep: str = "\n\t") -> str:
    """Without the control characters that could steer a terminal."""
    return "".join(each if each.isprintable() or each in keep else "?" for each in text)


def last_line(reason: str) -> str:
    """A traceback, like a program's output, ends with its cause."""
    return reason.strip().rpartition("\n")[2].strip()
