"""Moves a file in pieces, one at a time, so that other messages never wait long behind it.

A problem's files, a design's kept files, a submission and a fetched run all travel this way.
The sending side keeps no state, and the receiving side's is the file so far. So a piece that is
late or repeated does no harm, and a receiver that keeps its file can go on after a break.
"""

import io
import math
from pathlib import Path

from paretolab.common.protocol.messages import PIECE_BYTES, Piece, PieceRequest
from paretolab.common.util import disk


def read_piece(source: Path | bytes, request: PieceRequest) -> Piece:
    """The piece that is asked for, from a file or from its content."""
    with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(min(request.offset, size))
        return Piece(request.id, size, request.offset, file.read(request.length))


class Receiver:
    """Puts a file together at `path`, going on from what is there. Processes may share the file."""

    def __init__(self, id: str, path: Path, most_bytes: float = math.inf) -> None:
        self._id = id
        self._path = path
        self._most_bytes = most_bytes
        self._size: int | None = None  # as the first piece gave it

    @property
    def received(self) -> int:
        """The bytes that are here."""
        try:
            return self._path.stat().st_size
        except OSError:
            return 0

    @property
    def is_complete(self) -> bool:
        """Whether the whole file is here."""
        return self.received == self._size

    def request(self, length: int = PIECE_BYTES) -> PieceRequest:
        """The request for the next piece."""
        return PieceRequest(self._id, self.received, length)

    def awaits(self, piece: Piece) -> bool:
        """Whether this is the next piece."""
        return piece.id == self._id and piece.offset == self.received

    def take(self, piece: Piece) -> bool:
        """Add the piece if it is the next, and say whether it was added.

        The file so far is deleted if that piece cannot belong to it, and on an `OSError`.
        """
        if not self.awaits(piece):
            return False
        if not self._fits(piece):
            self.discard()
            return False
        try:
            if not piece.offset:
                self._path.touch()
            # Not appended, since another process may be writing the same bytes.
            with self._path.open("rb+") as file:
                file.seek(piece.offset)
                file.write(piece.content)
        except OSError as error:
            if piece.offset and isinstance(error, FileNotFoundError):
                return False  # another process has just finished it
            self.discard()
            raise
        self._size = piece.size
        return True

    def _fits(self, piece: Piece) -> bool:
        if piece.size > self._most_bytes or self._size not in (None, piece.size):
            return False
        end = piece.offset + len(piece.content)
        return end <= piece.size if piece.content else end == piece.size

    def discard(self) -> None:
        """Delete the file so far."""
        self._size = None
        disk.remove(self._path)
