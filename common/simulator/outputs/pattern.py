"""Finds values by a regular expression, which is given only so much time."""

import re
import time
from collections.abc import Iterator

import regex

from paretolab.common.errors import InputError, WrongReturn
from paretolab.common.problem.units import is_unit
from paretolab.common.simulator.outputs.regexes import compile_bounded
from paretolab.common.simulator.outputs.text import Block, Found, NotFound, OutputFile

# Of processor time for one file: at first, and more for each million characters.
SECONDS, SECONDS_PER_MILLION = 2.0, 1.0
LONGEST_MATCH = 64_000
_NUMBER_GOES_ON = re.compile(r"[eEdD][-+]?\d|\.?\d|,\d+(?![\d,.])")
_NUMBER_HAS_BEGUN = re.compile(r"(?<![\w.-])[-−]\Z|\d\.?\Z|\d[eE][-+]?\Z")
# "in" before another word is more often English than inches. It is taken with that word, and fails.
_WORD_AFTER = re.compile(
    r"[ \t]*[(\[]?(in [^\W\d_]+|(?:[^\W\d_]|[°%])(?>(?:[\w/^°]|[-*·.](?=\w))*))"
    r"[)\]]?(?![\w/^]| ?[=:]| \d)"
)


class Pattern:
    """An output's `pattern`. Raises `InputError` if it cannot be used."""

    def __init__(self, text: str) -> None:
        self._compiled = compile_bounded(text, "The pattern")
        if not self._compiled.groups:
            raise InputError("The pattern has no group. Put the number in brackets: 'x = (\\S+)'")
        self.text = text
        self._spelt = re.sub(r"\[.*?\]|(?<!\\)\.|\\[A-Za-z]|-\?", "", text)

    def find(self, file: OutputFile, after: str, unit: str) -> Iterator[Found]:
        """The first group of each match. `unit` is the declared one."""
        allowed, is_found, start = SECONDS, False, 0
        blocks = file.blocks(after)
        block = next(blocks, None)
        while block:
            following, began = next(blocks, None), time.process_time()
            allowed += SECONDS_PER_MILLION * len(block.text) / 1e6
            # A match that begins in the last stretch is left for when more of the text is there.
            cut = max(0, len(block.text) - LONGEST_MATCH) if following else len(block.text) + 1
            line, counted = block.line, 0
            matches = self._matches(block.text, start, allowed)
            allowed -= time.process_time() - began
            for match in matches:
                if match.start() >= cut:
                    break
                start = match.end()
                if match[1] is not None:
                    place = max(counted, match.start(1))
                    line, counted = line + block.text.count("\n", counted, place), place
                    is_found = True
                    yield self._found(match, line, unit)
            kept = max(0, cut - 1)  # so that ^ and \b see what came before
            start = max(start, cut) - kept
            block = following and Block(block.line_of(kept), block.text[kept:] + following.text)
        if not is_found:
            words = re.sub(r"\\.|\[.*?\]", " ", self.text)
            raise NotFound(f"Nothing matches the pattern '{self.text}'. {file.nearest(words)}")

    def _matches(self, text: str, start: int, seconds: float) -> list[regex.Match[str]]:
        try:
            return list(self._compiled.finditer(text, start, timeout=max(seconds, 0.001)))
        except (TimeoutError, MemoryError):
            raise WrongReturn(
                f"The pattern '{self.text}' takes too long. Begin it with fixed text, and put no "
                "+ or * around a group that has one."
            ) from None

    def _found(self, match: regex.Match[str], line: int, unit: str) -> Found:
        """A group such as ([\\d.]+) would take the 1.5 of -1.5e-3."""
        text, (start, end) = match.string, match.span(1)
        before, rest = text[max(0, start - 3) : start], _NUMBER_GOES_ON.match(text, end)
        # What the pattern spells out is meant, and so is a comma after a decimal point.
        lacks_end = rest and match.end() == end and not (rest[0][0] == "," and "." in match[1])
        lacks_start = _NUMBER_HAS_BEGUN.search(before) and before[-1] not in self._spelt
        if (lacks_end or lacks_start) and re.fullmatch(r"[-+]?[\d.][\d.eE+-]*", match[1]):
            return Found(text[max(0, start - 12) : end + 12], line, is_part=True)
        beside = _WORD_AFTER.match(text, end)
        word = beside[1] if beside else ""
        has_unit = word and (word == unit or is_unit(word.split()[0]))
        return Found(match[1], line, word if has_unit else "")
