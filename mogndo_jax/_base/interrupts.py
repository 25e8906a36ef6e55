"""Put Ctrl-C off while it would tear something."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


@contextlib.contextmanager
def postponed(
    is_harmless: Callable[[FrameType | None], bool] | None = None,
) -> Iterator[Callable[[], None]]:
    """Ctrl-C takes effect when the block ends, or earlier when it calls the function that it gets.

    If there is a test `is_harmless`, it does so at once in a frame that passes, or if it is the
    second.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield lambda: None
        return
    caught: list[Any] = []

    def deliver() -> None:
        if caught:
            caught.clear()
            handler(signal.SIGINT, None)

    def catch(number: int, frame: FrameType | None) -> None:
        caught.append(number)
        if is_harmless and (len(caught) > 1 or is_harmless(frame)):
            deliver()

    signal.signal(signal.SIGINT, catch)
    try:
        yield deliver
    finally:
        if signal.getsignal(signal.SIGINT) is catch:  # the user's function may have set its own
            signal.signal(signal.SIGINT, handler)
    deliver()
