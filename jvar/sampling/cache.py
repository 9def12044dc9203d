"""The folder in which compiled programs are kept between runs.

An entry is one file, which appears whole or not at all, so processes need no lock. Nothing here raises an error for
the folder's sake: without it, jvar compiles.
"""

import contextlib
import hashlib
import math
import os
import tempfile
import warnings
import zlib
from pathlib import Path

import jax
import platformdirs

_MEGABYTES = 500
_PREFIX = "jvar-"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def is_on() -> bool:
    """Whether the user allows a cache. JAX's own switch counts too."""
    return _limit() > 0 and jax.config.values["jax_enable_compilation_cache"]


def read(key: str) -> bytes | None:
    """An entry, or None if it is absent or damaged."""
    try:
        if not (is_on() and _is_private(folder := _folder())):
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
    return zlib.decompress(packed)


def write(key: str, content: bytes) -> None:
    """Add or replace an entry, and drop those that were used longest ago until the folder is within its limit."""
    if not is_on():
        return
    folder, packed = _folder(), zlib.compress(content, 1)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            return
        if _CHECKSUM_BYTES + len(packed) <= _limit():
            _replace(folder / (_PREFIX + key), _checksum(key, packed) + packed)
        _trim(folder)


def _replace(path: Path, content: bytes) -> None:
    # What a killed process leaves has the prefix of an entry, and so is dropped in its turn.
    handle, name = tempfile.mkstemp(prefix=_PREFIX, suffix=".part", dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(content)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.glob(_PREFIX + "*"):
        # Another process may be trimming too.
        with contextlib.suppress(OSError):
            entries.append(((status := path.stat()).st_mtime, status.st_size, path))
    room = _limit()
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def _folder() -> Path:
    chosen = os.environ.get("JVAR_CACHE_DIR")
    return Path(os.path.expanduser(chosen or platformdirs.user_cache_dir("jvar")), "programs")


def _limit() -> float:
    text = os.environ.get("JVAR_CACHE_MB") or str(_MEGABYTES)
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text) * 1e6
    raise ValueError(
        f"The environment variable JVAR_CACHE_MB is {text!r}; set it to the megabytes that compiled samplers "
        "may take on disk, or to 0 to keep none."
    )


def _is_private(folder: Path) -> bool:
    """Entries are run as code, so nobody else may be able to write them."""
    if _is_ours_alone(folder.stat()):
        return True
    if os.access(folder, os.W_OK):
        warnings.warn(
            f"Compiled samplers are not kept in {folder}, because another user could change them. Delete that "
            "folder, or set the environment variable JVAR_CACHE_DIR to one of your own.",
            stacklevel=1,
        )
    return False


def _is_ours_alone(status: os.stat_result) -> bool:
    # Windows has no such bits, and keeps the folders of a user's profile private.
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()
