"""A file arrives whole, whatever becomes of single pieces."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from paretolab.client.transport.file_cache import Download, FileCache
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


def new_download(folder):
    files = {f"file{number}": digest for number, digest in enumerate(CONTENTS)}
    size = len(MESH) + len(CODE)
    welcome = Welcome(ID, "", Manifest("file", files=files), b"", None, size)
    return Download(welcome, FileCache(folder))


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


def assert_all_here(folder):
    assert {digest: (folder / digest).read_bytes() for digest in CONTENTS} == CONTENTS


@pytest.mark.parametrize("here", [0, 30_000, len(MESH)])
def test_a_download_asks_only_for_what_an_earlier_one_lacked(tmp_path, here):
    FileCache(tmp_path).partial(digest_of(MESH)).write_bytes(MESH[:here])
    assert finish(new_download(tmp_path)) == len(MESH) - here + len(CODE)
    assert_all_here(tmp_path)


@pytest.mark.parametrize("suffix", ["", ".partial"])
@pytest.mark.parametrize("damaged", [b"wrong", bytes(len(MESH)), MESH + b"more"], ids=len)
def test_a_damaged_file_in_the_cache_is_fetched_again(tmp_path, suffix, damaged):
    (tmp_path / f"{digest_of(MESH)}{suffix}").write_bytes(damaged)
    finish(new_download(tmp_path))
    assert_all_here(tmp_path)


def test_two_clients_of_one_pc_download_into_the_same_cache(tmp_path):
    finish(new_download(tmp_path), new_download(tmp_path))
    assert_all_here(tmp_path)
