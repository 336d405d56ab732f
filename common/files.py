"""Reading files whole, as bytes or text, and writing them atomically."""

import codecs
import gzip
import importlib.util
import io
import os
import re
import unicodedata
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, TypeAlias

from .errors import LexitreeError, blaming, log, require

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 2 << 30
DEFAULT_MODEL = "en-us"
_TOO_LARGE = f"larger than the limit of {MAX_FILE_BYTES >> 30} GiB"
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first because its mark starts with UTF-16's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def bundled(name: str) -> Path:
    """A file of the default model, found in the pocketsphinx package without importing it."""
    spec = importlib.util.find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise LexitreeError("the default model is not installed; run 'pip install pocketsphinx'")
    return Path(spec.origin).parent / "model" / DEFAULT_MODEL / name


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    with blaming(path), open(path, "rb") as file:
        require(os.fstat(file.fileno()).st_size <= MAX_FILE_BYTES, _TOO_LARGE)
        if not file.peek(2).startswith(_GZIP_MAGIC):
            return file.read()
        pieces, size = [], 0
        try:
            with gzip.open(file) as unpacked:
                while piece := unpacked.read(1 << 24):
                    pieces.append(piece)
                    size += len(piece)
                    require(size <= MAX_FILE_BYTES, f"unpacks {_TOO_LARGE}")
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise LexitreeError("damaged or truncated gzip file") from None
        return b"".join(pieces)


def decode_text(data: bytes, source: object) -> str:
    """Text in composed form with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:256]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or b"\0" in data:
            raise LexitreeError(f"{source}: not a text file, or a damaged one") from None
        log.warning("%s: not UTF-8, so read as Windows-1252; save it as UTF-8 if accents look wrong", source)
        text = data.decode("cp1252", "replace")
    require("\0" not in text, f"{source}: not a text file")
    # A mark can also stand inside a file that was joined from several.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return unicodedata.normalize("NFC", text)


def read_text(path: PathLike) -> str:
    return decode_text(read_bytes(path), path)


def content_lines(text: str, comments: tuple[str, ...] = ("#",)) -> Iterator[tuple[int, str]]:
    """The stripped lines that are neither blank nor comments, with their numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith(comments):
            yield number, line


def check_writable(path: PathLike) -> None:
    """Fail now, not after the long work whose result goes to `path`."""
    target = Path(path)
    require(not target.is_dir(), f"{path}: is a folder; give a file name")
    require(target.parent.is_dir(), f"{path}: its folder does not exist")
    require(os.access(target if target.exists() else target.parent, os.W_OK), f"{path}: no permission to write")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that gets its name only once it is whole."""
    with blaming(path):
        if os.path.exists(path) and not os.path.isfile(path):
            # Renaming would replace a device or a pipe, such as /dev/stdout, with a plain file.
            with open(path, "wb") as device:
                yield device
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            with open(draft, "wb") as file:
                yield file
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def atomic_text(path: PathLike) -> Iterator[TextIO]:
    """`atomic_write` for UTF-8 text, gzipped if the name ends in .gz."""
    with atomic_write(path) as file:
        packed = gzip.GzipFile("", "wb", 4, file, mtime=0) if str(path).endswith(".gz") else None
        with io.TextIOWrapper(packed or file, "utf-8", "replace", newline="\n") as text:
            yield text
