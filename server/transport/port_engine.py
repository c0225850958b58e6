"""The engine of a server that has a port of its own."""

from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys
from paretolab.server.transport.port import Port
from paretolab.server.transport.sessions import Sessions


class PortEngine(Sessions):
    """Serves the clients that connect to this address."""

    def __init__(self, address: Address, keys: Keys) -> None:
        self._port = Port(address, keys)
        super().__init__(self._port)
        self.address = self._port.address

    def close(self) -> None:
        """Close the port, once the clients have heard that the run is over."""
        self._port.close(linger_seconds=1.0 if self._finished else 0.0)
