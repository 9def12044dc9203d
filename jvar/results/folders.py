"""Writing a folder safely: one writer at a time, never half of one, and in spite of Ctrl-C."""

import errno
import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from jvar.results.durable import force_folder, patiently

StorePath = str | os.PathLike[str]

_CURES: dict[int | None, str] = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Free some space"),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EROFS),
        "Check the permissions, close any program that has its files open",
    ),
    **dict.fromkeys(
        (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP),
        "This disk does not lock files, which keeps two runs from writing one store. Choose a path on another "
        "disk, or have locking turned on for this one",
    ),
}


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
    """Hold the right to write `path`.

    The system releases the lock if the process dies. On a disk without `flock` the lock is the file's existence,
    and only a process on the same machine can tell that its holder is dead.
    """
    path = path.resolve()
    file = path.with_name(path.name + ".lock")
    lock = filelock.FileLock(file, timeout=0)
    with writing(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"{path} is in use by another process; wait for that to end, or choose another path. If you are "
                f"sure that none is writing it, as when a job was killed on another machine, delete {file}."
            ) from None
    try:
        finish_replacement(path)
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
            f"Could not write {path}: {error.strerror or error}. Whatever it held before is intact. "
            f"{_CURES.get(error.errno, 'Check the path and its disk')}, and repeat the call.",
        ) from error


@contextmanager
def building(path: Path) -> Iterator[Path]:
    """A place to build a folder, which then takes the place of `path`. Needs `exclusive`."""
    path = path.resolve()
    new, old = _drafts(path)
    shutil.rmtree(new.parent, ignore_errors=True)
    new.parent.mkdir()
    try:
        yield new
        force_folder(new.parent)
        with uninterrupted():
            _replace_folder(path, new, old)
    finally:
        # If neither folder could be put at `path`, these are the only copies.
        if path.exists() or not old.exists():
            shutil.rmtree(new.parent, ignore_errors=True)


def finish_replacement(path: Path) -> None:
    """Put a finished folder in its place, if `building` was killed when it had just moved the old one away.

    This needs no lock: if that process is alive, it is about to do the same.
    """
    new, old = _drafts(path)
    if old.exists() and new.exists() and not path.exists():
        with writing(path), suppress(FileNotFoundError):
            patiently(lambda: new.rename(path))


def _drafts(path: Path) -> tuple[Path, Path]:
    # The names are fixed, so that the next attempt finds what a killed one left.
    scratch = path.parent / f".{path.name}.jvar-draft"
    return scratch / "new", scratch / "old"


def _replace_folder(path: Path, new: Path, old: Path) -> None:
    if path.exists():
        patiently(lambda: path.rename(old))
    try:
        patiently(lambda: new.rename(path))
    except OSError:
        if old.exists() and not path.exists():
            patiently(lambda: old.rename(path))
            raise
        # Unless a reader has finished the replacement.
        if new.exists() or not path.exists():
            raise
    force_folder(path.parent)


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
