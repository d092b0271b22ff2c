"""Locks between processes. The system releases them when their holder dies."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path
from typing import Self

_LABEL_BYTES = 64


class FileLock:
    def __init__(self, path: Path) -> None:
        self._descriptor: int | None = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)

    def take(self, *, shared: bool = False, wait: bool = False) -> bool:
        """Take the lock, or change the kind that is held. False if another holder forbids it."""
        assert self._descriptor is not None
        kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(self._descriptor, kind if wait else kind | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    @property
    def label(self) -> str:
        """What the holder is doing, for whoever has to wait."""
        assert self._descriptor is not None
        return os.pread(self._descriptor, _LABEL_BYTES, 0).decode(errors="replace").strip()

    @label.setter
    def label(self, text: str) -> None:
        assert self._descriptor is not None
        with suppress(OSError):  # A full disk is reported by what needs the room.
            os.pwrite(self._descriptor, text.encode().ljust(_LABEL_BYTES), 0)

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
