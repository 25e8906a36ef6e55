"""Postpone Ctrl-C during work that must not be left half done."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


@contextlib.contextmanager
def postponed(
    is_harmless: Callable[[FrameType | None], bool] | None = None,
) -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the block ends, or until the block calls the yielded function.

    If `is_harmless` is given, Ctrl-C takes effect at once when the interrupted frame passes that
    test, or when it is pressed a second time.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield lambda: None
        return
    caught: list[int] = []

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
