"""A bounds-checked cursor over the bytes of a binary file."""

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array
from .errors import require

_TRUNCATED = "the file is shorter than its header says; it is truncated or damaged"


class Cursor:
    """Every read is checked against what is left, so a header cannot make us allocate more than the file."""

    def __init__(self, data: bytes, position: int = 0, byte_order: str = "<") -> None:
        self.data = data
        self.position = position
        self.byte_order = byte_order

    @property
    def remaining(self) -> int:
        return len(self.data) - self.position

    def array(self, dtype: DTypeLike, count: int) -> Array:
        native = np.dtype(dtype)
        require(0 <= count * native.itemsize <= self.remaining, _TRUNCATED)
        stored = native.newbyteorder(">" if self.byte_order == ">" else "<")
        values = np.frombuffer(self.data, stored, count, self.position)
        self.position += values.nbytes
        return values.astype(native, copy=not values.flags.aligned)

    def integers(self, count: int) -> list[int]:
        return self.array(np.int32, count).tolist()

    def integer(self) -> int:
        return self.integers(1)[0]

    def counted(self, dtype: DTypeLike) -> Array:
        """An array that follows its own length."""
        return self.array(dtype, self.integer())

    def string(self) -> bytes:
        """Bytes that follow their own length."""
        return self.counted(np.uint8).tobytes()

    def until(self, terminator: bytes) -> bytes:
        stop = self.data.find(terminator, self.position)
        require(stop >= 0, _TRUNCATED)
        piece = self.data[self.position : stop]
        self.position = stop + len(terminator)
        return piece
