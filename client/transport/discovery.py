"""Looks on the LAN for the server that has this client's token."""

import contextlib
import itertools
import socket
import threading
from typing import TYPE_CHECKING

from paretolab.common.protocol import announcement
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import PcKeys

if TYPE_CHECKING:
    from zeroconf import ServiceStateChange, Zeroconf

# Each search starts afresh: this PC's own addresses may have changed, and a server that was
# switched off never withdraws its announcement.
SEARCH_SECONDS = 10.0


class Discovery:
    """Searches in the background until it is closed.

    An announcement proves nothing, since it can be copied. The handshake does.
    """

    def __init__(self, keys: PcKeys) -> None:
        self._keys = keys
        self._turns = itertools.count()
        self._found: dict[str, list[Address]] = {}  # by the announced name
        self._closing = threading.Event()
        threading.Thread(target=self._keep_searching, daemon=True).start()

    def next_address(self) -> Address | None:
        """One of the addresses found so far, and at each call the next."""
        found = [address for addresses in list(self._found.values()) for address in addresses]
        return found[next(self._turns) % len(found)] if found else None

    def _keep_searching(self) -> None:
        import zeroconf

        while not self._closing.is_set():
            self._found.clear()
            with contextlib.suppress(OSError, RuntimeError, zeroconf.Error):
                if hosts := announcement.lan_addresses():
                    with zeroconf.Zeroconf(interfaces=hosts) as lan:
                        self._search(lan)
                    continue
            self._closing.wait(1.0)

    def _search(self, lan: "Zeroconf") -> None:
        from zeroconf import DNSQuestionType, ServiceBrowser

        # Of several clients on one PC, only one would get an answer that is not multicast.
        everyone = DNSQuestionType.QM
        with ServiceBrowser(lan, announcement.SERVICE, [self._note], question_type=everyone):
            self._closing.wait(SEARCH_SECONDS)

    def _note(
        self, zeroconf: "Zeroconf", service_type: str, name: str, state_change: "ServiceStateChange"
    ) -> None:
        from zeroconf import ServiceInfo, ServiceStateChange

        if state_change is ServiceStateChange.Removed:
            self._found.pop(name, None)
        elif announcement.is_ours(name, self._keys):
            service = ServiceInfo(service_type, name)
            if service.request(zeroconf, timeout=3000) and service.port:
                addresses = [Address(host, service.port) for host in service.parsed_addresses()]
                # If none answers, trying one leads to the advice about firewalls.
                self._found[name] = [*filter(speaks_zeromq, addresses)] or addresses[:1]

    def close(self) -> None:
        """Stop searching."""
        self._closing.set()


def speaks_zeromq(address: Address) -> bool:
    """Whether a ZeroMQ socket answers at the address."""
    try:
        with socket.create_connection((address.host, address.port), 1) as plain:
            return plain.recv(1) == b"\xff"
    except OSError:
        return False
