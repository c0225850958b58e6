"""Shows the user's callback the result so far."""

from collections.abc import Callable
from dataclasses import dataclass

from paretolab.result import Result
from paretolab.server.interrupts import Interrupts

Callback = Callable[[Result], object]


@dataclass
class AfterRound:
    """An error in the callback interrupts the run, and is raised once everything is saved."""

    callback: Callback
    result_so_far: Callable[[], Result]
    interrupts: Interrupts
    error: BaseException | None = None

    def __call__(self) -> bool:
        if self.error:
            return False
        result = self.result_so_far()
        try:
            return bool(self.callback(result))
        except BaseException as error:
            self.error, self.interrupts.requested = error, True
            return False
