"""The folder in which compiled programs are kept between runs.

An entry is one file, which appears whole or not at all, so processes need no lock. Nothing here raises an error for
the folder's sake: without it, jvar compiles.
"""

import contextlib
import functools
import hashlib
import math
import os
import re
import tempfile
import warnings
import zlib
from pathlib import Path

import jax
import platformdirs

_MEGABYTES = 500
_PREFIX = "jvar-"
# The user chooses the folder, and may have other files there. Only entries and halves of them are ever deleted.
_OWN_NAME = re.compile(_PREFIX + r"([0-9a-f]{64}|\w{8}\.part)")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def is_on() -> bool:
    """Whether the user allows a cache. JAX's own switch counts too."""
    return _limit() > 0 and jax.config.values["jax_enable_compilation_cache"]


def check_limit() -> None:
    """Refuse a bad `JVAR_CACHE_MB` now, where a later refusal would be taken for the failure of a model."""
    _limit()


def read(key: str) -> bytes | None:
    """An entry, or None if it is absent or damaged. A key is a SHA-256 digest in hexadecimal."""
    try:
        if not (is_on() and _is_ours_alone((folder := _folder()).stat())):
            return None
        with open(path := folder / (_PREFIX + key), "rb") as file:
            if not _is_ours_alone(os.fstat(file.fileno())):
                return None
            checksum, packed = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(key, packed):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
        _trim_once(folder, _limit())
    return zlib.decompress(packed)


def write(key: str, content: bytes) -> None:
    """Add or replace an entry, and drop those that were used longest ago until the folder is within its limit."""
    if not is_on():
        return
    folder, packed = _folder(), zlib.compress(content, 1)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_ours_alone(folder.stat()):
            # Where the home folder is read-only and another's, there is nothing for the user to mend.
            if _chosen_folder() or os.access(folder, os.W_OK):
                _warn(folder, "another user could change them", "a new folder of your own")
            return
        if _CHECKSUM_BYTES + len(packed) <= _limit():
            _replace(folder / (_PREFIX + key), _checksum(key, packed) + packed)
        _trim(folder, _limit())
    except OSError as error:
        if _chosen_folder():
            _warn(folder, f"it cannot be written ({error.strerror})", "a folder that can")


def _warn(folder: Path, cause: str, cure: str) -> None:
    warnings.warn(
        f"Compiled samplers are not kept in {folder}, because {cause}. The results are the same, but each run "
        f"compiles again. Set the environment variable JVAR_CACHE_DIR to {cure}, or JVAR_CACHE_MB to 0 to keep none.",
        stacklevel=1,
    )


def _replace(path: Path, content: bytes) -> None:
    # What a killed process leaves is named as `_OWN_NAME` expects, and so is dropped in its turn.
    handle, name = tempfile.mkstemp(prefix=_PREFIX, suffix=".part", dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(content)
        # Another writer may have trimmed the part away, which is no fault of the folder's.
        with contextlib.suppress(FileNotFoundError):
            os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


@functools.cache
def _trim_once(folder: Path, room: float) -> None:
    """A limit that was lowered must take effect also in a process that adds nothing."""
    _trim(folder, room)


def _trim(folder: Path, room: float) -> None:
    entries = []
    for path in folder.iterdir():
        if not _OWN_NAME.fullmatch(path.name):
            continue
        # Another process may be trimming too.
        with contextlib.suppress(OSError):
            entries.append(((status := path.stat()).st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def _chosen_folder() -> str | None:
    return os.environ.get("JVAR_CACHE_DIR")


def _folder() -> Path:
    return Path(os.path.expanduser(_chosen_folder() or platformdirs.user_cache_dir("jvar")), "programs")


def _limit() -> float:
    text = os.environ.get("JVAR_CACHE_MB") or str(_MEGABYTES)
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text) * 1e6
    raise ValueError(
        f"The environment variable JVAR_CACHE_MB is {text!r}; set it to the megabytes that compiled samplers "
        f"may take on disk, as a plain number such as {_MEGABYTES}, or to 0 to keep none."
    )


def _is_ours_alone(status: os.stat_result) -> bool:
    """Entries are run as code, so nobody else may be able to write them."""
    # Windows has no such bits, and keeps the folders of a user's profile private.
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()
