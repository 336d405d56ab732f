"""Samples as the frontend wants them: mono float32, on the int16 scale, at the model's rate."""

from typing import TypeAlias

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, require
from .signatures import HEAD_BYTES, is_audio_file
from .symptoms import FloatBytesCheck

FULL_SCALE = 32768
MIN_RATE, MAX_RATE = 1000, 768_000
Chunk: TypeAlias = Array | bytes | bytearray | memoryview
# Far beyond any recording, and low enough that a frame's power fits a float32.
_LOUDEST = 1e9
_NOT_SAMPLES = (
    "these bytes start an audio file, such as a WAV or MP3, and are not bare samples;"
    " give the file or its bytes to transcribe, or feed only its 16-bit samples"
)


def is_bytes(chunk: object) -> bool:
    return isinstance(chunk, bytes | bytearray) or (isinstance(chunk, memoryview) and chunk.itemsize == 1)


def check_rate(rate: float) -> int:
    is_valid = isinstance(rate, int | float | np.number) and MIN_RATE <= rate <= MAX_RATE
    require(is_valid, f"a sample rate of {rate} Hz is outside {MIN_RATE} to {MAX_RATE}")
    return round(rate)


class SampleConverter:
    """Takes int16 arrays, float arrays in ±1, or little-endian 16-bit bytes split anywhere."""

    def __init__(self) -> None:
        self._odd_byte = self._head = b""
        self._check_for_floats = FloatBytesCheck()

    def __call__(self, chunk: Chunk) -> Array:
        if is_bytes(chunk):
            data = bytes(chunk)
            if len(self._head) < HEAD_BYTES:
                head = self._head + data[:HEAD_BYTES]
                require(not is_audio_file(head), _NOT_SAMPLES)
                self._head = head
            self._check_for_floats(data)
            data = self._odd_byte + data
            self._odd_byte = data[len(data) & ~1 :]
            return np.frombuffer(data, "<i2", len(data) // 2).astype(np.float32)
        samples = np.asarray(chunk)
        if samples.ndim == 2 and samples.shape[1] == 1:
            samples = samples[:, 0]
        require(samples.ndim == 1, f"samples must be mono, not of shape {samples.shape}; pick or mix the channels")
        if samples.dtype.kind == "i" and samples.itemsize == 2:
            return samples.astype(np.float32)
        if samples.dtype.kind != "f":
            raise LexitreeError(f"samples must be int16, or floats in ±1, not {samples.dtype}")
        check_finite(samples)
        limit = _LOUDEST / FULL_SCALE
        return np.clip(samples, -limit, limit).astype(np.float32, copy=False) * FULL_SCALE


def check_finite(samples: Array) -> None:
    require(np.isfinite(samples).all(), "some samples are NaN or infinite; export the audio again")


class Downmixer:
    """Averages channels, leaving out dead ones and turning inverted ones over, or picks one."""

    def __init__(self, channels: int, channel: int | None = None) -> None:
        require(channel is None or 1 <= channel <= channels, f"no channel {channel}: the audio has {channels}")
        self._channel = 1 if channels == 1 else channel
        self._products = np.zeros((channels, channels) if self._channel is None else 0)

    def __call__(self, block: Array) -> Array:
        """[samples, channels] to [samples]."""
        if self._channel is not None:
            return block[:, self._channel - 1]
        check_finite(block)
        wide = block.astype(np.float64)
        self._products += wide.T @ wide
        energy = np.diag(self._products)
        loudest = int(np.argmax(energy))
        is_inverted = self._products[loudest] < -0.5 * np.sqrt(energy * energy[loudest])
        weights = np.where(is_inverted, -1, 1) * (energy >= 1e-4 * energy[loudest])
        return (wide @ (weights / np.abs(weights).sum())).astype(np.float32)


class Resampler:
    def __init__(self, source_rate: int, target_rate: int) -> None:
        self._stream = None
        if source_rate != target_rate:
            import soxr

            self._stream = soxr.ResampleStream(source_rate, target_rate, 1, dtype="float32", quality="MQ")

    def __call__(self, samples: Array, last: bool = False) -> Array:
        return samples if self._stream is None else self._stream.resample_chunk(samples, last=last)
