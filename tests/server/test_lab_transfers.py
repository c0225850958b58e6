"""Uploads to a lab and downloads from it that break off."""

import contextlib
import io
import os
import zipfile

import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.common.protocol.messages import PIECE_BYTES
from paretolab.common.protocol.requests import Upload
from paretolab.server.lab import transfers
from paretolab.server.storage.store import Store

ID = "0" * 32


@pytest.fixture
def at_lab(tmp_path):
    with contextlib.closing(transfers.Transfers(tmp_path / "transfers")) as opened:
        yield opened


def test_half_an_upload_is_no_submission_until_the_rest_has_come(at_lab):
    at_lab.take(Upload(ID, 4, 0, b"ab"))
    with pytest.raises(pl.InputError, match="incomplete"):
        at_lab.finished_upload(ID)
    with pytest.raises(pl.InputError, match="out of place"):
        at_lab.take(Upload(ID, 4, 3, b"d"))
    at_lab.take(Upload(ID, 4, 2, b"cd"))
    assert at_lab.finished_upload(ID).read_bytes() == b"abcd"


def test_an_abandoned_upload_is_deleted(at_lab, tmp_path, monkeypatch):
    at_lab.take(Upload(ID, 4, 0, b"ab"))
    at_lab.drop_abandoned()
    assert (tmp_path / "transfers" / ID).exists()
    monkeypatch.setattr(transfers, "ABANDONED_SECONDS", -1.0)
    at_lab.drop_abandoned()
    assert not any((tmp_path / "transfers").iterdir())
    with pytest.raises(pl.InputError, match="had stalled"):
        at_lab.take(Upload(ID, 4, 2, b"cd"))


def test_a_piece_of_a_run_folder_can_be_asked_for_again(at_lab, tmp_path):
    run, mesh = tmp_path / "run", os.urandom(2 * PIECE_BYTES)
    with Store.for_writing(run) as store:
        store.commit()
    (run / "mesh.bin").write_bytes(mesh)
    size = wait_until(lambda: at_lab.piece_of(run, ID, 0, bool).size, "the folder to be packed")
    pieces = [at_lab.piece_of(run, ID, offset, bool) for offset in range(0, size, PIECE_BYTES)]
    with zipfile.ZipFile(io.BytesIO(b"".join(piece.content for piece in pieces))) as archive:
        assert archive.read("mesh.bin") == mesh
    assert not any((tmp_path / "transfers").iterdir())
