"""A Zarr store on disk whose writes survive a power cut."""

import asyncio
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from episweep.store.files import confirm_lock, replacing, sync
from episweep.store.work import WorkFolder


class DurableStore(LocalStore):
    """Syncs each file before it replaces the old one, and leaves no draft among the chunks."""

    def __init__(self, work: WorkFolder) -> None:
        super().__init__(work.store)
        self._work = work
        self._folders: set[Path] = set()

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.put, key, value.to_bytes())

    def put(self, key: str, content: bytes) -> None:
        """A file, by its path within the store."""
        self._work.parts.stat()  # Raises if the store has been laid out anew.
        with replacing(path := self.root / key, self._work.scratch) as file:
            file.write(content)
            confirm_lock(self._work.store)
        self._folders.add(path.parent)

    def sync(self) -> None:
        """Wait until the names of the files written so far are on disk too."""
        folders, self._folders = self._folders, {*()}
        sync(folders)
