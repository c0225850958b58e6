"""What initial designs, reused evaluations and told results share."""

from collections.abc import Mapping
from typing import Any

from paretolab.result import Designs


def records(given: Any) -> Any:
    """A result, a data frame or a dictionary becomes a list of dictionaries. The rest stays."""
    if isinstance(given, Designs):
        return given.rows
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        return given.to_dict("records")
    return [given] if isinstance(given, Mapping) else given
