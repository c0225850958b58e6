"""Names for the array types, and quick operations on small arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def any_of(array: NDArray[Any]) -> bool:
    """`array.any()`, which on a population's worth of values takes several times as long."""
    return bool(np.count_nonzero(array))


def all_finite(values: Floats) -> bool:
    """`np.isfinite(values).all()`, but likewise quicker."""
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def row_dots(rows: Floats, others: Floats) -> Floats:
    """Each row's dot product with the same row of the others."""
    return np.asarray(np.einsum("ij,ij->i", rows, others))
