"""Decodes text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from paretolab.common import limits
from paretolab.common.errors import InputError

# Stands for bytes that are not UTF-8. They come from a code page, and nothing tells which.
UNREADABLE = "\ufffd"
# UTF-32 goes first, because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes) -> str:
    return content.decode(_encoding_of(content), errors="replace").lstrip("\ufeff")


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
    try:
        with path.open("rb") as file:
            content = file.read(most_megabytes * limits.MEGABYTE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from None
    if len(content) > most_megabytes * limits.MEGABYTE:
        raise InputError(
            f"{path.name} is larger than the limit of {most_megabytes} MB. Cut it down."
        )
    return content
