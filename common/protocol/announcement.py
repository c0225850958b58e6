"""The name under which a server announces itself on the LAN (mDNS).

It is a random number with a signature. So only a holder of the token can tell whose server it is,
and it says nothing of the problem or the machine.
"""

import hmac
import ipaddress
import secrets
import socket

import psutil

from paretolab.common.protocol.keys import Keys

SERVICE = "_paretolab._tcp.local."
# Container and virtual machine bridges, which other PCs cannot reach.
VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "vethernet", "tun", "utun")


def new_name(keys: Keys) -> str:
    return _signed(secrets.token_hex(8), keys)


def is_ours(name: str, keys: Keys) -> bool:
    return hmac.compare_digest(name.encode(), _signed(name.partition("-")[0], keys).encode())


def _signed(nonce: str, keys: Keys) -> str:
    signature = hmac.digest(keys.server_secret, f"announce {nonce}".encode(), "sha256")
    return f"{nonce}-{signature[:12].hex()}.{SERVICE}"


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
