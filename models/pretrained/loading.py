"""From a model's name to the model: find its files, convert them once, and map the result from the cache."""

import json
import os
import time
from pathlib import Path

import numpy as np

from ...common import cache
from ...common.arrays import aligned_copy
from ...common.errors import blaming, log, require
from ...common.files import PathLike
from ...common.progress import Progress
from . import HUB_PREFIX, blank, conversion
from .config import Architecture, FindFile, Interface, read_architecture, read_interface
from .hub import HubFiles
from .model import PretrainedModel
from .parts import Part
from .tensors import Tensors

_SECONDS_BETWEEN_REPORTS = 3


def load_pretrained(name: PathLike, *, progress: Progress | None = None) -> PretrainedModel:
    """The model `hf:OWNER/NAME[@REVISION]`, or the one in a folder.

    Only the first load of an `hf:` model reaches the network. Downloading and converting report to
    `progress`, or else to the log.
    """
    name, progress = os.fspath(name), progress or _logged_progress()
    with blaming(name):
        if name.startswith(HUB_PREFIX):
            key = _key(name)
            return _fetch(name, key) or _convert(name, key, HubFiles(name.removeprefix(HUB_PREFIX), progress), progress)
        folder = Path(name).resolve()
        require(folder.is_dir(), "no such folder; for a model on the hub, write hf:OWNER/NAME")
        files = {path.name: path for path in sorted(folder.iterdir()) if path.is_file()}
        key = _key([_fingerprint(path) for path in files.values() if path.suffix in (".json", ".safetensors")])
        return _fetch(str(folder), key) or _convert(str(folder), key, files.get, progress)


def _fingerprint(path: Path) -> object:
    """Hashing the weights would take longer than all the rest of a start."""
    status = path.stat()
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _key(source: object) -> str:
    return cache.digest("pretrained", *(cache.source_digest(module.__file__) for module in (conversion, blank)), source)


def _count_parts(shape: Architecture) -> int:
    return shape.layers + 3


def _fetch(name: str, key: str) -> PretrainedModel | None:
    if (entry := cache.fetch(key)) is None:
        return None
    shape_fields, interface_fields = json.loads(entry["description"].tobytes())
    shape, interface = Architecture(*shape_fields), Interface(*interface_fields)
    parts = []
    for number in range(_count_parts(shape)):
        if (part := cache.fetch(cache.digest(key, number))) is None:
            return None
        parts.append(part)
    return PretrainedModel(name, shape, interface, parts)


def _convert(name: str, key: str, find: FindFile, progress: Progress) -> PretrainedModel:
    # The small files come first, so that an unsuitable model is refused before its weights are downloaded.
    shape = read_architecture(find)
    interface = read_interface(find, shape.outputs)
    parts = []
    for number, part in enumerate(conversion.Converter(Tensors(find), shape).parts()):
        parts.append(_stored(cache.digest(key, number), part))
        progress("converting the model to 8 bits", number + 1, _count_parts(shape))
    interface = interface._replace(blank=blank.emitted_blank(PretrainedModel(name, shape, interface, parts)))
    cache.store(key, {"description": np.frombuffer(json.dumps([shape, interface]).encode(), np.uint8)})
    return PretrainedModel(name, shape, interface, parts)


def _stored(key: str, part: Part) -> Part:
    """Each part is an entry of its own, so that converting never holds much more than one."""
    cache.store(key, part)
    return cache.fetch(key) or {name: aligned_copy(array, array.dtype) for name, array in part.items()}


def _logged_progress() -> Progress:
    last_stage, last_time = "", 0.0

    def report(stage: str, done: int, total: int) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time > _SECONDS_BETWEEN_REPORTS:
            last_stage, last_time = stage, time.monotonic()
            log.info("%s: %d of %d", stage, done, total)

    return report
