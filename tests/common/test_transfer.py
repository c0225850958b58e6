"""A file arrives whole, whatever becomes of single pieces."""

import errno
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from paretolab.client.transport.file_cache import Download, FileCache
from paretolab.common import caps
from paretolab.common.protocol.bundle import digest_of
from paretolab.common.protocol.messages import Manifest, Piece, Welcome
from paretolab.common.protocol.transfer import Receiver, read_piece

ID = "0" * 32
MESH, CODE = os.urandom(100_000), b"code"
CONTENTS = {digest_of(each): each for each in (MESH, CODE, b"")}


@given(st.binary(max_size=60), st.integers(1, 20), st.lists(st.integers(0, 30)))
def test_lost_late_and_repeated_pieces_do_no_harm(content, length, deliveries):
    with tempfile.TemporaryDirectory() as folder:
        receiver, sent = Receiver(ID, Path(folder, "file")), []
        for number in deliveries:
            sent.append(read_piece(content, receiver.request(length)))
            receiver.take(sent[number % len(sent)])
        while not receiver.is_complete:
            assert receiver.take(read_piece(content, receiver.request(length)))
        assert Path(folder, "file").read_bytes() == content


def test_a_piece_of_another_file_is_passed_over(tmp_path):
    receiver = Receiver(ID, tmp_path / "file")
    assert receiver.take(Piece(ID, 4, 0, b"ab"))
    assert not receiver.take(Piece("1" * 32, 4, 2, b"cd"))
    assert (tmp_path / "file").read_bytes() == b"ab"


@pytest.mark.parametrize(
    "piece",
    [Piece(ID, 5, 2, b"cd"), Piece(ID, 4, 2, b"cde"), Piece(ID, 4, 2, b"")],
    ids=["another size", "beyond the end", "empty before the end"],
)
def test_a_piece_that_cannot_belong_to_the_file_deletes_it(tmp_path, piece):
    receiver = Receiver(ID, tmp_path / "file")
    assert receiver.take(Piece(ID, 4, 0, b"ab"))
    assert not receiver.take(piece)
    assert not (tmp_path / "file").exists() and not receiver.is_complete


def test_a_file_beyond_the_cap_is_not_begun(tmp_path):
    assert not Receiver(ID, tmp_path / "file", most_bytes=3).take(Piece(ID, 4, 0, b"ab"))
    assert not (tmp_path / "file").exists()


def new_download(home, client="a"):
    files = {f"file{number}": digest for number, digest in enumerate(CONTENTS)}
    size = len(MESH) + len(CODE)
    welcome = Welcome(ID, "", Manifest("file", files=files), b"", None, size)
    return Download(welcome, FileCache(home / "cache"), home / client)


def finish(*downloads):
    """Answer them all in turn, and give the bytes that were sent."""
    sent = 0
    for _ in range(100):
        asking = [(each, request) for each in downloads if (request := each.request())]
        if not asking:
            return sent
        for download, request in asking:
            piece = read_piece(CONTENTS[request.id], request)
            sent += len(piece.content)
            download.take(piece)
    pytest.fail("the download does not end")


def assert_all_here(*folders):
    for folder in folders:
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == CONTENTS


def refuse(*arguments):
    raise PermissionError(errno.EACCES, "Permission denied")


@pytest.mark.parametrize("here", [0, 30_000, len(MESH)])
def test_a_download_asks_only_for_what_an_earlier_one_lacked(tmp_path, here):
    (tmp_path / "a").mkdir()
    (tmp_path / f"a/{digest_of(MESH)}.partial").write_bytes(MESH[:here])
    assert finish(new_download(tmp_path)) == len(MESH) - here + len(CODE)
    assert_all_here(tmp_path / "a", tmp_path / "cache")


@pytest.mark.parametrize("name", ["cache/{}", "a/{}", "a/{}.partial"])
@pytest.mark.parametrize("damaged", [b"wrong", bytes(len(MESH)), MESH + b"more"], ids=len)
def test_a_damaged_file_is_fetched_again(tmp_path, name, damaged):
    path = tmp_path / name.format(digest_of(MESH))
    path.parent.mkdir()
    path.write_bytes(damaged)
    finish(new_download(tmp_path))
    assert_all_here(tmp_path / "a", tmp_path / "cache")


@pytest.mark.parametrize("has_links", [True, False])
def test_clients_with_one_cache_download_at_once_and_spare_the_next(
    tmp_path, monkeypatch, has_links
):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    finish(new_download(tmp_path, "a"), new_download(tmp_path, "b"))
    assert finish(new_download(tmp_path, "c")) == 0
    assert_all_here(*tmp_path.iterdir())


def test_another_pc_may_empty_the_cache_at_any_moment(tmp_path):
    download = new_download(tmp_path)
    while request := download.request():
        FileCache(tmp_path / "cache").make_room([], caps.CACHE_BYTES + 1, needed=0)
        download.take(read_piece(CONTENTS[request.id], request))
    FileCache(tmp_path / "cache").make_room([], caps.CACHE_BYTES + 1, needed=0)
    assert not list((tmp_path / "cache").iterdir())
    assert_all_here(tmp_path / "a")


def test_a_cache_that_refuses_a_file_as_a_windows_share_may_stops_no_run(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(
        Path,
        "replace",
        lambda old, new: refuse() if new.parent.name == "cache" else replace(old, new),
    )
    finish(new_download(tmp_path))
    assert_all_here(tmp_path / "a")
