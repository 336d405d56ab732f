"""A language model or a dictionary on disk, whose content a warm start needs only as a key to the cache."""

from functools import cached_property
from pathlib import Path

from ..common import cache
from ..common.errors import blaming
from ..common.files import PathLike, read_bytes


class SourceFile:
    def __init__(self, path: PathLike, *, is_installed: bool) -> None:
        """A user's file is read at once, since it may be a pipe, or be gone later."""
        self._path = path
        with blaming(path):
            self.digest = cache.installed_digest(Path(path)) if is_installed else cache.digest(self.content)

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self._path)
