"""Files that are replaced whole, and that survive a power cut."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

Result = TypeVar("Result")

_WINDOWS = os.name == "nt"
_PAUSES = 0.001, 0.01, 0.05, 0.2, 0.5, 1.0, 2.0, 4.0

# Some file systems cannot force a write, and Windows does not open a folder.
_CANNOT_FORCE = errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EBADF, errno.EACCES


@contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of `path` once it is on the disk.

    Until `force_folder` has been called for its folder, a power cut may bring the old file back.
    """
    draft = draft or path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            with _where_possible():
                os.fsync(file.fileno())
        patiently(lambda: os.replace(draft, path))
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def force_folder(folder: Path) -> None:
    """Force the names in a folder to the disk."""
    with _where_possible():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def patiently(action: Callable[[], Result]) -> Result:
    """Repeat for some seconds what Windows refuses while a reader or a virus scanner has the file open."""
    for pause in _PAUSES if _WINDOWS else ():
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


@contextmanager
def _where_possible() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _CANNOT_FORCE:
            raise
