"""A Ctrl-C that is never lost."""

import _thread
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY_SECONDS = 0.05


@contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """Press Ctrl-C again whenever Python discards it.

    Python prints and drops an exception in a callback of the garbage collector. JAX installs one, and it is the
    first Python code to run after each collection, so it receives every Ctrl-C that was pressed during one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous, owed = sys.unraisablehook, []

    def press_again() -> None:
        time.sleep(_DELAY_SECONDS)
        if _claim(owed):
            _thread.interrupt_main()

    def hook(unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, KeyboardInterrupt):
            previous(unraisable)
        elif not owed:
            owed.append(True)
            # Raised here, it would be dropped again. `threading` takes locks that the interrupted code may hold.
            _thread.start_new_thread(press_again, ())

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous
        if _claim(owed):
            raise KeyboardInterrupt


def _claim(owed: list[bool]) -> bool:
    """Whether a Ctrl-C is owed. `pop` is atomic, so only one thread is told so."""
    try:
        return owed.pop()
    except IndexError:
        return False
