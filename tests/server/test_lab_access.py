"""What each token may do in a lab, and the limits on what a user sends."""

import base64
import contextlib
import shutil
import uuid

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from support.lab import PATIENCE, PCS_TOKEN, TOKEN, wait_until
from support.standing_lab import StandingLab
from zmq.utils import z85

import paretolab as pl
from paretolab.common import VERSION, caps
from paretolab.common.protocol import codec, messages, requests
from paretolab.common.protocol.keys import PCS_PREFIX, derive_keys, pc_keys
from paretolab.common.protocol.requests import Accepted, Submit, Upload, require_run_name
from paretolab.common.util import platform
from paretolab.lab.connection import LabConnection
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.queue import QueueEntry, RunQueue
from paretolab.server.lab.runs import Runs
from paretolab.server.lab.sharing import SlotSharing

KEYS, ID = derive_keys(TOKEN), "0" * 32


@pytest.fixture
def standing(lab):
    standing = StandingLab(lab)
    standing.open()
    return standing


@pytest.fixture
def user(standing):
    with contextlib.closing(LabConnection(standing.address, TOKEN, "ann")) as connection:
        yield connection


def test_the_pcs_token_holds_no_secret_but_the_pcs_own():
    keys = pc_keys(PCS_TOKEN)
    assert keys == pc_keys(TOKEN) and keys.client_secret == KEYS.client_secret
    content = base64.urlsafe_b64decode(PCS_TOKEN.removeprefix(PCS_PREFIX))
    assert not any(z85.decode(each) in content for each in (KEYS.server_secret, KEYS.user_secret))


@given(st.integers(len(PCS_PREFIX), len(PCS_TOKEN) - 1))
def test_a_mistyped_pcs_token_is_refused_as_such(place):
    other = "A" if PCS_TOKEN[place] != "A" else "B"
    for spoilt in (other, ""):
        with pytest.raises(pl.InputError, match="cut short or mistyped"):
            pc_keys(PCS_TOKEN[:place] + spoilt + PCS_TOKEN[place + 1 :])


def test_the_keys_of_a_token_are_those_that_earlier_versions_derive():
    assert KEYS.server_public == b"yDYA&}M8j>C9Et9/V-D-:^}&^Y]:Vtpt#ho(80rk"
    assert KEYS.client_public == b"9>HP!v=UkZfjc]&kCzuaa[dg@6dP5DJqco2YvJ$:"


def test_the_commands_print_both_tokens_and_refuse_the_pcs_one(lab):
    assert lab.run("token").strip() == TOKEN
    assert lab.run("token", "--for-pcs").strip() == PCS_TOKEN
    where = ("--lab", lab.address)
    for command in (
        ("token",),
        ("server", "zdt1", "--bind", lab.address),
        ("lab", "--out", "lab", "--bind", lab.address),
        ("submit", "zdt1", "--name", "a", *where),
        ("queue", *where),
        ("fetch", "a", *where),
        ("cancel", "a", *where),
    ):
        assert "can only lend a PC" in lab.refused(*command, "--token", PCS_TOKEN)
    assert "No token" in lab.refused("queue", *where, env={"PARETOLAB_TOKEN": None})


def test_with_the_pcs_keys_no_request_is_answered_and_no_run_is_named(standing, user):
    standing.submit("zdt1", "secret-plan", "--no-check")
    with zmq.Context() as context, context.socket(zmq.DEALER) as pc:
        pc.linger, pc.rcvtimeo, pc.curve_serverkey = 0, PATIENCE * 1000, KEYS.server_public
        pc.curve_publickey, pc.curve_secretkey = KEYS.client_public, KEYS.client_secret
        pc.connect(f"tcp://{standing.address}")
        for request in (
            requests.ListQueue(),
            requests.Describe("secret-plan"),
            requests.FetchRun("secret-plan", "ann", ID, 0),
            requests.CancelRun("secret-plan", "ann"),
            Upload(ID, 1, 0, b"x"),
            Submit("secret-plan", "ann", None),
        ):
            pc.send(codec.encode(request))
            assert pc.recv() == codec.encode(messages.Rejoin())
        pc.send(codec.encode(messages.PcReport("id", "pc", VERSION, 1, 2**30)))
        assert b"LabRuns" in (answer := pc.recv()) and b"secret" not in answer
    assert user.listed("secret-plan").state == "queued"


