import gc
import signal
import sys
import threading

import pytest

from jvar.sampling import interrupts
from jvar.sampling.chains import sampling_context


@pytest.fixture
def collect_with_ctrl_c():
    """Collects garbage, with Ctrl-C pressed in a callback of the collector, such as JAX's."""

    def press(*_):
        gc.callbacks.remove(press)
        signal.raise_signal(signal.SIGINT)

    def collect():
        gc.callbacks.append(press)
        gc.collect(0)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield collect
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_during_a_collection_stops_the_work(collect_with_ctrl_c):
    hook, finished = sys.unraisablehook, False
    with pytest.raises(KeyboardInterrupt), sampling_context():
        collect_with_ctrl_c()
        for _ in range(6000):
            threading.Event().wait(0.01)
        finished = True
    assert not finished
    assert sys.unraisablehook is hook


def test_ctrl_c_during_the_last_collection_is_raised_at_the_end(collect_with_ctrl_c, monkeypatch):
    monkeypatch.setattr(interrupts._thread, "start_new_thread", lambda *_: None)
    with pytest.raises(KeyboardInterrupt), sampling_context():
        collect_with_ctrl_c()


def test_other_dropped_errors_are_reported_as_before(monkeypatch):
    class Faulty:
        def __del__(self):
            raise ZeroDivisionError

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", lambda dropped: reported.append(dropped.exc_type))
    with sampling_context():
        Faulty()
    assert reported == [ZeroDivisionError]
