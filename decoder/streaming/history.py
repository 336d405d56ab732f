"""A live stream's recent audio, from which another decoding can take over."""

import numpy as np

from ...common.arrays import Array

_SAMPLE_BYTES = np.dtype(np.float32).itemsize


class History:
    """Samples are counted from the start of the input."""

    def __init__(self) -> None:
        # A bytearray drops its start without moving the rest.
        self._bytes, self.first = bytearray(), 0

    def add(self, samples: Array) -> None:
        self._bytes += samples.tobytes()

    def drop_before(self, sample: int) -> None:
        count = min(max(sample - self.first, 0), len(self._bytes) // _SAMPLE_BYTES)
        del self._bytes[: count * _SAMPLE_BYTES]
        self.first += count

    def since(self, sample: int) -> Array:
        return np.frombuffer(self._bytes[(sample - self.first) * _SAMPLE_BYTES :], np.float32)
