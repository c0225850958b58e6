"""Opens the server's port, announces it, and words the line to paste on each PC."""

import os
import socket

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.announcement import lan_addresses
from paretolab.common.protocol.keys import Keys, derive_keys
from paretolab.common.util import platform
from paretolab.engines import tokens
from paretolab.server.transport.announcer import Announcer
from paretolab.server.transport.router import Router

NO_ANNOUNCE = "PARETOLAB_NO_ANNOUNCE"
EVERY_INTERFACE = ("0.0.0.0", "::")


class LabServer(Router):
    serves_a_lab = True

    def __init__(self, bind: str, token: str | None, announce: bool = True) -> None:
        address = Address.parse(bind)
        token = (os.environ.get("PARETOLAB_TOKEN") or None) if token is None else token
        secret = tokens.kept_token() if token is None else tokens.checked(token)
        # Whoever names a file for it runs a service, whose log others may read.
        self._shown_token = None if token is None and tokens.named_file() else secret
        super().__init__(address, keys := derive_keys(secret))
        self._announcer: Announcer | None = None
        if announce and not os.environ.get(NO_ANNOUNCE):
            self._announce(keys)

    def _announce(self, keys: Keys) -> None:
        bound = self.address
        if bound.host in EVERY_INTERFACE:
            self._announcer = Announcer(lan_addresses, bound.port, keys)
        elif not bound.is_ipv6 and (host := socket.gethostbyname(bound.host)) in lan_addresses():
            self._announcer = Announcer(lambda: [host], bound.port, keys)

    def invitation(self) -> str:
        first, *others = reachable_at(self.address)
        where = "this machine only, since the address is a loopback one"
        where = where if first.is_loopback else "each PC"
        command = f"paretolab client {first}"
        if self._shown_token:
            command += f" --token {platform.quote(self._shown_token)}"
        else:
            where += f", with the token in {tokens.named_file()}"
        text = f"Run this on {where}:\n\n  {command}\n"
        if self._announcer and not first.is_loopback:
            text += "\nWithout the address, a PC finds this server and later ones by itself.\n"
        if others:
            text += f"\nThis machine's other addresses: {', '.join(each.host for each in others)}\n"
        return text

    def close(self) -> None:
        super().close()
        if self._announcer:
            self._announcer.close()


def reachable_at(bound: Address) -> list[Address]:
    hosts = (lan_addresses() or ["127.0.0.1"]) if bound.host in EVERY_INTERFACE else [bound.host]
    return [Address(host, bound.port) for host in hosts]
