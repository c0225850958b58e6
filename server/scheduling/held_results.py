"""Results that have come in, and may not be recorded yet."""

from collections import Counter
from collections.abc import Iterator

from paretolab.common.record import Evaluations


class HeldResults:
    """Keeps them by their PCs' names. An evaluation that is *blocked* is not handed out again."""

    def __init__(self) -> None:
        self._batches: dict[str, list[Evaluations]] = {}
        self._numbers: dict[str, set[int]] = {}
        self.blocked: dict[int, str] = {}  # each number with the PC that has answered

    def add(self, client: str, batch: Evaluations) -> None:
        """Hold these results, and block their evaluations."""
        if batch:
            numbers = batch.ids.tolist()
            self._batches.setdefault(client, []).append(batch)
            self._numbers.setdefault(client, set()).update(numbers)
            self.blocked |= dict.fromkeys(numbers, client)

    def counts(self) -> Counter[str]:
        """How many each PC has here."""
        return Counter({client: len(numbers) for client, numbers in self._numbers.items()})

    def batches(self) -> Iterator[Evaluations]:
        """Every PC's."""
        for batches in self._batches.values():
            yield from batches

    def unblock(self, client: str) -> list[int]:
        """Keep a PC's results, but let others answer too. It returns the numbers."""
        numbers = [number for number, holder in self.blocked.items() if holder == client]
        for number in numbers:
            del self.blocked[number]
        return numbers

    def take(self, client: str) -> list[Evaluations]:
        """Remove a PC's results, and return them."""
        self.unblock(client)
        self._numbers.pop(client, None)
        return self._batches.pop(client, [])
