"""Fills `{name}` and `{name:8.3f}` into commands and templates. Other braces are left alone."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from paretolab.client.simulator.formats import written
from paretolab.common.errors import InputError, unknown
from paretolab.common.util import encoding

MOST_MEGABYTES = 64


class Placeholders:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        name = "|".join([*map(re.escape, self._names), r"[^\W\d]\w*"])
        layout = r"[^\s{}]+"
        self._pattern = re.compile(
            rf"\{{(?P<literal>\{{(?:{name})(?::{layout})?\}})\}}"
            rf"|\{{(?P<name>{name})(?::(?P<layout>{layout}))?\}}"
        )

    def used_in(self, text: str, where: str) -> list[tuple[str, str]]:
        """The names in `text`, each with its format. Unknown ones are refused."""
        used = [(m["name"], m["layout"] or "") for m in self._pattern.finditer(text) if m["name"]]
        for name, _ in used:
            if name not in self._names:
                raise InputError(
                    f"In {where}: {unknown('placeholder', name, self._names)} "
                    f"To keep the braces as text, double them: {{{{{name}}}}}"
                )
        return used

    def fill(self, text: str, values: Mapping[str, object]) -> str:
        return self._pattern.sub(
            lambda match: match["literal"] or written(values[match["name"]], match["layout"]), text
        )


@dataclass(frozen=True)
class Template:
    """Around its placeholders it keeps every byte: encoding, byte-order mark and line ends."""

    text: str
    encoding: str

    @classmethod
    def read(cls, path: Path, texts: Mapping[str, Collection[str]]) -> "Template":
        """`texts` has each placeholder's name, with the words that may be filled in for it."""
        content = encoding.read_bytes(path, MOST_MEGABYTES)
        marks = [f"{{{name}{end}" for name in texts for end in "}:"]
        candidates = encoding.candidates(content, marks)
        for name in candidates:
            try:
                text = content.decode(name, "surrogateescape")
                used = [texts[mark[1:-1]] for mark in marks if mark in text]
                "".join(word for words in used for word in words).encode(name)
            except UnicodeError:
                continue
            if text.encode(name, "surrogateescape") == content:
                return cls(text, name)
        raise InputError(
            f"{path.name} is not in an encoding that can hold every choice. Save it as UTF-8."
        )

    def filled(self, placeholders: Placeholders, values: Mapping[str, object]) -> bytes:
        return placeholders.fill(self.text, values).encode(self.encoding, "surrogateescape")
