"""Zarr's access to a store's files. Importing this imports Zarr, which is slow."""

import asyncio
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

from jvar.results.durable import force_folder, patiently, replacing


class ZarrFolder(LocalStore):
    """A local store that forces its files to the disk, and waits for one that is open elsewhere.

    Zarr's own does not force them. A chunk that is rewritten to add draws could then lose its committed ones.
    """

    def __init__(self, root: Path | str, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._changed: set[Path] = set()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        def read() -> Any:
            return self.get_sync(key, prototype=prototype, byte_range=byte_range)

        return await asyncio.to_thread(patiently, read)

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    def set_sync(self, key: str, value: Any) -> None:
        self._check_writable()
        path = self.root / key
        is_new = not path.exists()
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(value.as_buffer_like())
        self._changed.update([self.root / up for up in Path(key).parents] if is_new else [path.parent])

    def force(self) -> None:
        """Make every write so far survive a power cut."""
        for folder in sorted(self._changed, reverse=True):
            force_folder(folder)
        self._changed.clear()
