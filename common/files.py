"""Reading files whole, as bytes or text, and writing them atomically."""

import codecs
import gzip
import importlib.util
import io
import os
import re
import shutil
import stat
import sys
import time
import unicodedata
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO, TextIO, TypeAlias

from .errors import LexitreeError, blaming, require

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 2 << 30
MAX_LINE_BYTES = 128 << 20
DEFAULT_MODEL = "en-us"
STANDARD_STREAM = "-"
ASCII_SPACE = " \t\n\r\v\f"
_PIECE_BYTES = 1 << 22
_TOO_LARGE = f"larger than the limit of {MAX_FILE_BYTES >> 30} GiB"
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first because its mark starts with UTF-16's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Soft hyphens, zero-width and direction marks, and ligatures. The two joiners stay after letters of
# the scripts whose spelling needs them, such as Persian and Hindi.
_TYPOGRAPHY = re.compile(
    "[\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff\u0132\u0133\ufb00-\ufb06]"
    "(?<![\u0600-\u0dff][\u200c\u200d])"
)
_OTHER_SPACE = re.compile(r"[^\S \t\n\r\v\f]")
_FIELD = re.compile(r"[^ \t\n\r\v\f]+")
_DESCRIPTOR_NAME = re.compile(r"/(?:dev|proc/(?:self|\d+))/fd/(\d+)")
_RENAME_WAITS_SECONDS = (0.01, 0.05, 0.2, 0.5)


def bundled(name: str) -> Path:
    """A file of the default model, found in the pocketsphinx package without importing it."""
    spec = importlib.util.find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise LexitreeError("the default model is not installed; run 'pip install pocketsphinx'")
    return Path(spec.origin).parent / "model" / DEFAULT_MODEL / name


def is_regular(file: IO[bytes]) -> bool:
    """Whether it is a file on disk. `seekable` cannot tell: pipes on Windows, and devices anywhere, claim to be."""
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except (OSError, AttributeError):
        return False


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    with blaming(path), open(path, "rb") as file:
        return read_to_end(file)


def read_to_end(file: IO[bytes]) -> bytes:
    """`read_bytes` of an open file, which may be a pipe or a device with no end."""
    size = os.fstat(file.fileno()).st_size if is_regular(file) else None
    require((size or 0) <= MAX_FILE_BYTES, _TOO_LARGE)
    data = file.read() if size and size <= MAX_LINE_BYTES else _read_within_limits(file, _TOO_LARGE)
    if not data.startswith(_GZIP_MAGIC):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as unpacked:
            return _read_within_limits(unpacked, f"unpacks {_TOO_LARGE}")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise LexitreeError("damaged or truncated gzip file") from None


def _read_within_limits(file: IO[bytes] | gzip.GzipFile, too_large: str) -> bytes:
    content, line_start = io.BytesIO(), 0
    try:
        while piece := file.read(_PIECE_BYTES):
            if (line_end := max(piece.rfind(b"\n"), piece.rfind(b"\r"))) >= 0:
                line_start = content.tell() + line_end + 1
            size = content.tell() + len(piece)
            require(size <= MAX_FILE_BYTES, too_large)
            require(
                size - line_start <= MAX_LINE_BYTES, f"a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB"
            )
            content.write(piece)
    except MemoryError:
        raise LexitreeError(f"too large for the memory at hand; the limit is {MAX_FILE_BYTES >> 30} GiB") from None
    return content.getvalue()


def plain_letters(text: str) -> str:
    """Text in composed form, without ligatures and the characters that cannot be seen."""
    if text.isascii():
        return text
    plain = _TYPOGRAPHY.sub(lambda found: unicodedata.normalize("NFKC", found[0]) * found[0].isalpha(), text)
    return unicodedata.normalize("NFC", plain)


def decode_text(data: bytes, source: object, *, verbatim: bool = False) -> str:
    """Text with Unix line ends, from any common encoding; in `plain_letters` unless it is wanted `verbatim`."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:256]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or b"\0" in data:
            raise LexitreeError(f"{source}: not a text file, or a damaged one") from None
        from .encodings import decode_legacy

        text = decode_legacy(data.removeprefix(codecs.BOM_UTF8), source)
    require("\0" not in text, f"{source}: not a text file")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    # A mark can also stand inside a file that was joined from several.
    text = text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")
    return text if verbatim else plain_letters(text)


def read_text(path: PathLike, *, verbatim: bool = False) -> str:
    return decode_text(read_bytes(path), path, verbatim=verbatim)


def field_splitter(text: str) -> Callable[[str], list[str]]:
    """What splits the lines of `text` at ASCII white space only, so that a no-break space stays inside its word."""
    has_others = any(space in text for space in "\x1c\x1d\x1e\x1f") if text.isascii() else _OTHER_SPACE.search(text)
    return _FIELD.findall if has_others else str.split


def content_lines(text: str, comments: tuple[str, ...] = ("#",)) -> Iterator[tuple[int, str]]:
    """The stripped lines that are neither blank nor comments, with their numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith(comments):
            yield number, line


def _descriptor(path: PathLike) -> int | None:
    """The open file that a name such as /dev/stdout stands for."""
    name = os.path.abspath(path)
    for _ in range(8):
        if match := _DESCRIPTOR_NAME.fullmatch(name):
            return int(match[1])
        if not os.path.islink(name):
            break
        name = os.path.normpath(os.path.join(os.path.dirname(name), os.readlink(name)))
    return None


def is_stream(path: PathLike) -> bool:
    """Whether output goes to something that can be added to but not replaced: `-`, a descriptor, a device or a pipe."""
    is_special = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    return path == STANDARD_STREAM or is_special or _descriptor(path) is not None


def check_writable(path: PathLike) -> None:
    """Fail now, not after the long work whose result goes to `path`."""
    if is_stream(path):
        return
    target = Path(path)
    require(not target.is_dir(), f"{path}: is a folder; give a file name")
    require(target.parent.is_dir(), f"{path}: its folder does not exist")
    require(os.access(target if target.exists() else target.parent, os.W_OK), f"{path}: no permission to write")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that gets its name only once it is whole. A stream is written where it stands."""
    with blaming("standard output" if path == STANDARD_STREAM else path):
        if path == STANDARD_STREAM:
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif is_stream(path):
            # Opening a descriptor again by its name would empty a file that the shell is appending to.
            descriptor = _descriptor(path)
            with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
                yield stream
        else:
            target = Path(os.path.realpath(path))
            draft = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.tmp")
            try:
                with open(draft, "wb") as file:
                    with suppress(OSError):
                        shutil.copymode(target, draft)
                    yield file
                _replace(draft, target)
            finally:
                with suppress(OSError):
                    draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    # Windows refuses while any program, such as a virus scanner, has either file open.
    for wait in _RENAME_WAITS_SECONDS:
        try:
            return os.replace(draft, target)
        except PermissionError:
            time.sleep(wait)
    os.replace(draft, target)


@contextmanager
def atomic_text(path: PathLike) -> Iterator[TextIO]:
    """`atomic_write` for UTF-8 text, gzipped if the name ends in .gz."""
    with atomic_write(path) as file:
        packed = gzip.GzipFile("", "wb", 4, file, mtime=0) if str(path).endswith(".gz") else None
        text = io.TextIOWrapper(packed or file, "utf-8", "replace", newline="\n")
        try:
            yield text
        finally:
            # Closing the wrapper would close standard output too.
            text.detach()
            if packed:
                packed.close()
