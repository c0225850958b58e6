"""Clients find their server by the token alone. All of it happens in namespaces made here."""

import subprocess
import sys

import pytest
from support.lab import TOKEN, wait_until
from support.wheels import make_wheel, problem_needing

import paretolab as pl
from paretolab.common.protocol import announcement
from paretolab.common.protocol.keys import derive_keys

ANNOUNCING = {"PARETOLAB_NO_ANNOUNCE": None}
FEW = ("--population", 8, "--evaluations", 16, "--no-surrogate")
LISTENER = """
import socket, sys
ear = socket.socket(type=socket.SOCK_DGRAM)
ear.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
ear.bind(("", 5353))
group = socket.inet_aton("224.0.0.251") + socket.inet_aton(sys.argv[1])
ear.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
print("listening", flush=True)
while True:
    packet, (sender, _) = ear.recvfrom(9000)
    print(sender, packet, flush=True)
"""


def serve(lab, host, *arguments, env=ANNOUNCING):
    return lab.start("server", *arguments, prefix=host, env=env)


def test_a_client_started_once_serves_servers_at_other_addresses_with_other_packages(lab, network):
    make_wheel(lab.folder / "index", "lab_steel", "1.0", "VALUE = 7")
    make_wheel(lab.folder / "index", "lab_brass", "1.0", "VALUE = 8")
    other = serve(lab, network.host(9), "zdt1", "--token", "the-token-of-another-lab")
    other.wait_for("waiting for clients")
    index = {"PIP_FIND_LINKS": str(lab.folder / "index")}
    client = lab.start("client", "--slots", 2, prefix=network.host(2), env=index)
    for number, package in ((7, "lab_steel"), (8, "lab_brass")):
        lab.write("model.py", problem_needing(package, package))
        options = ("--bind", f"0.0.0.0:600{number}", "--out", package)
        output = serve(lab, network.host(number), "model.py", *FEW, *options).finish()
        assert "Without the address" in output
        assert pl.load(lab.folder / package).F[0, 0] == number
        assert f"at 10.77.0.{number}:600{number}" in client.output
    assert "10.77.0.9" not in client.output and "joined" not in other.output


def test_a_server_whose_address_changes_in_a_run_is_found_again(lab, network):
    host, slow = (
        network.host(1),
        ("--population", 8, "--evaluations", 120, "--no-surrogate", "--delay", 0.05),
    )
    server = serve(lab, host, "zdt1", *slow, "--out", "a")
    client = lab.start("client", "--slots", 1, "--once", prefix=network.host(2))
    client.wait_for("at 10.77.0.1:5555")
    network.move(host, 5)
    server.finish()
    assert "at 10.77.0.5:5555" in client.finish()
    assert (
        pl.load(lab.folder / "a").rows
        == pl.optimize("zdt1", population=8, evaluations=120, surrogate=False).rows
    )


def test_where_multicast_is_blocked_the_client_says_how_to_give_the_address(lab, network):
    serve(lab, network.host(1), "zdt1").wait_for("waiting for clients")
    network.filter(pc := network.host(2), "udp dport 5353 drop")
    client = lab.start("client", "--slots", 1, prefix=pc)
    client.wait_for("may block multicast (UDP port 5353). Then give its address: paretolab client")
    network.filter(pc, "accept")
    client.wait_for("Joined")


def test_who_announces_and_what_that_gives_away(lab, network):
    heard = lab.folder / "heard"
    command = [*network.host(9), sys.executable, "-c", LISTENER, "10.77.0.9"]
    with heard.open("wb") as file, subprocess.Popen(command, stdout=file) as listener:
        try:
            wait_until(heard.read_text, "the listener")
            silent = [
                serve(lab, network.host(1), "zdt1", "--bind", "127.0.0.1:5555", "--out", "a"),
                serve(lab, quiet := network.host(2), "zdt1", "--no-announce", "--out", "b"),
                serve(lab, network.host(3), "zdt1", "--out", "c", env={}),
            ]
            for server in silent:
                server.wait_for("waiting for clients")
            silent[1].terminate()
            silent[1].finish(130)
            lab.start("resume", "b", prefix=quiet, env=ANNOUNCING).wait_for("waiting for clients")
            serve(lab, network.host(4), "cantilever", "--bind", "10.77.0.4:5555", "--out", "d")
            wait_until(lambda: heard.read_text().count("10.77.0.4 ") >= 3, "the announcements")
        finally:
            listener.kill()
    packets = heard.read_text().splitlines()[1:]
    assert {packet.split()[0] for packet in packets} == {"10.77.0.4"}
    keys = derive_keys(TOKEN)
    for secret in (TOKEN, "cantilever", keys.server_public.decode(), keys.client_public.decode()):
        assert secret not in "".join(packets)


def test_only_the_token_recognises_a_name_and_no_two_are_alike():
    ours, theirs = derive_keys(TOKEN), derive_keys(TOKEN + "2")
    name, other = announcement.new_names(ours)[0], announcement.new_names(ours)[0]
    assert announcement.is_ours(name, ours) and not announcement.is_ours(name, theirs)
    assert not announcement.is_ours("é-printer._paretolab._tcp.local.", ours)
    assert not {*name.partition(".")[0].split("-")} & {*other.partition(".")[0].split("-")}


@pytest.mark.parametrize("kept", [False, True])
def test_without_an_address_it_needs_a_token_and_can_give_up(lab, network, private_home, kept):
    if kept:
        (private_home / "config/paretolab").mkdir(parents=True)
        (private_home / "config/paretolab/token").write_text(TOKEN)
    given = {"prefix": network.host(2), "env": {"PARETOLAB_TOKEN": None}}
    output = lab.run("client", "--slots", 1, "--give-up", 1, status=1 if kept else 2, **given)
    assert ("No server found for 1 s" if kept else "No token") in output
