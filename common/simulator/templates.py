"""Fills `{name}` and `{name:8.3f}` into commands and templates. Other braces are left alone."""

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.expressions import Expression, Vocabulary
from paretolab.common.simulator.formats import written
from paretolab.common.util import encoding

MOST_MEGABYTES = 64
BRACES = ("{", "}")
VARIABLE_SIGNS = ("$", "%", "@")  # before a brace, in shells and many solvers' languages


def read_marks(text: str) -> tuple[str, str]:
    """The opening and the closing sign that the key `placeholders` gives."""
    marks = ["{", "}"] if text == "{}" else text.split()
    if len(marks) != 2 or any(re.search(r"^\w+$|:", mark) for mark in marks):
        raise InputError(
            f'placeholders is an opening and a closing sign, as in "<< >>", and not {text!r}.'
        )
    return marks[0], marks[1]


class Placeholders:
    """Finds and fills the placeholders of these names."""

    def __init__(self, names: Iterable[str], marks: tuple[str, str] = BRACES) -> None:
        self._names = list(names)
        self.marks = marks
        name = "|".join([*map(re.escape, self._names), r"[^\W\d]\w*"])
        opening, closing = map(re.escape, marks)
        # Within braces, blanks mark a program's own text.
        gap, layout = ("", r"[^\s{}]+") if marks == BRACES else (" ?", rf"(?:(?!{closing})\S)+")
        self._pattern = re.compile(
            rf"{opening}(?P<literal>{opening}(?:{name})(?::{layout})?{closing}){closing}"
            rf"|{opening}{gap}(?P<name>{name})(?::(?P<layout>{layout}))?{gap}{closing}"
        )

    def spelt(self, name: str) -> str:
        """The placeholder of this name, as a user writes it."""
        return name.join(self.marks)

    def used_in(self, text: str, where: str) -> list[tuple[str, str]]:
        """The names in `text`, each with its format. Unknown ones are refused."""
        used = [(m["name"], m["layout"] or "") for m in self._pattern.finditer(text) if m["name"]]
        for name, _ in used:
            if name not in self._names:
                advice = f"To keep it as text, write {self.spelt(self.spelt(name))}"
                if self.marks == BRACES:
                    advice += ', or choose other marks: placeholders = "<< >>"'
                raise InputError(
                    f"In {where}: {unknown('placeholder', name, self._names)} {advice}"
                )
        return used

    def arithmetic_in(self, text: str) -> Iterator[tuple[str, list[str]]]:
        """What looks like a placeholder but holds arithmetic on the names, with those names."""
        opening, closing = map(re.escape, self.marks)
        inside = rf"(?:(?!{opening}|{closing})[^\n:]){{3,200}}"
        pattern = rf"(?<!{opening})(?<!\$){opening}({inside})(?::\S{{1,20}}?)?{closing}"
        for match in re.finditer(pattern, text):
            words = set(re.findall(r"[^\W\d]\w*", match[1]))
            if words.isdisjoint(self._names) or not re.search(r"[-+*/^(]", match[1]):
                continue
            with contextlib.suppress(InputError):
                expression = Expression(match[1], Vocabulary(self._names))
                if not expression.is_a_name and {*self._names} >= {*expression.names}:
                    yield match[0], expression.names

    def after_signs(self, text: str) -> Iterator[tuple[str, str]]:
        """The placeholders that follow a sign such as $, as that sign and their name."""
        for match in self._pattern.finditer(text):
            sign = text[match.start() - 1 : match.start()]
            if match["name"] and sign in VARIABLE_SIGNS:
                yield sign, match["name"]

    def left_in(self, text: str) -> Iterator[tuple[str, str]]:
        """The names in several braces or between blanks, which are not filled in, as written."""
        pattern = r"(?<![{$])\{(?:\{+ ?| )(\w+)(?::[^\s{}]+)?(?: ?\}+| )\}"
        return ((match[0], match[1]) for match in re.finditer(pattern, text))

    def from_braces(self, argument: str) -> str:
        """The argument with these marks for its braces, which a command may go on using."""
        names = "|".join(map(re.escape, self._names))
        braced = rf"(?<![${{])\{{((?:{names})(?::[^\s{{}}]+)?)\}}"
        return re.sub(braced, lambda match: self.spelt(match[1]), argument)

    def fill(self, text: str, values: Mapping[str, object]) -> str:
        """The text with each placeholder replaced by its value."""
        return self._pattern.sub(
            lambda match: match["literal"] or written(values[match["name"]], match["layout"]), text
        )


@dataclass(frozen=True)
class Template:
    """A deck with placeholders. Around them it keeps every byte, as of its line ends."""

    text: str
    encoding: str

    @classmethod
    def read(
        cls, path: Path, texts: Mapping[str, Collection[str]], marks: tuple[str, str] = BRACES
    ) -> "Template":
        """`texts` has each placeholder's name, with the words that may be filled in for it."""
        content = encoding.read_bytes(path, MOST_MEGABYTES)
        starts = {marks[0] + gap + name: name for name in texts for gap in ("", " ")}
        spellings = {start + end: starts[start] for start in starts for end in (marks[1], ":", " ")}
        for name in encoding.candidates(content, spellings):
            try:
                text = content.decode(name, "surrogateescape")
                used = [texts[spellings[each]] for each in spellings if each in text]
                "".join(word for words in used for word in words).encode(name)
            except UnicodeError:
                continue
            if text.encode(name, "surrogateescape") == content:
                return cls(text, name)
        raise InputError(
            f"{path.name} is not in an encoding that can hold every choice. Save it as UTF-8."
        )

    def filled(self, placeholders: Placeholders, values: Mapping[str, object]) -> bytes:
        """The deck for one design, in the template's own encoding."""
        return placeholders.fill(self.text, values).encode(self.encoding, "surrogateescape")
