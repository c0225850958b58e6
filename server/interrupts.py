"""Turns Ctrl-C and SIGTERM into a request, so that they never strike in the middle of a change."""

import signal
import threading
from typing import Any, Self


class Interrupts:
    """While its block lasts, a signal sets `requested`."""

    def __init__(self) -> None:
        self.requested = False
        self.break_in = False  # set while it is safe to raise KeyboardInterrupt at once
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._before[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: object) -> None:
        self.requested = True
        if self.break_in:
            self.break_in = False
            raise KeyboardInterrupt
