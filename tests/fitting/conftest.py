import signal

import pytest


@pytest.fixture
def ctrl_c():
    """A function that presses Ctrl-C, also where the tests were started with that signal ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)