def test_a_user_is_told_of_a_wrong_token_a_plain_server_and_an_absent_lab(lab):
    where = ("--lab", lab.address)
    assert "Cannot reach a lab" in lab.run("queue", *where, status=1)
    lab.server("zdt1", "--out", "a").wait_for("waiting for clients")
    assert "is `paretolab server` and no lab" in lab.refused("queue", *where)


@pytest.mark.parametrize(
    "name",
    [
        "",
        "..",
        "../a",
        "a/b",
        "a\\b",
        "/etc",
        "C:a",
        ".lab",
        "lab.log",
        "NUL",
        "com1.txt",
        "a.",
        "-a",
        "a\n",
        "a" * 65,
    ],
)
def test_a_name_that_could_be_no_folder_of_its_own_is_refused(name):
    with pytest.raises(pl.InputError, match="cannot name a run"):
        require_run_name(name)


def upload(user, content):
    user.ask(Upload(id := uuid.uuid4().hex, len(content), 0, content), Accepted)
    return id


def test_the_lab_itself_checks_names_and_sizes_and_survives_rubbish(standing, user, lab):
    lab.write("lab/notes/mine.txt", "the administrator's")
    for name, why in (
        ("../out", "cannot name"),
        (".lab", "cannot name"),
        ("notes", "has something"),
    ):
        with pytest.raises(pl.InputError, match=why):
            user.ask(Submit(name, "ann", upload(user, b"x")), Accepted)
    for piece, why in (
        (Upload(ID, caps.UPLOAD_BYTES + 1, 0, b"x"), "may have 1.0 GB"),
        (Upload(ID, 1, 0, b"xx"), "out of place"),
        (Upload("1" * 32, 5, 3, b"xx"), "had stalled"),
    ):
        with pytest.raises(pl.InputError, match=why):
            user.ask(piece, Accepted)
    user.ask(Submit("rubbish", "ann\nroot has", upload(user, b"no database" * 99)), Accepted)
    assert "damaged" in standing.wait_for("rubbish", "failed")["note"]
    assert not any(line.startswith("root") for line in standing.log.splitlines())
    assert not (lab.folder / "out").exists() and (lab.folder / "lab/notes/mine.txt").exists()


def test_a_link_in_a_run_folder_is_not_fetched(standing, lab):
    standing.submit("zdt1", "a", "--no-check")
    secret = lab.write("private/token", "secret")
    (standing.folder / "a/file").symlink_to(secret)
    (standing.folder / "a/folder").symlink_to(secret.parent)
    names = {path.name for path in standing.fetched("a").folder.rglob("*")}
    assert "run.db" in names and not names & {"file", "folder", "token"}


def test_a_second_lab_and_a_deleted_run_folder(standing, user, lab):
    assert "Another lab is using" in lab.refused("lab", "--out", "lab", "--bind", "127.0.0.1:0")
    standing.submit("zdt1", "a", "--no-check")
    standing.ask("cancel", "a")
    wait_until(lambda: not platform.is_locked(standing.folder / "a/run.lock"))
    shutil.rmtree(standing.folder / "a")
    assert "Submitted" in standing.submit("zdt2", "a", "--no-check", user="bo")


def test_the_queue_has_a_limit_and_keeps_places_for_other_users(tmp_path):
    log = LabLog(tmp_path, print)
    queue = RunQueue(tmp_path, log)
    for number in range(caps.OPEN_RUNS):
        queue.require_room(is_new=True)
        name = "bo" if number >= caps.OPEN_RUNS - 2 else "ann"
        queue.save(QueueEntry(requests.ListedRun(f"run{number}", name, submitted=number)))
    with pytest.raises(pl.InputError, match="queue is full"):
        queue.require_room(is_new=True)
    again = RunQueue(tmp_path, log)
    assert [each.key for each in again] == [each.key for each in queue]
    with contextlib.closing(Runs(again, SlotSharing(), log, ["true"])) as runs:
        bos = [each for each in again if each.listed.user == "bo"]
        for entry in bos:
            entry.listed.state = "cancelled"
        runs.start_what_waits()
        for entry in bos:
            entry.listed.state = "queued"
        runs.start_what_waits()
        users = [each.entry.listed.user for each in runs.processes.values()]
    assert (users.count("ann"), users.count("bo")) == (24, 1)
