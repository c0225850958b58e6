"""Finds a value in nested JSON by its path, such as `results.modes.0.frequency`.

A library would not do: this needs line numbers, Python's NaN, and to skip a log around the JSON.
"""

import difflib
import json
import re
from collections.abc import Generator, Iterator

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs.text import (
    BLOCK_CHARACTERS,
    Block,
    Found,
    NotFound,
    OutputFile,
)

_TEXT = r'"(?:[^"\\\n]++|\\.)*+"'
_TOKEN = re.compile(rf'{_TEXT}|[{{}}\[\]:,]|[^\s{{}}\[\]:,"]+|"')
_BRACKET = re.compile(rf'{_TEXT}|[{{}}\[\]"]')
_START = re.compile(r'^[^\S\n]*+(?:\{(?=\s*")|\[(?=\s*\{))', re.MULTILINE)
MOST_KEYS_SEEN = 200


class _Broken(Exception):
    pass


class _Tokens:
    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks, self._text, self._position = blocks, "", 0
        self._line, self._counted, self._is_read = 1, 0, False

    @property
    def line(self) -> int:
        self._line += self._text.count("\n", self._counted, self._position)
        self._counted = self._position
        return self._line

    def next(self, kind: re.Pattern[str] = _TOKEN) -> str:
        """Empty at the end of the file."""
        while True:
            match = kind.search(self._text, self._position)
            # It may go on in the next block.
            is_cut = not match or match.end() == len(self._text) or match[0] == '"'
            if not is_cut or self._is_read:
                self._position = match.end() if match else len(self._text)
                return match[0].strip() if match else ""
            start = match.start() if match else max(self._position, self._text.rfind("\n"))
            start = start if match or kind is _START else len(self._text)
            if len(self._text) - start > 64 * BLOCK_CHARACTERS:
                raise _Broken
            self._position, block = start, next(self._blocks, None)
            self._line = self.line if self._text or not block else block.line
            self._text = self._text[start:] + (block.text if block else "")
            self._position, self._counted, self._is_read = 0, 0, not block


def find_key(file: OutputFile, after: str, key: str, in_lists: bool) -> Iterator[Found]:
    """In each JSON value that begins a line. With `in_lists`, the path may end at a list."""
    tokens, is_found = _Tokens(file.blocks(after)), False
    walk = _Descent(tokens, re.sub(r"\[(\d+)\]", r".\1", key).lstrip("."), in_lists)
    try:
        while first := tokens.next(_START):
            for found in walk.value(first, ""):
                is_found = True
                yield found
    except WrongReturn:
        raise
    except (_Broken, RecursionError, ValueError):
        raise WrongReturn(f"The JSON is broken or cut short at line {tokens.line}.") from None
    if not is_found:
        near = difflib.get_close_matches(key, walk.seen, n=1, cutoff=0)
        hint = f"The nearest is {near[0]!r}." if near else "It holds no JSON object."
        raise NotFound(f"There is no key {key!r}. {hint}")


class _Descent:
    def __init__(self, tokens: _Tokens, key: str, in_lists: bool) -> None:
        self._tokens, self._key, self._in_lists = tokens, key, in_lists
        self.seen: list[str] = []

    def value(self, token: str, path: str) -> Generator[Found, None, None]:
        """Goes through the value that begins with this token."""
        if token in ("", '"', "}", "]", ":", ","):
            raise _Broken
        if len(self.seen) < MOST_KEYS_SEEN and path:
            self.seen.append(path)
        if token not in "{[":
            if path == self._key:
                yield Found(json.loads(token) if token[0] == '"' else token, self._tokens.line)
        elif path == self._key and not (token == "[" and self._in_lists):
            remedy = f"Write {path}.0 for its first value, or add reduce."
            raise WrongReturn(
                f"{path} is a list. {remedy}" if token == "[" else f"{path} has keys. Name one."
            )
        elif path and not f"{self._key}.".startswith(f"{path}."):
            self._skip()
        else:
            yield from self._members(token, path)

    def _members(self, opening: str, path: str) -> Iterator[Found]:
        closing, number = "}" if opening == "{" else "]", 0
        token = self._tokens.next()
        while token != closing:
            name = str(number)
            if opening == "{":
                if not token.startswith('"') or self._tokens.next() != ":":
                    raise _Broken
                name, token = json.loads(token), self._tokens.next()
            yield from self.value(
                token, path if path == self._key else f"{path}.{name}".lstrip(".")
            )
            if (token := self._tokens.next()) == ",":
                token, number = self._tokens.next(), number + 1
            elif token != closing:
                raise _Broken

    def _skip(self) -> None:
        depth = 1
        while depth:
            if (token := self._tokens.next(_BRACKET)) in ("", '"'):
                raise _Broken
            depth += (token in "{[") - (token in "}]")
