"""WAV and raw samples read front to back, as they arrive. libsndfile needs to seek, or to trust the header."""

import io
import os
import re
import struct
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, log, require
from .samples import check_rate
from .sources import FILE_BLOCK_SECONDS, Block, Pipe, Request, Source, Window, peek, warn_of_excess
from .symptoms import FloatBytesCheck

WAV_HEAD_BYTES = 12
SAMPLE_BYTES = {"PCM_U8": 1, "PCM_S8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
SAMPLE_BYTES |= {"ALAW": 1, "ULAW": 1}
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SUBTYPES = {
    (_INTEGER, 1): "PCM_U8",
    (_INTEGER, 2): "PCM_16",
    (_INTEGER, 3): "PCM_24",
    (_INTEGER, 4): "PCM_32",
    (_FLOAT, 4): "FLOAT",
    (_FLOAT, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_MPEG_CODES = (0x50, 0x55)
# Programs that cannot know the length write 0, or something near the largest size.
_UNKNOWN_SIZE_FROM = 0x7FFF0000
_MAX_HEADER_CHUNK = 1 << 26
_PIPE_BLOCK_SECONDS = 0.02
# After the samples, maybe with a byte of padding: a tag, or a chunk that is taken on trust; or any other chunk.
_TAG = re.compile(rb"\0?(ID3|id3 |TAG|APETAGEX|LIST|list|junk|JUNK|RIFF....WAVE)", re.DOTALL)
_CHUNK = re.compile(rb"\0?[\w ]{4}(....)", re.DOTALL)
# Less than this after the samples is padding.
_LEAST_EXCESS_BYTES = 512


class Layout(NamedTuple):
    rate: int
    channels: int
    subtype: str  # as libsndfile names it; empty if it is compressed
    size: int | None = None  # bytes of samples, if the header says
    endian: str = "LITTLE"
    # Bits of each 32-bit sample that the header says are unused.
    spare_bits: int = 0
    is_mpeg: bool = False

    @property
    def frame_bytes(self) -> int:
        return SAMPLE_BYTES[self.subtype] * self.channels


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def float_wav_header(rate: int) -> bytes:
    """For mono float32 samples, as many as follow."""
    description = struct.pack("<4sIHHIIHH", b"fmt ", 16, _FLOAT, 1, rate, 4 * rate, 4, 32)
    return b"RIFF\xff\xff\xff\xffWAVE" + description + b"data\xff\xff\xff\xff"


def read_wav_header(file: Window | Pipe) -> Layout:
    """Read from the start up to the samples."""
    file.read(WAV_HEAD_BYTES)
    chunks: dict[bytes, bytes] = {}
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            long_size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little") or None
            return _layout(chunks.get(b"fmt ", b""), size if size < _UNKNOWN_SIZE_FROM else long_size)
        require(size <= _MAX_HEADER_CHUNK and any(name), "the WAV header is damaged")
        content = file.read(size + size % 2)
        if name in (b"fmt ", b"ds64"):
            chunks[name] = content
    raise LexitreeError("the WAV header is cut short; the file is truncated")


def _layout(description: bytes, size: int | None) -> Layout:
    require(len(description) >= 16, "the WAV header has no format; the file is damaged")
    code, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", description)
    if code == _EXTENSIBLE:
        code = int.from_bytes(description[24:26], "little")
    require(0 < channels <= 1024, "the WAV header's channel count is damaged")
    is_padded = code == _INTEGER and 16 < bits <= 24 and frame_bytes == 4 * channels
    subtype = "PCM_32" if is_padded else _SUBTYPES.get((code, (bits + 7) // 8), "")
    spare_bits = 32 - bits if is_padded else 0
    return Layout(check_rate(rate), channels, subtype, size, spare_bits=spare_bits, is_mpeg=code in _MPEG_CODES)


def open_samples(file: Window | Pipe, layout: Layout, request: Request, is_raw: bool = False) -> Source:
    """`file` stands at the first sample."""
    seconds, skipped = None, 0
    if isinstance(file, Window):
        held = file.size - file.tell()
        seconds = held / layout.frame_bytes / layout.rate
        skipped = min(round(request.start * layout.rate), min(held, layout.size or held) // layout.frame_bytes)
        file.seek(skipped * layout.frame_bytes, os.SEEK_CUR)
    if is_raw:
        blocks = _read(file, layout, None, FloatBytesCheck(f"{request.name}: "))
    else:
        blocks = _wav_blocks(file, layout, request.name, skipped * layout.frame_bytes)
    return Source(layout.rate, layout.channels, blocks, seconds, skipped)


def _wav_blocks(file: Window | Pipe, layout: Layout, name: str, skipped_bytes: int) -> Generator[Block, None, int]:
    """A header's size may be too large, or too small: the recorder died, or another WAV was joined on."""
    while layout.size is not None and (layout.size or isinstance(file, Window)):
        whole_frames = layout.size - layout.size % layout.frame_bytes
        if (yield from _read(file, layout, max(whole_frames - skipped_bytes, 0))):
            log.warning("%s: the audio stops before its header says; decoding what is there", name)
            return 0
        seconds = whole_frames / layout.frame_bytes / layout.rate
        if samples_follow(file, "<", layout.size - whole_frames):
            yield from read_excess(file, layout, name, seconds)
            return 0
        if not _find_joined_wav(file):
            return 0
        warn_of_excess(name, seconds)
        layout, skipped_bytes = read_wav_header(file), 0
        require(layout.subtype, "a compressed WAV is joined on to it; decode them apart")
    return (yield from _read(file, layout, None))


def samples_follow(file: Window | Pipe, byte_order: str, odd_bytes: int = 0) -> bool:
    """Whether what comes after the samples that a header counts is more of them, and not a tag or a chunk."""
    following = peek(file, _LEAST_EXCESS_BYTES)[odd_bytes:]
    if len(following) + odd_bytes < _LEAST_EXCESS_BYTES or _TAG.match(following):
        return False
    room = file.size - file.tell() if isinstance(file, Window) else _MAX_HEADER_CHUNK
    chunk = _CHUNK.match(following)
    return not (chunk and struct.unpack(byte_order + "I", chunk[1])[0] <= room)


def read_excess(file: Window | Pipe, layout: Layout, name: str, stated_seconds: float) -> Iterator[Block]:
    """Zeros alone are room that the recorder set aside, and are worth no warning."""
    has_warned = False
    for block in _read(file, layout, None):
        if not has_warned and block.samples.any():
            warn_of_excess(name, stated_seconds)
            has_warned = True
        yield block


def _find_joined_wav(file: Window | Pipe) -> bool:
    """Pass over the chunks after the samples, up to the header of another WAV if there is one."""
    while not is_wav(head := peek(file, WAV_HEAD_BYTES)):
        if is_wav(peek(file, WAV_HEAD_BYTES + 1)[1:]):
            file.read(1)
        elif (chunk := _CHUNK.match(head)) and (size := int.from_bytes(chunk[1], "little")) <= _MAX_HEADER_CHUNK:
            file.read(chunk.end() + size)
        else:
            return False
    return True


def _read(
    file: Window | Pipe, layout: Layout, size: int | None, check: FloatBytesCheck | None = None
) -> Generator[Block, None, int]:
    """Blocks of `size` bytes in all, or up to the end. Returns how many bytes were missing."""
    seconds = FILE_BLOCK_SECONDS if isinstance(file, Window) else _PIPE_BLOCK_SECONDS
    block_bytes, is_low = max(int(layout.rate * seconds) // layout.channels, 1) * layout.frame_bytes, True
    while data := file.read(block_bytes if size is None else min(block_bytes, size)):
        size = None if size is None else size - len(data)
        if check:
            check(data)
        data = data[: len(data) - len(data) % layout.frame_bytes]
        if layout.spare_bits:
            # ALSA fills the low bits, and other programs the high ones. Only a loud sample tells them apart.
            words = np.frombuffer(data, "<i4").reshape(-1, layout.channels)
            is_low = is_low and np.isin(words >> (32 - layout.spare_bits), (0, -1)).all().item()
            yield Block(layout.rate, (words << layout.spare_bits * is_low).astype(np.float32) / np.float32(2**31))
        else:
            yield Block(layout.rate, to_float(data, layout))
    return size or 0


def to_float(data: bytes, layout: Layout) -> Array:
    """Whole frames, as [samples, channels] in ±1."""
    if (layout.subtype, layout.endian) == ("PCM_16", "LITTLE") or not data:
        return np.frombuffer(data, "<i2").reshape(-1, layout.channels) / np.float32(32768)
    import soundfile

    settings = {"samplerate": layout.rate, "channels": layout.channels, "subtype": layout.subtype}
    samples, _ = soundfile.read(
        io.BytesIO(data), dtype="float32", always_2d=True, format="RAW", endian=layout.endian, **settings
    )
    return samples
