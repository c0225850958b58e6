"""The files on their way to and from a lab's users. A user's text never names one."""

import contextlib
import shutil
import sqlite3
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from paretolab.common import caps
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol.messages import PieceRequest
from paretolab.common.protocol.requests import FolderPiece, Upload
from paretolab.common.protocol.transfer import Receiver, read_piece
from paretolab.common.util import disk
from paretolab.common.util.files import is_plain_file
from paretolab.common.util.sizes import written_size
from paretolab.server.lab.queue import ENTRY_COPY
from paretolab.server.storage.reading import open_for_reading
from paretolab.server.storage.store import VIEWS

ABANDONED_SECONDS = 60.0
SPARE_BYTES = 16 * caps.MEGABYTE  # that a transfer leaves free, for the runs
# Of a run folder: the database's own files, which are copied as one, and what only the lab needs.
_NOT_PACKED = ("run.db", "run.db-wal", "run.db-shm", "run.lock", ".running", ENTRY_COPY)


@dataclass
class FileTransfer:
    """An upload with its `receiver`, or a download with the work of `packing` it."""

    path: Path
    receiver: Receiver | None = None
    packing: Future[None] | None = None
    touched: float = field(default_factory=time.monotonic)


class Transfers:
    """The open uploads and downloads by their ids, which are safe as the names of files."""

    def __init__(self, folder: Path) -> None:
        disk.remove(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._open: dict[str, FileTransfer] = {}
        self._packers = ThreadPoolExecutor(2)

    def _begin(self, id: str, size: int) -> FileTransfer:
        if len(self._open) >= caps.TRANSFERS:
            raise InputError(
                f"The lab is busy with {caps.TRANSFERS} uploads and downloads. Try again shortly."
            )
        self._folder.mkdir(parents=True, exist_ok=True)  # somebody may have tidied up
        self._require_space(size)
        self._open[id] = FileTransfer(self._folder / id)
        return self._open[id]

    def _require_space(self, size: int) -> None:
        if shutil.disk_usage(self._folder).free < size + SPARE_BYTES:
            raise InputError(
                f"The lab's disk has no room for {written_size(size + SPARE_BYTES)}. Ask its "
                "administrator to delete old run folders."
            )

    def _going_on(self, id: str) -> FileTransfer:
        if not (transfer := self._open.get(id)):
            raise InputError("The lab has restarted, or the transfer had stalled. Try again.")
        transfer.touched = time.monotonic()
        return transfer

    def take(self, piece: Upload) -> None:
        """Add a piece to its upload."""
        if piece.size > caps.UPLOAD_BYTES:
            raise InputError(
                f"A submission may have {written_size(caps.UPLOAD_BYTES)}, and this one has "
                f"{written_size(piece.size)}. Leave large files on the PCs, or reuse less."
            )
        if not piece.offset and piece.id not in self._open:
            upload = self._begin(piece.id, piece.size)
            upload.receiver = Receiver(piece.id, upload.path, piece.size)
        receiver = self._going_on(piece.id).receiver
        if not receiver or not receiver.take(piece):
            raise InputError("A piece of the upload is out of place. Submit it again.")

    def finished_upload(self, id: str) -> Path:
        """The file of a whole upload. Move it away, or it is deleted in time."""
        upload = self._going_on(id)
        if not upload.receiver or not upload.receiver.is_complete:
            raise InputError("The upload is incomplete. Submit it again.")
        return upload.path

    def piece_of(
        self, run_folder: Path, id: str, offset: int, stays_done: Callable[[], bool]
    ) -> FolderPiece:
        """The next piece of a run folder as it was when it was first asked for.

        It has the views only if the run was done then, and `stays_done` until they are read.
        """
        if not offset and id not in self._open:
            download = self._begin(id, 0)
            download.packing = self._packers.submit(
                self._pack, run_folder, download.path, stays_done
            )
        download = self._going_on(id)
        if not download.packing or not download.packing.done():
            return FolderPiece()
        try:
            download.packing.result()
            piece = read_piece(download.path, PieceRequest(id, offset))
        except Exception:
            self.drop(id)
            raise
        if offset + len(piece.content) >= piece.size:
            self.drop(id)
        return FolderPiece(piece.size, piece.content)

    def _pack(self, run_folder: Path, path: Path, stays_done: Callable[[], bool]) -> None:
        self._require_space(2 * disk.size_of(run_folder))
        copy = path.with_suffix(".db")
        try:
            _copy_database(run_folder, copy)
            with zipfile.ZipFile(path, "w", strict_timestamps=False) as archive:
                archive.write(copy, "run.db")
                for file in run_folder.rglob("*"):
                    name = file.relative_to(run_folder)
                    if name.parts[0] in _NOT_PACKED or not is_plain_file(file, run_folder):
                        continue
                    with contextlib.suppress(FileNotFoundError):  # the run goes on
                        if name.as_posix() not in VIEWS:
                            archive.write(file, name.as_posix())
                        elif (view := file.read_bytes()) and stays_done():
                            archive.writestr(name.as_posix(), view)
        finally:
            disk.remove(copy)

    def drop(self, id: str) -> None:
        """Forget a transfer, and delete its file."""
        if transfer := self._open.pop(id, None):
            disk.remove(transfer.path)

    def drop_abandoned(self) -> None:
        """Drop the transfers whose users have gone."""
        for id, transfer in list(self._open.items()):
            is_packing = transfer.packing and not transfer.packing.done()
            if not is_packing and time.monotonic() - transfer.touched > ABANDONED_SECONDS:
                self.drop(id)

    def close(self) -> None:
        """Delete them all."""
        self._packers.shutdown(cancel_futures=True)
        disk.remove(self._folder)


def _copy_database(run_folder: Path, target: Path, tries: int = 3) -> None:
    try:
        with (
            open_for_reading(run_folder) as source,
            contextlib.closing(sqlite3.connect(target)) as copy,
        ):
            source.backup(copy)
    except RunError:  # its process was just starting or ending
        if tries == 1:
            raise
        _copy_database(run_folder, target, tries - 1)
