"""Opens a server's port to the LAN, announces it, and words the line to paste on each PC."""

import os
import socket

from paretolab.common.protocol import release
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.announcement import EVERY_INTERFACE, lan_addresses, reachable_at
from paretolab.common.protocol.keys import Keys, derive_keys
from paretolab.common.util import platform
from paretolab.engines import tokens
from paretolab.server.transport.announcer import Announcer
from paretolab.server.transport.sessions import PortEngine

NO_ANNOUNCE = "PARETOLAB_NO_ANNOUNCE"


class LanServer(PortEngine):
    """The engine of `server`, which serves one run to the PCs that join."""

    serves_a_lab = True

    def __init__(self, bind: str, token: str | None, announce: bool = True) -> None:
        address = Address.parse(bind)
        keys = derive_keys(tokens.chosen(token))
        super().__init__(address, keys)
        self._advertisement = Advertisement(
            self.address, keys, tokens.may_be_shown(token), announce
        )

    def invitation(self) -> str:
        """What to run on each PC."""
        return self._advertisement.invitation()

    def close(self) -> None:
        """Close the port, and withdraw the announcement."""
        super().close()
        self._advertisement.close()


class Advertisement:
    """How PCs learn of an open port: by an announcement, and by a line to paste."""

    def __init__(self, bound: Address, keys: Keys, shows_token: bool, announce: bool) -> None:
        self._bound = bound
        self._shown_token = keys.as_token() if shows_token else None
        self._announcer: Announcer | None = None
        release.own_release()  # now, before an upgrade can change the files
        if announce and not os.environ.get(NO_ANNOUNCE):
            self._announce(keys)

    def _announce(self, keys: Keys) -> None:
        bound = self._bound
        if bound.host in EVERY_INTERFACE:
            self._announcer = Announcer(lan_addresses, bound.port, keys)
        elif not bound.is_ipv6 and (host := socket.gethostbyname(bound.host)) in lan_addresses():
            self._announcer = Announcer(lambda: [host], bound.port, keys)

    def invitation(self) -> str:
        """What to run on each PC."""
        first, *others = reachable_at(self._bound)
        where = "each PC"
        if first.is_loopback:
            where = "this machine only, since the address is a loopback one"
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
        """Withdraw the announcement."""
        if self._announcer:
            self._announcer.close()
