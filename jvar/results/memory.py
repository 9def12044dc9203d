"""Refusing, before any work, a result that would not fit in memory."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def available_bytes() -> int:
    """Free memory, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return available


def size_text(size: float) -> str:
    """A number of bytes, for people."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require_memory(size: float, what: str, cure: str) -> None:
    """Refuse `what` if it would take more than nine tenths of the free memory."""
    available = available_bytes()
    if size > 0.9 * available:
        raise ValueError(
            f"{what} would take {size_text(size)} of memory, and {size_text(available)} is free; {cure}."
        )
