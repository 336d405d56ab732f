"""Finding the files that were joined end to end into one. Decoders stop after the first, or lose their way."""

import re
import struct
from collections.abc import Iterator
from itertools import pairwise

from .sources import Window

# An Ogg page that begins a stream, and a FLAC header with its first block's size.
_OGG_START = re.compile(rb"OggS\0\x02\0{8}")
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
# CAF, WMA, VOC and TTA.
_LONG_MAGIC = re.compile(
    rb"caff\0\x01\0\0desc|0&\xb2u\x8ef\xcf\x11\xa6\xd9\0\xaa|Creative Voice File\x1a|TTA1\x01\0.\0.\0", re.DOTALL
)
# A WavPack block at sample 0, that has samples, and whose flags say that it holds the first channels.
_FIRST_CHANNELS = re.escape(bytes(byte for byte in range(256) if byte & 8))
_WAVPACK_START = re.compile(rb"wvpk.{5}\x04.{6}\0{4}(?!\0{4}).{5}[%s]" % _FIRST_CHANNELS, re.DOTALL)
_PIECE_BYTES, _OVERLAP_BYTES, _OGG_HEADER_BYTES = 1 << 20, 32, 27


def joined_parts(file: Window, needed_seconds: float | None = None) -> list[Window]:
    """The file itself if it is only one, or if the first is known to last `needed_seconds`."""
    head, starts = file.read_at(0, 32), []
    if head.startswith(b"OggS"):
        # Streams that play together begin on pages that follow each other.
        pages = list(_find(file, _OGG_START))
        starts = [page for before, page in pairwise(pages) if page != _ogg_page_end(file, before)]
    elif head.startswith(b"fLaC") and (needed_seconds is None or needed_seconds > flac_seconds(head)):
        starts = list(_find(file, _FLAC_START))
    elif head[4:8] == b"ftyp":
        starts = list(_mp4_starts(file))
    elif head.startswith((b"RIFF", b"FORM")):
        starts = list(_chunk_starts(file, head))
    elif head.startswith(b"wvpk"):
        starts = list(_find(file, _WAVPACK_START))[1:]
    elif _LONG_MAGIC.match(head):
        starts = [start for start in _find(file, _LONG_MAGIC) if file.read_at(start, 4) == head[:4]]
    return [file.part(start, stop) for start, stop in pairwise(sorted({0, *starts, file.size}))]


def is_multiplexed_ogg(file: Window) -> bool:
    return bool(file.read_at(0, 4) == b"OggS" and _OGG_START.match(file.read_at(_ogg_page_end(file, 0), 16)))


def flac_seconds(head: bytes) -> float:
    """The length that a FLAC header states; 0 if its writer could not know."""
    fields = int.from_bytes(head[18:26], "big")
    return (fields & (1 << 36) - 1) / max(fields >> 44, 1)


def _find(file: Window, pattern: re.Pattern[bytes]) -> Iterator[int]:
    for offset in range(0, file.size, _PIECE_BYTES):
        matches = pattern.finditer(file.read_at(offset, _PIECE_BYTES + _OVERLAP_BYTES))
        yield from (offset + match.start() for match in matches if match.start() < _PIECE_BYTES)


def _ogg_page_end(file: Window, page: int) -> int:
    segments = sum(file.read_at(page + _OGG_HEADER_BYTES - 1, 1))
    return page + _OGG_HEADER_BYTES + segments + sum(file.read_at(page + _OGG_HEADER_BYTES, segments))


def _chunk_starts(file: Window, head: bytes) -> Iterator[int]:
    """A WAV or an AIFF is one chunk, which states its size."""
    position, header = 0, head
    while header[:4] == head[:4] and header[8:11] == head[8:11]:
        yield position
        position += 8 + int.from_bytes(header[4:8], "little" if head.startswith(b"RIFF") else "big")
        position += file.read_at(position, 1) == b"\0"
        header = file.read_at(position, 12)


def _mp4_starts(file: Window) -> Iterator[int]:
    position = 0
    while len(header := file.read_at(position, 16)) >= 8:
        size, kind, long_size = struct.unpack(">I4sQ", header.ljust(16, b"\0"))
        if kind == b"ftyp":
            yield position
        if (size := long_size if size == 1 else size) < 8:
            return
        position += size
