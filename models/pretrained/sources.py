"""Where a pretrained model comes from, and where its converted parts are kept in the cache."""

import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ...common import cache
from ...common.arrays import Array, aligned_copy
from ...common.errors import blaming, log, require
from ...common.files import PathLike
from ...common.progress import Progress
from .config import FindFile, read_json
from .hub import HubFiles
from .names import HUB_PREFIX

_SECONDS_BETWEEN_REPORTS = 3
_MODEL_SUFFIXES = (".json", ".safetensors")


class Source:
    """A model on the hub or in a folder, for the `converters` that make its parts. A change to them outdates it."""

    def __init__(self, name: str, converters: Sequence[ModuleType], progress: Progress) -> None:
        self.name, self._progress = name, progress
        self.parts: list[dict[str, Array]] = []
        self._files: dict[str, Path] | None = None
        content: object = name
        if not name.startswith(HUB_PREFIX):
            folder = Path(name).resolve()
            require(folder.is_dir(), "no such folder; for a model on the hub, write hf:OWNER/NAME")
            self.name, self._files = (
                str(folder),
                {path.name: path for path in sorted(folder.iterdir()) if path.is_file()},
            )
            content = [_fingerprint(path) for path in self._files.values() if path.suffix in _MODEL_SUFFIXES]
        code = [cache.source_digest(str(module.__file__)) for module in converters]
        self._key = cache.digest("pretrained parts", code, content)

    def files(self) -> FindFile:
        """This may reach the network."""
        return HubFiles(self.name.removeprefix(HUB_PREFIX), self._progress) if self._files is None else self._files.get

    def fetch(self) -> tuple[Any, list[dict[str, Array]]] | None:
        """What `complete` gave, if all of it is still in the cache."""
        if (entry := cache.fetch(self._key)) is None:
            return None
        description, count = json.loads(entry["description"].tobytes())
        parts = [part for number in range(count) if (part := cache.fetch(cache.digest(self._key, number)))]
        return (description, parts) if len(parts) == count else None

    def add(self, part: dict[str, Array], count: int) -> None:
        """One of `count` parts. Each is an entry of its own, so that converting never holds much more than one."""
        key = cache.digest(self._key, len(self.parts))
        cache.store(key, part)
        self.parts.append(cache.fetch(key) or {name: aligned_copy(array, array.dtype) for name, array in part.items()})
        self._progress("converting the model to 8 bits", len(self.parts), count)

    def complete(self, description: object) -> tuple[Any, list[dict[str, Array]]]:
        """The description as JSON holds it, and the parts."""
        text = json.dumps([description, len(self.parts)])
        cache.store(self._key, {"description": np.frombuffer(text.encode(), np.uint8)})
        return json.loads(text)[0], self.parts


@contextmanager
def open_source(name: PathLike, converters: Sequence[ModuleType], progress: Progress | None) -> Iterator[Source]:
    """Errors inside are blamed on the model. With no `progress`, downloading and converting report to the log."""
    with blaming(os.fspath(name)):
        yield Source(os.fspath(name), converters, progress or _logged_progress())


def model_type(name: PathLike) -> str:
    """The architecture that a model's config names. Only the first call for an `hf:` model reaches the network."""
    with open_source(name, [], None) as source:
        if found := source.fetch():
            return str(found[0])
        kind = read_json(source.files(), "config.json").get("model_type")
        return str(source.complete(kind)[0]) if isinstance(kind, str) else ""


def _fingerprint(path: Path) -> object:
    """By content, as a copy of the folder has other times. A file is read again only when those have changed."""
    return path.name, cache.installed_digest(path)


def _logged_progress() -> Progress:
    last_stage, last_time = "", 0.0

    def report(stage: str, done: int, total: int) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time > _SECONDS_BETWEEN_REPORTS:
            last_stage, last_time = stage, time.monotonic()
            log.info("%s: %d of %d", stage, done, total)

    return report
