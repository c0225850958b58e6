"""The labels by which files and other processes know the user's choices."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

Label: TypeAlias = str | int | float | bool | None


def labels_of(choices: Iterable[Any]) -> tuple[Label, ...]:
    """The label of each choice."""
    return tuple(label_of(choice, number) for number, choice in enumerate(choices, 1))


def repeated_label(labels: Iterable[Label]) -> str | None:
    """The text that several labels have, if there is one."""
    text, count = Counter(map(str, labels)).most_common(1)[0]
    return text if count > 1 else None


def label_of(choice: Any, number: int) -> Label:
    """How a choice appears in files: the same in every process, so never a memory address."""
    if isinstance(choice, np.generic):
        choice = choice.item()
    if type(choice) is int:
        return choice if abs(choice) < 2**63 else str(choice)
    if type(choice) is float:
        return choice if math.isfinite(choice) else str(choice)
    if choice is None or type(choice) in (str, bool):
        return choice  # type: ignore[no-any-return]
    text = str(getattr(choice, "__name__", choice))
    if " at 0x" in text or text == "<lambda>":
        return f"{type(choice).__name__} {number}"
    return text


def are_equal(one: Any, other: Any) -> bool:
    """Whether two choices are equal, though they may be arrays or compare in odd ways."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return (one == other) is True or (one == other) is np.True_
