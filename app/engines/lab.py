"""Opens the server's port and words the line to paste on each PC."""

import ipaddress
import shlex
import socket

import psutil

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.engines import tokens
from paretolab.server.transport.router import Router

# Container and virtual machine bridges, which other PCs cannot reach.
VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "vethernet", "tun", "utun")


def listen(bind: str, token: str | None) -> tuple[Router, str]:
    address = Address.parse(bind)
    token = tokens.kept_token() if token is None else tokens.checked(token)
    router = Router(address, derive_keys(token))
    hosts = lan_addresses() if address.host in ("0.0.0.0", "::") else [address.host]
    line = f"paretolab client {Address(hosts[0], router.address.port)} --token {shlex.quote(token)}"
    where = "this machine only, since the address is a loopback one"
    text = f"Run this on {where if Address(hosts[0], 0).is_loopback else 'each PC'}:\n\n  {line}\n"
    if hosts[1:]:
        text += f"\nThis machine's other addresses: {', '.join(hosts[1:])}\n"
    return router, text


def lan_addresses() -> list[str]:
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
