"""Decodes text files as editors and spreadsheets save them."""

import codecs
import contextlib
from collections.abc import Iterable
from pathlib import Path

from paretolab.common import caps
from paretolab.common.errors import InputError

# Stands for bytes that are not UTF-8. They come from a code page, and nothing tells which.
UNREADABLE = "\ufffd"
# UTF-32 goes first, because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Windows' and then its console's. The order is fixed, so that every PC makes the same choice.
CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850, 866)]


def decode(content: bytes) -> str:
    """The text in a file's bytes, without a byte order mark."""
    return content.decode(_encoding_of(content), errors="replace").lstrip("\ufeff")


def decode_output(content: bytes, names: Iterable[str]) -> str:
    """A program's output, in whichever code page spells the names that are looked for."""
    return content.decode(candidates(content, names)[0], errors="replace").lstrip("\ufeff")


def candidates(content: bytes, words: Iterable[str]) -> list[str]:
    """The encodings that the content may be in, those in which it has most of the words first."""
    if (encoding := _encoding_of(content)) != "utf-8":
        return [encoding]
    with contextlib.suppress(UnicodeDecodeError):
        content.decode()
        return [encoding]
    wanted = [word for word in words if not word.isascii()]

    def missing(encoding: str) -> int:
        text = content.decode(encoding, errors="replace") if wanted else ""
        return sum(word not in text for word in wanted)

    # UTF-8 with a stray byte, or with a character cut off, still has letters of several bytes.
    is_mostly_utf8 = not content.decode(errors="ignore").isascii()
    encodings = ["utf-8", *CODE_PAGES] if is_mostly_utf8 else CODE_PAGES
    return sorted(encodings, key=missing)


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that it gives each Latin letter.
    start = content[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    """A user's file. One that is too large is refused before it has all been read."""
    try:
        with path.open("rb") as file:
            content = file.read(most_megabytes * caps.MEGABYTE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from None
    if len(content) > most_megabytes * caps.MEGABYTE:
        raise InputError(
            f"{path.name} is larger than the limit of {most_megabytes} MB. Cut it down."
        )
    return content
