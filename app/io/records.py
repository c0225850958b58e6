"""What initial designs, reused evaluations and told results share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.result import Designs


def records(given: Any) -> Any:
    """A result, a data frame or a dictionary becomes a list of dictionaries. The rest stays."""
    if isinstance(given, Designs):
        return given.rows
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        return given.to_dict("records")
    return [given] if isinstance(given, Mapping) else given


def as_stored(F: Floats, G: Floats, spec: Spec) -> tuple[Floats, Floats]:
    """The objectives minimised, and infinite in a row that lacks one or a constraint."""
    is_complete = np.isfinite(np.hstack([F, spec.excess(G)])).all(axis=1, keepdims=True)
    return np.where(is_complete, F * spec.signs, np.inf), np.where(np.isinf(G), np.nan, G)
