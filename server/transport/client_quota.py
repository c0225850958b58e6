"""Limits how many clients a lab's run gets to know, since it remembers and stores each of them."""

from collections import Counter

from paretolab.common import caps
from paretolab.common.protocol.messages import Hello

FROM_ONE_ADDRESS = 2 * caps.CLIENTS
FROM_ALL_ADDRESSES = 20 * caps.CLIENTS
TOO_MANY_CLIENTS = (
    f"A run takes {FROM_ONE_ADDRESS:,} different clients from one address, and "
    f"{FROM_ALL_ADDRESSES:,} in all. One of the lab's runs has had that many. See whether a client "
    "keeps being started again. The count begins anew when that run is cancelled and continued."
)


class ClientQuota:
    """A client that is started again, or takes another name, counts as one more."""

    def __init__(self) -> None:
        self._known: set[int] = set()
        self._counts: Counter[str] = Counter()  # by the addresses

    def admits(self, address: str, hello: Hello) -> bool:
        """Whether the run knows this client or has room for it, which it then takes."""
        client = hash((hello.client, hello.name))
        if client in self._known:
            return True
        if self._counts[address] >= FROM_ONE_ADDRESS or len(self._known) >= FROM_ALL_ADDRESSES:
            return False
        self._known.add(client)
        self._counts[address] += 1
        return True
