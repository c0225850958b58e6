"""Reads the `# /// script` block of a Python file, as PEP 723 defines it."""

import ast
import difflib
import re
import tomllib
from typing import Any

from paretolab.common.errors import InputError

_KEYS = ("dependencies", "requires-python", "tool")
# Freer with white space than the PEP, since a block that is overlooked pins nothing.
_OPENING = re.compile(r"\s*#\s*///\s*script\s*")
_CLOSING = re.compile(r"\s*#\s*///\s*")
_COMMENT_OR_BLANK = re.compile(r"\s*(?:# ?(?P<text>.*))?")


def read_block(code: str) -> dict[str, Any]:
    """The block's TOML, which is empty if there is no block."""
    lines = code.split("\n")
    openings = [number for number, line in enumerate(lines, 1) if _OPENING.fullmatch(line)]
    if openings:
        openings = sorted(set(openings) - _lines_in_strings(code))
    if not openings:
        return {}
    if len(openings) > 1:
        raise InputError(f"Line {openings[1]} opens a second `# /// script` block. Join the two.")
    try:
        block = tomllib.loads(_content(lines, openings[0]))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The `# /// script` block is not TOML: {error}. "
            'Write it as: # dependencies = ["pandas==2.3.1"]'
        ) from None
    for key in sorted(block.keys() - _KEYS):
        if near := difflib.get_close_matches(key.lower(), _KEYS, n=1):
            raise InputError(f"The `# /// script` block has {key!r}. Did you mean {near[0]!r}?")
    return block


def _content(lines: list[str], opening: int) -> str:
    content = [""] * opening  # so that an error has the file's line number
    for line in lines[opening:]:
        if _CLOSING.fullmatch(line):
            return "\n".join(content) + "\n"
        if not (comment := _COMMENT_OR_BLANK.fullmatch(line)):
            break
        content.append(comment["text"] or "")
    raise InputError(
        f"The `# /// script` block of line {opening} is not closed. "
        "Start each of its lines with `#`, and end it with a line `# ///`."
    )


def _lines_in_strings(code: str) -> set[int]:
    """A block in a string is that of another script, unless the string is the file's docstring."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # loading the file will report it
        return set()
    statements = tree.body[1:] if ast.get_docstring(tree) else tree.body
    return {
        number
        for statement in statements
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant | ast.JoinedStr)
        for number in range(node.lineno, (node.end_lineno or node.lineno) + 1)
    }
