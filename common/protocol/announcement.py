"""The name under which a server announces itself on the LAN (mDNS).

It is a random number with a signature. So only a holder of the token can tell whose server it is,
and it says nothing of the problem or the machine.
"""

import hmac
import ipaddress
import secrets
import socket

import psutil

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys, PcKeys

SERVICE = "_paretolab._tcp.local."
EVERY_INTERFACE = ("0.0.0.0", "::")
# Container and virtual machine bridges, which other PCs cannot reach.
VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "vethernet", "tun", "utun")


def new_names(keys: Keys) -> list[str]:
    """The names to announce: one for any PC, and one by which PCs of 1.1 find the server."""
    return [_signed(secrets.token_hex(8), key) for key in (keys.client_secret, keys.server_secret)]


def is_ours(name: str, keys: PcKeys) -> bool:
    """Whether a holder of this token made the name."""
    expected = _signed(name.partition("-")[0], keys.client_secret)
    return hmac.compare_digest(name.encode(), expected.encode())


def _signed(nonce: str, key: bytes) -> str:
    signature = hmac.digest(key, f"announce {nonce}".encode(), "sha256")
    return f"{nonce}-{signature[:12].hex()}.{SERVICE}"


def reachable_at(bound: Address) -> list[Address]:
    """The addresses by which others reach a port, the likeliest first."""
    if bound.host not in EVERY_INTERFACE:
        return [bound]
    hosts = lan_addresses() or ["127.0.0.1"]
    return [Address(host, bound.port) for host in hosts]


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
    return [str(address) for address, _ in found if not address.is_loopback]
