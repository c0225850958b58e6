"""Small helpers for text that people read."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"


def printable(text: str) -> str:
    """Text from elsewhere, without the control characters that could steer a terminal."""
    return "".join(each if each.isprintable() or each in "\n\t" else "?" for each in text)
