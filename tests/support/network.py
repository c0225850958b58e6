"""A LAN of network namespaces, from which no packet can leave."""

import contextlib
import subprocess
import uuid

from support.lab import wait_until


def run_quietly(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


class Network:
    def __init__(self):
        self._stack, self._ports = contextlib.ExitStack(), 0
        self._switch = self._namespace()
        self._ip(self._switch, "link add lan type bridge mcast_snooping 0", "link set lan up")

    def _namespace(self, of_process=None):
        name = f"paretolab-{uuid.uuid4().hex[:8]}"
        making = ("attach", name, str(of_process)) if of_process else ("add", name)
        run_quietly("ip", "netns", *making)
        self._stack.callback(run_quietly, "ip", "netns", "delete", name)
        return name

    def _ip(self, namespace, *commands):
        return run_quietly("ip", "-n", namespace, "-batch", "-", input="\n".join(commands))

    def host(self, number, of_process=None):
        """The prefix for commands on a PC at 10.77.0.number: a new one, or that of a process."""
        name, port = self._namespace(of_process), f"port{self._ports}"
        self._ports += 1
        link = f"link add {port} type veth peer name eth0 netns {name}"
        self._ip(self._switch, link, f"link set {port} master lan up")
        self._ip(
            name, f"addr add 10.77.0.{number}/24 dev eth0", "link set eth0 up", "link set lo up"
        )
        # The carrier comes a moment later, and a server lists only live links.
        wait_until(lambda: "state UP" in self._ip(name, "link show eth0"), "the link")
        return ("ip", "netns", "exec", name)

    def move(self, host, number):
        self._ip(host[-1], "addr flush dev eth0", f"addr add 10.77.0.{number}/24 dev eth0")

    def filter(self, host, rule):
        """The one nftables rule for what arrives there."""
        chain = f"chain in {{ type filter hook input priority 0; {rule}; }}"
        run_quietly(
            *host, "nft", "-f", "-", input=f"flush ruleset\ntable ip faults {{\n{chain}\n}}\n"
        )

    def close(self):
        self._stack.close()
