"""Opens the server's port and words the line to paste on each PC."""

import ipaddress
import socket
from contextlib import AbstractContextManager, closing, nullcontext

import psutil

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.util import platform
from paretolab.engines import tokens
from paretolab.server.transport.router import Router

# Container and virtual machine bridges, which other PCs cannot reach.
VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "vethernet", "tun", "utun")


class LabServer(Router):
    serves_a_lab = True

    def __init__(self, address: Address, token: str) -> None:
        super().__init__(address, derive_keys(token))
        self.addresses = reachable_at(self.address)
        self.join_command = f"paretolab client {self.addresses[0]} --token {platform.quote(token)}"


def open_lab(bind: str | None, token: str | None) -> AbstractContextManager[LabServer | None]:
    if not bind:
        return nullcontext()
    address = Address.parse(bind)
    secret = tokens.kept_token() if token is None else tokens.checked(token)
    return closing(LabServer(address, secret))


def reachable_at(bound: Address) -> list[Address]:
    hosts = _lan_addresses() if bound.host in ("0.0.0.0", "::") else [bound.host]
    return [Address(host, bound.port) for host in hosts]


def _lan_addresses() -> list[str]:
    """This machine's IPv4 addresses, the likeliest to be the lab's first."""
    stats = psutil.net_if_stats()
    found = [
        (ipaddress.ip_address(entry.address), name.lower().startswith(VIRTUAL))
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET and (name not in stats or stats[name].isup)
    ]
    found.sort(key=lambda each: (each[1], each[0].is_link_local, not each[0].is_private))
    return [str(address) for address, _ in found if not address.is_loopback] or ["127.0.0.1"]
