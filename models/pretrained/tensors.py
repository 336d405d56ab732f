"""Reading safetensors files, whole or sharded, one tensor at a time.

The `safetensors` package gives numpy no bfloat16, and maps the whole file, which would double our peak memory.
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, require
from .config import FindFile, read_json

_WHOLE, _INDEX = "model.safetensors", "model.safetensors.index.json"
_MAX_HEADER_BYTES = 16 << 20
_LARGEST_WEIGHT = 1e9
_STORED_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}


class _Place(NamedTuple):
    path: Path
    kind: str
    shape: tuple[int, ...]
    start: int
    size: int


def _damaged(path: Path) -> LexitreeError:
    return LexitreeError(f"{path.resolve()} is cut short or damaged; delete it and fetch it again")


def _read_header(path: Path) -> dict[str, _Place]:
    with open(path, "rb") as file:
        length = int.from_bytes(file.read(8), "little")
        header = file.read(min(length, _MAX_HEADER_BYTES))
    places, file_size = {}, path.stat().st_size
    try:
        for name, entry in json.loads(header).items():
            if name != "__metadata__":
                start, stop = (8 + length + int(offset) for offset in entry["data_offsets"])
                if not 8 + length <= start <= stop <= file_size:
                    raise _damaged(path)
                places[name] = _Place(path, str(entry["dtype"]), tuple(entry["shape"]), start, stop - start)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise _damaged(path) from None
    return places


def _weight_files(find: FindFile) -> list[Path]:
    if whole := find(_WHOLE):
        return [whole]
    remedy = "pickled weights are never read, so name a revision that has one, or use transformers' save_pretrained()"
    require(find(_INDEX), f"it has no {_WHOLE}; {remedy}")
    shards = read_json(find, _INDEX).get("weight_map")
    names = sorted(set(map(str, shards.values()))) if isinstance(shards, dict) else []
    is_plain = all(name.endswith(".safetensors") and Path(name).name == name for name in names)
    require(names and is_plain, f"{_INDEX} must list safetensors files in its own folder")
    paths = []
    for name in names:
        if (path := find(name)) is None:
            raise LexitreeError(f"the shard {name} is missing; fetch the model again")
        paths.append(path)
    return paths


class Tensors:
    def __init__(self, find: FindFile) -> None:
        self._places = {name: place for path in _weight_files(find) for name, place in _read_header(path).items()}

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def read(self, name: str, *shape: int) -> Array:
        """A tensor in float32, if it has the shape that the config implies."""
        require(name in self, f"the weights lack '{name}'; are they and config.json of one model?")
        place = self._places[name]
        require(place.shape == shape, f"'{name}' has the shape {place.shape}, but config.json implies {shape}")
        require(place.kind in _STORED_TYPES, f"'{name}' holds {place.kind} values; use the model's float weights")
        stored = np.dtype(_STORED_TYPES[place.kind])
        if place.size != math.prod(shape) * stored.itemsize:
            raise _damaged(place.path)
        values = np.fromfile(place.path, stored, math.prod(shape), offset=place.start)
        if place.kind == "BF16":
            values = (values.astype(np.uint32) << 16).view(np.float32)
        # NaN fails both comparisons.
        if not -_LARGEST_WEIGHT < float(values.min()) <= float(values.max()) < _LARGEST_WEIGHT:
            raise _damaged(place.path)
        return values.astype(np.float32, copy=False).reshape(shape)
