"""A PC follows its server's version of paretolab, and one that cannot is named."""

import json
import os
import re
import time
from pathlib import Path

import msgpack
import zmq
from support.lab import PATIENCE, PCS_TOKEN, wait_until
from support.standing_lab import StandingLab
from support.versions import other_version, version_1_2
from support.wheels import make_wheel

from paretolab.common import VERSION
from paretolab.common.protocol.keys import pc_keys

QUICK = ("zdt1", "--evaluations", 200, "--no-surrogate")
# It notes what it finds, as a solver that is written in Python.
SOLVER = """
import importlib.util, json, os, paretolab
seen = {name: value for name, value in os.environ.items() if name not in ("PWD", "PARETOLAB_SLOT")}
seen["PARETOLAB_SCRATCH"] = ""
seen["version"] = paretolab.__version__
seen["files"] = sorted(os.listdir())
seen["packages"] = list(filter(importlib.util.find_spec, ["new_need", "other_need"]))
json.dump(seen, open(os.environ["NOTES"], "w"))
print("mass = 1")
"""
PROGRAM = """
command = ["{python}", "solver.py", "{x}"]
files = ["solver.py"]
objectives = { mass = "min" }
[variables]
x = { lower = 0.0, upper = 1.0 }
"""
ONCE = ("--evaluations", 1, "--no-surrogate")


def knock_as_version_1_1(address):
    """Its hello, byte for byte as it sends that. It returns the protocol of the answer."""
    keys = pc_keys(PCS_TOKEN)
    hello = {"type": "Hello", "client": "0", "name": "pc07", "slots": 4, "version": "1.1.0"}
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, PATIENCE * 1000
        dealer.curve_serverkey = keys.server_public
        dealer.curve_publickey, dealer.curve_secretkey = keys.client_public, keys.client_secret
        dealer.connect(f"tcp://{address}")
        dealer.send(msgpack.packb([2, hello | {"run": "", "running": [], "last_ticket": 0}]))
        return msgpack.unpackb(dealer.recv())[0]


def test_a_client_that_is_turned_away_is_named_by_a_server_and_in_its_status(lab):
    server = lab.server(*QUICK, "--out", "a")
    server.wait_for("waiting for clients")
    assert {knock_as_version_1_1(lab.address) for _ in range(3)} != {2}
    why = f"it runs paretolab 1.1.0, and the server {VERSION}"
    server.wait_for(f"pc07 was refused: {why}.")
    wait_until(lambda: f"turned away: {why}" in lab.run("status", "a"))
    assert server.output.count("was refused") == 1


def test_a_lab_names_it_too_until_it_joins(lab):
    standing = StandingLab(lab)
    standing.open()
    knock_as_version_1_1(lab.address)
    assert "1.1.0" in standing.wait_for("pc07", "turned away", "pcs")["notes"][0]
    assert "pc07 was refused: it runs paretolab 1.1.0" in standing.log
    assert "turned away" in standing.ask("queue") and "pc07" in lab.run("status", "lab")
    standing.pc("pc07")
    standing.wait_for("pc07", "idle", "pcs")
    assert len(json.loads(lab.run("status", "lab", "--json"))["pcs"]) == 1


def test_one_client_serves_a_newer_server_then_a_lab_and_then_its_own_version(lab, private_home):
    newer = other_version(lab.folder, "9.9.9")
    client = lab.client("--name", "pc1", once=False, env={"PARETOLAB_TOKEN": PCS_TOKEN})
    assert "pc1 200" in lab.server(*QUICK, "--out", "a", env=newer).finish()
    [release] = (private_home / "cache/paretolab/releases").iterdir()
    (release / "mark").touch()

    standing = StandingLab(lab)
    standing.open(env=newer)
    standing.submit(QUICK[0], "b", *QUICK[1:], "--wait")
    standing.server.terminate()
    standing.server.finish(130)
    assert "pc1 200" in lab.server(*QUICK, "--out", "c").finish()
    assert "pc1 200" in lab.server(*QUICK, "--out", "d", env=newer).finish()
    assert client.output.count("so this PC does too") == 2 and (release / "mark").exists()
    client.kill()
    wait_until(lambda: not lab.processes(), "the other version's client to end with it")


