"""How far the decoding of an upload has come, for a client that named it and asks while it waits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class UploadProgress:
    """In seconds of audio. The duration is 0 until the whole file has been read once."""

    decoded: float = 0.0
    duration: float = 0.0


class NamedUploads:
    def __init__(self) -> None:
        self._progress: dict[str, UploadProgress] = {}

    def get(self, name: str) -> UploadProgress | None:
        return self._progress.get(name)

    @contextmanager
    def following(self, name: str) -> Iterator[UploadProgress]:
        """An empty name, or one that is in use, is not listed."""
        progress = UploadProgress()
        if name:
            self._progress.setdefault(name, progress)
        try:
            yield progress
        finally:
            if self.get(name) is progress:
                del self._progress[name]
