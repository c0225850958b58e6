"""Announces a server on the LAN, and again whenever its addresses change."""

import contextlib
import threading
from collections.abc import Callable

from paretolab.common.protocol import announcement
from paretolab.common.protocol.keys import Keys

CHECK_SECONDS = 2.0


class Announcer:
    """Announces from a thread of its own, until it is closed."""

    def __init__(self, hosts: Callable[[], list[str]], port: int, keys: Keys) -> None:
        self._hosts = hosts
        self._port = port
        self._keys = keys
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_announcing, daemon=True)
        self._thread.start()

    def _keep_announcing(self) -> None:
        import zeroconf

        while not self._closing.is_set():
            # An interface may go at any moment. Clients that have the address are not affected.
            with contextlib.suppress(OSError, RuntimeError, zeroconf.Error):
                if hosts := self._hosts():
                    self._announce(hosts)
                    continue
            self._closing.wait(CHECK_SECONDS)

    def _announce(self, hosts: list[str]) -> None:
        """Announce these addresses until they change."""
        from zeroconf import ServiceInfo, Zeroconf

        with Zeroconf(interfaces=hosts) as responder:
            for name in announcement.new_names(self._keys):
                found_at = ServiceInfo(
                    announcement.SERVICE, name, self._port, parsed_addresses=hosts
                )
                # A random name needs no probing for conflicts.
                responder.register_service(found_at, cooperating_responders=True)
            while not self._closing.wait(CHECK_SECONDS) and self._hosts() == hosts:
                pass

    def close(self) -> None:
        """Stop announcing."""
        self._closing.set()
        self._thread.join()
