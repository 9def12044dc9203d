"""Refusing, before any work, a result that would not fit in memory."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """Free memory, within the limits of a container or a cluster's job if there are any."""
    available = psutil.virtual_memory().available
    for limit, held in _limits():
        available = min(available, limit - max(held, psutil.Process().memory_info().rss))
    return max(available, 0)


def _limits() -> Iterator[tuple[int, int]]:
    """Each limit on this process's control groups, and the memory that the group's processes hold.

    A limit binds all groups below it. Slurm sets one on the job, and runs the process some levels down.
    """
    lines = [line.split(":", 2) for line in _text(_MEMBERSHIP).splitlines()]
    groups = {controller: group for _, controllers, group in lines for controller in controllers.split(",")}
    # Version 2 has one tree, whose controller has no name. Version 1 has a tree for each controller.
    for controller, file, counter in (
        ("", "memory.max", "anon"),
        ("memory", "memory.limit_in_bytes", "total_rss"),
    ):
        group = PurePosixPath(groups.get(controller, "").lstrip("/"))
        for folder in (_CGROUPS / controller / level for level in (group, *group.parents)):
            if (limit := _text(folder / file).strip()).isdigit():
                # The group's total use would include the cache of files, which gives way when memory is needed.
                words = _text(folder / "memory.stat").split()
                yield int(limit), int(dict(zip(words[::2], words[1::2], strict=False)).get(counter, 0))


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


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


def require_room_for(name: str, shape: tuple[int, ...], cure: str) -> None:
    """`require_memory` for the array that an analysis returns."""
    require_memory(8 * math.prod(shape), f"The result, {name} of shape {shape},", cure)