def test_a_pc_on_1_2_follows_a_server_and_a_lab_and_its_solvers_notice_nothing(lab, private_home):
    wheels = lab.folder / "index"
    make_wheel(wheels, "new_need", "1.0", "")
    make_wheel(wheels, "other_need", "1.0", "")
    make_wheel(wheels, "dependent", "1.0", "", requires=["new-need"])
    lab.write("solver.py", SOLVER)
    lab.write("plain.toml", PROGRAM)
    old = version_1_2(lab.folder)
    notes = lab.folder / "notes.json"
    settings = {"PARETOLAB_TOKEN": PCS_TOKEN, "PIP_FIND_LINKS": str(wheels), "NOTES": str(notes)}
    client = lab.client(once=False, env=old | settings)
    lab.server("plain.toml", *ONCE, "--out", "a", env=old).finish()
    before = json.loads(notes.read_text())
    assert before["version"] == "1.2.0" and "so this PC does too" not in client.output

    present = other_version(lab.folder, VERSION, requires=["new-need"])
    lab.server("plain.toml", *ONCE, "--out", "b", env=present).finish()
    assert f"The server runs paretolab {VERSION}, so this PC does too" in client.output
    assert json.loads(notes.read_text()) == before

    # A month later, installing a problem's packages sweeps the cache.
    [running] = private_home.glob("cache/paretolab/environments/[!.]*")
    os.utime(running, (time.time() - 31 * 86_400,) * 2)
    standing = StandingLab(lab)
    standing.open()
    for name, found in {
        "other-need": "other_need",
        "new-need": "new_need",
        "dependent": "new_need",
    }.items():
        lab.write(f"{name}.toml", f'requires = ["{name}"]{PROGRAM}')
        standing.submit(f"{name}.toml", name, *ONCE, "--no-check", "--wait")
        seen = json.loads(notes.read_text())
        assert (seen["packages"], seen["PYTHONPATH"]) == ([found], old["PYTHONPATH"])
    assert list(running.rglob("new_need*")) and "Traceback" not in client.output


def test_a_service_of_1_2_goes_straight_to_a_lab_of_this_version(lab):
    standing = StandingLab(lab)
    standing.open()
    token = lab.write("pcs-token", PCS_TOKEN)
    old = version_1_2(lab.folder) | {"PARETOLAB_TOKEN": None}
    client = lab.client("--name", "pc1", "--token-file", token, once=False, env=old)
    standing.submit(QUICK[0], "a", *QUICK[1:], "--wait")
    assert f"The server runs paretolab {VERSION}, so this PC does too" in client.output
    # Only this version's client checks itself.
    assert re.search(r"^  priority: (yes|NO) on pc1", standing.ask("queue"), re.MULTILINE)


def test_it_installs_what_the_other_version_needs_and_this_pc_lacks(lab):
    wheels = lab.folder / "wheels"
    make_wheel(wheels, "new_need", "1.0", "")
    newer = other_version(lab.folder, "9.9.9", requires=["new-need"])
    server = lab.server(*QUICK, "--out", "a", env=newer)
    output = lab.client(env={"PIP_FIND_LINKS": str(wheels)}).finish()
    server.finish()
    assert "Installing new-need" in output


def test_no_install_forbids_it_and_the_server_says_so(lab, private_home):
    server = lab.server(*QUICK, "--out", "a", env=other_version(lab.folder, "9.9.9"))
    output = lab.client("--no-install", "--name", "pc1").finish(2)
    assert "Version mismatch" in output and "--no-install" in output
    server.wait_for(f"pc1 was refused: it runs paretolab {VERSION}, and the server 9.9.9")
    assert not (private_home / "cache/paretolab/releases").exists()


def test_a_pc_outlasts_a_version_whose_client_cannot_start(lab):
    broken = other_version(lab.folder, "9.9.9")
    Path(broken["PYTHONPATH"], "paretolab/client/supervisor.py").write_text("1 / 0")
    server = lab.server(*QUICK, "--out", "a", env=broken)
    lab.client("--name", "pc1").wait_for("The client of 9.9.9 has failed")
    server.kill()
    server.wait()
    assert "pc1 200" in lab.server(*QUICK, "--out", "b").finish()
