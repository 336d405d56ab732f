"""The disk cache of compiled code and arrays. It is never needed: a bad or unwritable entry is rebuilt."""

import functools
import hashlib
import json
import math
import mmap
import os
import re
import stat
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from .arrays import CACHE_LINE, Array, frozen, round_up
from .errors import LexitreeError, log
from .files import atomic_write
from .progress import preparing

MAX_CACHE_BYTES = 2 << 30
_SUFFIX = ".lexitree-cache"
# Only the owner writes, since entries hold machine code. Others may open an entry but not list the folder, and an
# entry's name is a digest of what it was made from, so they can read only what they could have made themselves.
_FOLDER_MODE, _ENTRY_MODE = 0o711, 0o644
# A read-only cache lacks small things, such as the stamps of a copied install. So much work is worth a warning.
_NOTICEABLE_SECONDS = 2.0
_unsaved_seconds = defaultdict[Path, float](float)
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# An entry starts with two 64-bit words: the sum of all later words, and the length of its JSON index.
_PREFIX_BYTES = 16


def cache_folder() -> Path:
    return Path(os.environ.get("LEXITREE_CACHE") or platformdirs.user_cache_dir("lexitree"))


def make_folder() -> Path:
    (folder := cache_folder()).mkdir(mode=_FOLDER_MODE, parents=True, exist_ok=True)
    return folder


def entry_paths() -> list[Path]:
    return list(cache_folder().glob("*" + _SUFFIX))


