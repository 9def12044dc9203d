"""Writing a folder safely: one writer at a time, never half of one, and in spite of Ctrl-C."""

import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

StorePath = str | os.PathLike[str]


def local_path(path: StorePath) -> Path:
    """What the user gave as a store's place. A URL would otherwise become a local folder of an odd name."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "://" in str(path):
        raise ValueError(f"A store is a folder on a disk, not {path!r}; give a path such as 'run.zarr'.")
    return Path(path).expanduser()


def is_taken(path: Path) -> bool:
    """Whether `path` is anything but absent or an empty folder."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the right to write `path`. The system releases the lock if the process dies."""
    path = path.resolve()
    lock = filelock.FileLock(path.with_name(path.name + ".lock"), timeout=0)
    with writing(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"{path} is in use by another process; wait for that to end, or choose another path."
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror or error}. Whatever it held before is intact. Free some "
            "space or check the permissions, and repeat the call.",
        ) from error


@contextmanager
def building(path: Path) -> Iterator[Path]:
    """A place to build a folder, which then takes the place of `path`. Needs `exclusive`."""
    path = path.resolve()
    # The name is fixed, so that the next attempt clears what a killed one left.
    scratch = path.with_name(f".{path.name}.jvar-draft")
    new, old = scratch / "new", scratch / "old"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        yield new
        if path.exists():
            path.rename(old)
        new.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C. Zarr writes from a thread of its own, which would carry on after the lock was released."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    received = []
    previous = signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if received:
            signal.raise_signal(signal.SIGINT)
