"""Fills `{name}` and `{name:8.3f}` into commands and templates. Other braces are left alone."""

import re
from collections.abc import Iterable, Mapping

from paretolab.common.errors import InputError, unknown


class Placeholders:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        name = "|".join([*map(re.escape, self._names), r"[^\W\d]\w*"])
        layout = r"[^\s{}]+"
        self._pattern = re.compile(
            rf"\{{(?P<literal>\{{(?:{name})(?::{layout})?\}})\}}"
            rf"|\{{(?P<name>{name})(?::(?P<layout>{layout}))?\}}"
        )

    def used_in(self, text: str, where: str) -> list[tuple[str, str | None]]:
        """The names in `text`, each with its format. Unknown ones are refused."""
        used = [(m["name"], m["layout"]) for m in self._pattern.finditer(text) if m["name"]]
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


def written(value: object, layout: str | None) -> str:
    """Without a format, a float has every digit that it needs to be read back exactly."""
    return format(str(value).lower() if isinstance(value, bool) else value, layout or "")