def digest(*parts: object) -> str:
    """A name for the content of `parts`: bytes, arrays, or values with a faithful `repr`."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(repr((part.dtype, part.shape)).encode())
            state.update(_bytes_of(part))
        else:
            data = part if isinstance(part, bytes) else repr(part).encode()
            state.update(len(data).to_bytes(8, "little"))
            state.update(data)
    return state.hexdigest()[:32]


def _bytes_of(array: Array) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def file_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def installed_digest(path: Path) -> str:
    """`file_digest` for a file that came with a package, which is read again only if the file system saw a change."""
    status = os.stat(path)
    stamp = (str(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return unpack_strings(cached(lambda: {"digest": pack_strings([file_digest(path)])}, stamp)["digest"])[0]


@functools.cache
def source_digest(path: str) -> str:
    """The digest of one of our source files and of all that it imports from this package."""
    file = Path(path)
    source = file.read_bytes()
    imported: dict[Path, str] = {}
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        stem = file.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        # Names are modules only if they come from a package.
        modules = [stem / f"{name}.py" for name in re.findall(r"\w+", names.decode())] if stem.is_dir() else []
        fallbacks = islice(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), 1)
        imported |= {path: source_digest(str(path)) for path in list(filter(Path.is_file, modules)) or fallbacks}
    return digest(source, list(imported.values()))


def fetch(key: str) -> dict[str, Array] | None:
    """The arrays stored under `key`, mapped read-only; None if they are missing or damaged."""
    path = cache_folder() / (key + _SUFFIX)
    try:
        with open(path, "rb") as file:
            if _is_planted(os.fstat(file.fileno()), path.parent):
                _warn_once("anyone can write to %s, so what other users have put there is not used", path.parent)
                return None
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        words = np.frombuffer(data, np.uint64)
        if words[0] != words[1:].sum():
            return None
        index = json.loads(data[_PREFIX_BYTES : _PREFIX_BYTES + int(words[1])])
    except (OSError, ValueError, IndexError):
        return None
    with suppress(OSError):
        os.utime(path)
    arrays, position = {}, _PREFIX_BYTES + int(words[1])
    for name, (description, shape) in index.items():
        dtype = np.lib.format.descr_to_dtype(description)
        arrays[name] = np.frombuffer(data, dtype, int(np.prod(shape)), position).reshape(shape)
        position += round_up(arrays[name].nbytes, CACHE_LINE)
    return arrays


def store(key: str, arrays: Mapping[str, Array], seconds: float = math.inf) -> None:
    """`seconds` is how long they took to make, which every start loses if they cannot be stored."""
    index = {name: (np.lib.format.dtype_to_descr(a.dtype), a.shape) for name, a in arrays.items()}
    header = json.dumps(index).encode()
    header = header.ljust(round_up(_PREFIX_BYTES + len(header), CACHE_LINE) - _PREFIX_BYTES)
    pieces: list[Any] = [np.uint64(len(header)).tobytes(), header]
    for array in arrays.values():
        data, whole = _bytes_of(array), array.nbytes - array.nbytes % CACHE_LINE
        pieces += [data[:whole], bytes(data[whole:]).ljust(round_up(array.nbytes - whole, CACHE_LINE), b"\0")]
    checksum = np.array([np.frombuffer(piece, np.uint64).sum() for piece in pieces]).sum()
    try:
        with atomic_write(make_folder() / (key + _SUFFIX)) as file:
            with suppress(OSError):
                os.chmod(file.name, os.stat(file.name).st_mode & _ENTRY_MODE)
            file.writelines([checksum.tobytes(), *pieces])
    except (OSError, LexitreeError):
        # Windows replaces no file that is mapped, as it is if another process has just stored the same.
        if fetch(key) is None:
            _report_unsaved(cache_folder() / (key + _SUFFIX), seconds)
    else:
        _evict_oldest()


def cached(build: Callable[[], Mapping[str, Array]], inputs: Iterable[object]) -> dict[str, Array]:
    """The frozen arrays that `build` makes from `inputs`. A change to its source also outdates them."""
    key = digest(source_digest(build.__code__.co_filename), build.__qualname__, *inputs)
    if (found := fetch(key)) is not None:
        return found
    with preparing("building tables"):
        began = time.thread_time()
        built = {name: frozen(array) for name, array in build().items()}
        store(key, built, time.thread_time() - began)
    return built


def pack_strings(strings: Iterable[str]) -> Array:
    return np.frombuffer("".join(string + "\n" for string in strings).encode(), np.uint8)


def unpack_strings(packed: Array) -> list[str]:
    return packed.tobytes().decode().split("\n")[:-1]


def _is_planted(entry: os.stat_result, folder: Path) -> bool:
    """Whether a stranger may have put it there. On Windows every file's owner is given as 0."""
    if entry.st_uid == 0 or entry.st_uid == os.geteuid():
        return False
    return bool(os.stat(folder).st_mode & stat.S_IWOTH)


def _report_unsaved(path: Path, seconds: float) -> None:
    folder, slow = path.parent, "so every start is slow"
    _unsaved_seconds[folder] += seconds
    if _is_forbidden(path):
        _warn_once(f"cannot read %s, {slow}; let this user read it, or set LEXITREE_CACHE to another folder", folder)
    elif not os.path.isdir(folder):
        _warn_once(f"cannot write to %s, {slow}; set LEXITREE_CACHE to a writable folder", folder)
    elif _unsaved_seconds[folder] > _NOTICEABLE_SECONDS:
        remedy = "fill it with 'lexitree warm-up' and the same settings, or set LEXITREE_CACHE to a writable folder"
        _warn_once(f"cannot write to %s, which lacks what this run needs, {slow}; {remedy}", folder)


def _is_forbidden(path: Path) -> bool:
    try:
        open(path, "rb").close()
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


@functools.cache
def _warn_once(message: str, folder: Path) -> None:
    log.warning(message, folder)


def _evict_oldest() -> None:
    # Another process may be evicting too.
    with suppress(OSError):
        entries = [(path.stat(), path) for path in entry_paths()]
        total = 0
        for age, (status, path) in enumerate(sorted(entries, key=lambda entry: -entry[0].st_mtime)):
            total += status.st_size
            if age and total > MAX_CACHE_BYTES:
                # Windows deletes no file that is in use.
                with suppress(OSError):
                    path.unlink()
