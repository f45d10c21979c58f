"""Batches that wait for the database: in files beside it if the disk allows, else in memory."""

import collections
import contextlib
import os
from pathlib import Path

from pvedge.edge.store.backup import sync_directory

MAX_MEMORY_BYTES = 32_000_000


class Backlog:
    """`add` may be called from one thread while another calls the rest."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._in_memory: collections.deque[tuple[str, bytes]] = collections.deque()
        self._on_disk = collections.deque(sorted(path.stem for path in directory.glob("*.batch")))
        self._number = int(self._on_disk[-1][:12]) if self._on_disk else 0
        self._added_bytes = self._removed_bytes = 0  # one for each thread to write

    def __len__(self) -> int:
        return len(self._on_disk) + len(self._in_memory)

    @property
    def in_memory(self) -> int:
        return len(self._in_memory)

    def add(self, encoded: bytes) -> bool:
        """False if there is no room."""
        if self._added_bytes - self._removed_bytes + len(encoded) > MAX_MEMORY_BYTES:
            return False
        self._number += 1
        self._added_bytes += len(encoded)
        self._in_memory.append((f"{self._number:012}-{os.urandom(6).hex()}", encoded))
        return True

    def oldest(self) -> tuple[str, bytes]:
        """Its name, which no other batch ever has, and its bytes: none if they cannot be read."""
        if not self._on_disk:
            return self._in_memory[0]
        try:
            return self._on_disk[0], self._path(self._on_disk[0]).read_bytes()
        except OSError:
            return self._on_disk[0], b""

    def remove_oldest(self, *, is_damaged: bool = False) -> None:
        if not self._on_disk:
            self._removed_bytes += len(self._in_memory.popleft()[1])
            return
        path = self._path(self._on_disk[0])
        with contextlib.suppress(FileNotFoundError):
            if is_damaged:
                path.rename(path.with_suffix(".damaged"))
            else:
                path.unlink()
            sync_directory(self._directory)
        self._on_disk.popleft()

    def spill(self) -> None:
        """Move what is in memory to files, as far as the disk allows."""
        draft = self._directory / "draft"
        try:
            while self._in_memory:
                name, encoded = self._in_memory[0]
                self._directory.mkdir(exist_ok=True)
                with draft.open("wb") as file:
                    file.write(encoded)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path(name))
                self._on_disk.append(name)
                self._removed_bytes += len(self._in_memory.popleft()[1])
                sync_directory(self._directory)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _path(self, name: str) -> Path:
        return self._directory / f"{name}.batch"
