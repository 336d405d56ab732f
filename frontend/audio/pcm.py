"""WAV and raw samples read front to back, as they arrive. libsndfile needs to seek, or to trust the header."""

import io
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, log, require

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SUBTYPES = {
    (_INTEGER, 8): "PCM_U8",
    (_INTEGER, 16): "PCM_16",
    (_INTEGER, 24): "PCM_24",
    (_INTEGER, 32): "PCM_32",
    (_FLOAT, 32): "FLOAT",
    (_FLOAT, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
# Programs that cannot know the length write 0, or something near the largest size.
_UNKNOWN_SIZE_FROM = 0x7FFF0000
_MAX_HEADER_CHUNK = 1 << 26
WAV_HEAD_BYTES = 12


class Layout(NamedTuple):
    rate: int
    channels: int
    subtype: str  # as libsndfile names it; empty if only libsndfile can read it
    sample_bytes: int
    size: int | None  # bytes of samples, if known


def raw_layout(rate: int) -> Layout:
    return Layout(rate, 1, "PCM_16", 2, None)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE"


def read_wav_header(file: IO[bytes]) -> Layout:
    """Read from after the first WAV_HEAD_BYTES up to the samples."""
    description = b""
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            require(len(description) >= 16, "the WAV header has no format; the file is damaged")
            code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
            if code == _EXTENSIBLE:
                code = int.from_bytes(description[24:26], "little")
            require(0 < channels <= 1024, "the WAV header's channel count is damaged")
            known_size = size if 0 < size < _UNKNOWN_SIZE_FROM else None
            return Layout(rate, channels, _SUBTYPES.get((code, bits), ""), bits // 8, known_size)
        require(size <= _MAX_HEADER_CHUNK, "the WAV header is damaged")
        content = file.read(size + size % 2)
        if name == b"fmt ":
            description = content
    raise LexitreeError("the WAV header is cut short; the file is truncated")


def read_blocks(file: IO[bytes], layout: Layout, block_seconds: float, name: str, head: bytes = b"") -> Iterator[Array]:
    """Float blocks, [samples, channels]. `head` holds sample bytes that were already read."""
    frame_bytes = layout.sample_bytes * layout.channels
    block_bytes, left = max(int(layout.rate * block_seconds), len(head)) * frame_bytes, layout.size
    while data := head + file.read((block_bytes if left is None else min(block_bytes, left)) - len(head)):
        head, left = b"", None if left is None else left - len(data)
        yield _to_float(data[: len(data) - len(data) % frame_bytes], layout)
    if left:
        log.warning("%s: the audio stops before its header says; decoding what is there", name)


def _to_float(data: bytes, layout: Layout) -> Array:
    if layout.subtype == "PCM_16" or not data:
        return np.frombuffer(data, "<i2").reshape(-1, layout.channels) / np.float32(32768)
    import soundfile

    settings = {"samplerate": layout.rate, "channels": layout.channels, "subtype": layout.subtype}
    samples, _ = soundfile.read(
        io.BytesIO(data), dtype="float32", always_2d=True, format="RAW", endian="LITTLE", **settings
    )
    return samples
