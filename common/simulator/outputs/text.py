"""Reads a program's output a block at a time, so that a file of any size fits in memory."""

import difflib
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from paretolab.common import caps
from paretolab.common.errors import WrongReturn
from paretolab.common.util import encoding

BLOCK_CHARACTERS = caps.MEGABYTE
LINE_CHARACTERS = 200  # that are quoted
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class NotFound(WrongReturn):
    """The file has no trace of an output, for which its entry may give a value under `missing`."""


class Block(NamedTuple):
    """Whole lines, unless one is longer than a block."""

    line: int  # the number of its first
    text: str

    def line_of(self, position: int) -> int:
        """The number of the line that holds this position."""
        return self.line + self.text.count("\n", 0, position)

    def around(self, position: int) -> str:
        """The line that holds this position."""
        start = max(self.text.rfind("\n", 0, position) + 1, position - LINE_CHARACTERS // 2)
        return self.text[start : start + LINE_CHARACTERS].partition("\n")[0].strip()


class Line(NamedTuple):
    """One line of a file. Its text has its line end, unless the file stops without one."""

    number: int
    text: str

    def __str__(self) -> str:
        return f"Line {self.number}, {quoted(self.text)},"


class Found(NamedTuple):
    """A value as it is written, and where."""

    value: str
    line: int
    unit: str = ""  # that stands beside it or above it
    is_part: bool = False  # a pattern took only a part of the number in `value`
    is_cell: bool = False  # of a table, where nothing but a unit may follow the number


@dataclass(frozen=True)
class OutputFile:
    """A text file in any encoding, which is read anew for each question."""

    path: Path
    words: tuple[str, ...] = ()  # that are looked for, by which a code page is recognised

    @cached_property
    def _encoding(self) -> str:
        with self.path.open("rb") as file:
            sample = file.read(2 * BLOCK_CHARACTERS)
            file.seek(max(len(sample), self.path.stat().st_size - 2 * BLOCK_CHARACTERS))
            return encoding.candidates(sample + file.read(2 * BLOCK_CHARACTERS), self.words)[0]

    def blocks(self, after: str = "") -> Iterator[Block]:
        """From the top, or from the start of the last line that contains `after`."""
        return self._blocks_from(self.last_line_with(after) if after else 1)

    def lines(self, first: int = 1) -> Iterator[Line]:
        """From the line with this number on. One that is longer than a block comes in parts."""
        for block in self._blocks_from(first):
            texts = io.StringIO(block.text, newline="\n")
            yield from map(Line._make, enumerate(texts, block.line))

    def _blocks_from(self, first: int) -> Iterator[Block]:
        for block in self._all_blocks():
            if block.line >= first:
                yield block
            elif len(rest := block.text.split("\n", first - block.line)) > first - block.line:
                yield Block(first, rest[-1])

    def _all_blocks(self) -> Iterator[Block]:
        line = 1
        with self.path.open(encoding=self._encoding, errors="replace", newline="") as file:
            while text := file.read(BLOCK_CHARACTERS) + file.readline(BLOCK_CHARACTERS):
                if text.endswith("\r"):
                    text += file.readline(BLOCK_CHARACTERS)
                if "\r" in text:
                    # Python's csv.writer ends lines with \r\r\n on Windows.
                    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
                text = unicodedata.normalize("NFC", _COLOUR.sub("", text)).lstrip("\ufeff")
                yield Block(line, text)
                line += text.count("\n")

    def last_line_with(self, text: str) -> int:
        """The number of the last line that contains the text. Raises `NotFound` if none does."""
        last = 0
        for block in self._all_blocks():
            last = block.line_of(place) if (place := block.text.rfind(text)) >= 0 else last
        if not last:
            raise NotFound(f"No line contains {text!r}. {self.nearest(text)}")
        return last

    def first_line_with(self, texts: Iterable[str], start: int = 1) -> str | None:
        """The first line that contains one of the texts, from the line with this number on."""
        for block in self._blocks_from(start):
            if places := [place for text in texts if (place := block.text.find(text)) >= 0]:
                return block.around(min(places))
        return None

    def nearest(self, wanted: str) -> str:
        """A sentence about the line that is most like this text."""
        words = re.findall(r"[^\W\d_]{2,}", wanted.casefold())[:10] or [wanted.casefold()]
        pieces = {word[start : start + 3] for word in words for start in (0, -3 % len(word))}
        candidates: dict[str, int] = {}
        is_empty = True
        for block in self._all_blocks():
            folded, is_empty = block.text.lower(), is_empty and not block.text.strip()
            for piece in (*words, *pieces):
                end = len(folded)
                for _ in range(20):
                    if (end := folded.rfind(piece, 0, end)) < 0:
                        break
                    candidates[block.around(end)] = block.line_of(end)
            best = sorted(candidates, key=lambda line: (_likeness(words, line), candidates[line]))
            candidates = {line: candidates[line] for line in best[-1:]}
        for line, number in candidates.items():
            if _likeness(words, line) > 0.5:
                return f"The nearest is line {number}: {line!r}."
        return "The file is empty." if is_empty else "No line is like it."


def quoted(text: str) -> str:
    """A line as a message shows it."""
    return repr(" ".join(text[: 10 * LINE_CHARACTERS].split())[:LINE_CHARACTERS])


def _likeness(words: list[str], line: str) -> float:
    own = re.findall(r"[^\W\d_]+", line.casefold())[:20] or [""]
    ratios = ([difflib.SequenceMatcher(None, word, each).ratio() for each in own] for word in words)
    return sum(map(max, ratios)) / len(words)
