"""The results that are arrays or curves, in the table `arrays` of `run.db`.

An evaluation's record holds only their digests, so that whoever reads or keeps many records needs
no memory for their points. Equal arrays are stored once.
"""

import hashlib
import sqlite3
from collections.abc import Iterable

from msgspec.structs import replace

from paretolab.common.record import Arrays, DataPoints, Evaluations
from paretolab.server.storage.checksums import Damaged, check_seal, seal, unseal


class StoredArrays:
    """Writes arrays and reads them back, checked. It never commits."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def is_empty(self) -> bool:
        """Whether the run has stored no array at all."""
        return not self._db.execute("SELECT 1 FROM arrays LIMIT 1").fetchone()

    def take_from(self, rows: Evaluations) -> Evaluations:
        """Store these rows' arrays, and return the rows with digests in their place."""
        if not rows.arrays:
            return rows
        digests = ({name: self.add(each) for name, each in row.items()} for row in rows.arrays)
        return replace(rows, arrays=tuple(digests))

    def add(self, points: DataPoints | str) -> str:
        """Store an array, unless it is a digest already, and return its digest."""
        if isinstance(points, str):
            return points
        sealed = seal(points)
        digest = hashlib.sha256(sealed).hexdigest()[:32]
        self._db.execute("INSERT OR IGNORE INTO arrays VALUES (?, ?)", (digest, sealed))
        return digest

    def get(self, points: DataPoints | str) -> DataPoints:
        """The array for which a digest stands."""
        if isinstance(points, DataPoints):
            return points
        for (sealed,) in self._db.execute("SELECT data FROM arrays WHERE digest = ?", (points,)):
            found: DataPoints = unseal(sealed, DataPoints)
            return found
        raise Damaged("an array is missing")

    def read(self, arrays: Arrays) -> dict[str, DataPoints]:
        """One evaluation's arrays, with their points."""
        return {name: self.get(each) for name, each in arrays.items()}

    def copy(self, source: "StoredArrays", rows: Iterable[Arrays]) -> None:
        """Take these rows' arrays from another run, one at a time."""
        for arrays in rows:
            for each in arrays.values():
                self.add(source.get(each))

    def check_contents(self) -> None:
        """Refuse any damage."""
        for (sealed,) in self._db.execute("SELECT data FROM arrays"):
            check_seal(sealed)
