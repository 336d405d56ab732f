"""What the readers of each format take, and what they give."""

import io
import os
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from ...common.arrays import Array
from ...common.errors import log

FILE_BLOCK_SECONDS = 4.0
NOT_AUDIO = "not audio in a known format; for raw 16-bit samples, give --rate"


class Block(NamedTuple):
    """Rate and channels can change within a file that was joined from several, or taken from a broadcast."""

    rate: int
    samples: Array  # [samples, channels], float32 in ±1


class Source(NamedTuple):
    rate: int
    channels: int
    blocks: Iterator[Block]
    # The length, if it is known or can be guessed. Only progress depends on it.
    seconds: float | None = None
    # Where the blocks start, if the reader could skip to the part that is wanted.
    first_sample: int = 0


class Request(NamedTuple):
    name: str
    # Nothing before this many seconds will be used.
    start: float = 0.0
    track: int | None = None


def warn_of_damage(name: str) -> None:
    log.warning("%s: the audio is truncated or damaged; decoding what is there", name)


def warn_of_excess(name: str, stated_seconds: float) -> None:
    log.warning("%s: the audio goes on after the %.1f s that its header says; decoding all of it", name, stated_seconds)


class Window(io.RawIOBase):
    """A stretch of a seekable file, with a position of its own. It has no name for a library to judge it by."""

    def __init__(self, file: Any, start: int, stop: int, descriptor: int | None = None) -> None:
        """`descriptor` is that of a file on disk with just this content, which C code may read for itself."""
        self._file, self._start, self._position = file, start, 0
        self.size, self.descriptor = stop - start, descriptor

    def part(self, start: int, stop: int) -> "Window":
        return self if stop - start == self.size else Window(self._file, self._start + start, self._start + stop)

    def read_at(self, position: int, count: int) -> bytes:
        if (count := min(count, self.size - position)) <= 0:
            return b""
        self._file.seek(self._start + position)
        return self._file.read(count)

    def read(self, count: int = -1, /) -> bytes:
        data = self.read_at(self._position, self.size if count < 0 else count)
        self._position += len(data)
        return data

    def readinto(self, buffer: Any, /) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = max(offset + (0, self._position, self.size)[whence], 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


class Pipe:
    """A file that cannot seek. Reads are whole, and what was read can be put back."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._returned = file, b""

    def read(self, count: int) -> bytes:
        data, self._returned = self._returned[:count], self._returned[count:]
        while len(data) < count and (more := self._file.read(count - len(data))):
            data += more
        return data

    def put_back(self, data: bytes) -> None:
        self._returned = data + self._returned


def peek(file: Window | Pipe, count: int) -> bytes:
    if isinstance(file, Window):
        return file.read_at(file.tell(), count)
    file.put_back(data := file.read(count))
    return data
