"""Sphinx's binary parameter files: Gaussians, three-axis arrays, and `sendump`."""

import math

import numpy as np

from ....common.arrays import Array, frozen, offsets
from ....common.binary import Cursor
from ....common.errors import require
from ....common.kernels.decorators import kernel

_BYTE_ORDER_MARK = 0x11223344
_SIZES_DAMAGED = "the sizes in its header disagree; the file is damaged"
# A sendump byte b stands for the weight 1.0001^(-1024 b).
_SENDUMP_WEIGHTS = (1.0001 ** (-1024.0 * np.arange(256))).astype(np.float32)


def _open(data: bytes) -> Cursor:
    """A cursor on the 32-bit words between the text header and the checksum, which is verified."""
    require(data.startswith(b"s3\n"), "not a Sphinx parameter file")
    cursor = Cursor(data)
    header = cursor.until(b"endhdr\n")
    mark = cursor.array(np.uint8, 4).tobytes()
    require(_BYTE_ORDER_MARK in (int.from_bytes(mark, "little"), int.from_bytes(mark, "big")), "damaged header")
    byte_order = "<" if mark[0] == _BYTE_ORDER_MARK & 0xFF else ">"
    body = data[cursor.position :]
    if b"chksum0" in header:
        words = frozen(Cursor(body, 0, byte_order).array(np.uint32, len(body) // 4))
        require(len(words) and _checksum(words[:-1]) == words[-1], "wrong checksum; it is truncated or damaged")
    return Cursor(body, 0, byte_order)


@kernel
def _checksum(words: Array) -> int:
    total = 0
    for at in range(len(words)):
        total = ((total << 20 | total >> 12) + words[at]) & 0xFFFFFFFF
    return total


def _format(sizes: list[int], values: Array) -> bytes:
    body = np.array([*sizes, values.size], "<i4").tobytes() + values.astype("<f4").tobytes()
    mark, checksum = np.array([[_BYTE_ORDER_MARK], [_checksum(frozen(np.frombuffer(body, "<u4")))]], "<u4")
    return b"s3\nversion 1.0\nchksum0 yes\n      endhdr\n" + mark.tobytes() + body + checksum.tobytes()


def parse_array(data: bytes) -> Array:
    cursor = _open(data)
    shape = cursor.integers(3)
    values = cursor.counted(np.float32)
    require(min(shape) > 0 and math.prod(shape) == len(values), _SIZES_DAMAGED)
    return values.reshape(shape)


def format_array(values: Array) -> bytes:
    return _format(list(values.shape), values)


def parse_gaussians(data: bytes) -> tuple[Array, tuple[int, ...]]:
    """Means or variances as [codebooks, Gaussians, dimensions], and the sizes of the streams."""
    cursor = _open(data)
    codebooks, streams, size = cursor.integers(3)
    stream_sizes = cursor.integers(streams)
    values = cursor.counted(np.float32)
    positive = min(codebooks, streams, size, *stream_sizes) > 0
    require(positive and codebooks * size * sum(stream_sizes) == len(values), _SIZES_DAMAGED)
    blocks = np.split(values.reshape(codebooks, -1), offsets(stream_sizes)[1:-1] * size, axis=1)
    return np.concatenate([block.reshape(codebooks, size, -1) for block in blocks], axis=2), tuple(stream_sizes)


def format_gaussians(values: Array, stream_sizes: tuple[int, ...]) -> bytes:
    codebooks, size, _ = values.shape
    blocks = [block.reshape(codebooks, -1) for block in np.split(values, offsets(stream_sizes)[1:-1], axis=2)]
    return _format([codebooks, len(stream_sizes), size, *stream_sizes], np.concatenate(blocks, axis=1))


def parse_sendump(data: bytes, senones: int, streams: int, size: int) -> Array:
    """Mixture weights as [senones, streams, Gaussians]."""
    cursor = Cursor(data, byte_order="<" if data[2:4] == b"\0\0" else ">")
    header = {}
    while line := cursor.string():
        name, _, value = line.rstrip(b"\0").partition(b" ")
        if value.isdigit() and len(value) < 10:
            header[name.decode(errors="replace")] = int(value)
    clustered, bits = header.get("cluster_count", 0) > 0, header.get("cluster_bits", 8)
    require(bits == 8 or (bits == 4 and clustered), f"{bits}-bit weights are not supported")
    if clustered:
        stored = [header.get("mixture_count", size), header.get("model_count", senones)]
    else:
        stored = cursor.integers(2)
    require(
        (header.get("feature_count", streams), *stored) == (streams, size, senones),
        f"has {stored[1]} senones of {stored[0]} Gaussians; the rest needs {senones} of {size} in {streams} streams",
    )
    table = _SENDUMP_WEIGHTS[cursor.array(np.uint8, 16)] if clustered else _SENDUMP_WEIGHTS
    codes = cursor.array(np.uint8, streams * size * ((senones * bits + 7) // 8)).reshape(streams, size, -1)
    if bits == 4:
        codes = np.stack([codes & 15, codes >> 4], axis=-1).reshape(streams, size, -1)[:, :, :senones]
    require(codes.max() < len(table), "a weight's index is out of range; the file is damaged")
    return table[np.ascontiguousarray(codes.transpose(2, 0, 1))]


def format_sendump(weights: Array) -> bytes:
    senones, streams, size = weights.shape
    # Beyond 159, PocketSphinx's 8-bit sums overflow.
    codes = np.minimum(np.rint(np.log(np.maximum(weights, 1e-30)) / math.log(_SENDUMP_WEIGHTS[1])), 159)
    lines = [
        b"mixture weights\0",
        b"stream x Gaussian x senone\0",
        b"cluster_count 0\0",
        b"feature_count %d\0" % streams,
    ]
    header = b"".join(len(line).to_bytes(4, "little") + line for line in [*lines, b""])
    return header + np.array([size, senones], "<i4").tobytes() + codes.astype(np.uint8).transpose(1, 2, 0).tobytes()
