"""Getting to a late part of a compressed track without reading all before it, which many parts would do many times."""

import bisect
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import av

from .sources import Window

# These have an index, and timestamps that only rise.
_SEEK_BY_TIME = ("mov", "matroska", "ogg", "flv", "asf")
# Bare runs of frames, where FFmpeg could only guess the place of a time.
_SEEK_BY_BYTE = ("mp3", "aac", "ac3", "eac3")
# Less than this is read, not skipped. It is also the distance between marks.
_STEP_SECONDS = 5.0
_COMPARED_BYTES = 16


class Skipper:
    """This one, for formats that can only be read through, never skips."""

    def skip(self, packet: Any, packets: Iterator[Any], most_seconds: float) -> tuple[float, Any]:
        """The seconds skipped from the start of `packet`, and the one of `packets` that comes then, or None."""
        return 0.0, packet


def skipper_for(container: Any, kind: str, file: Window) -> Skipper:
    if kind in _SEEK_BY_TIME:
        return _TimeSkipper(container)
    if kind in _SEEK_BY_BYTE and file.descriptor is not None:
        status = os.fstat(file.descriptor)
        marks = _marks_of(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return _ByteSkipper(container, file, marks)
    return Skipper()


class _TimeSkipper(Skipper):
    def __init__(self, container: Any) -> None:
        self._container, self._has_tried = container, False

    def skip(self, packet: Any, packets: Iterator[Any], most_seconds: float) -> tuple[float, Any]:
        if self._has_tried or packet.pts is None or most_seconds < 2 * _STEP_SECONDS:
            return 0.0, packet
        self._has_tried, here = True, float(packet.pts * packet.time_base)
        # A damaged index may lead too far. Then the way is back to where we were.
        for goal in (here + most_seconds - _STEP_SECONDS, 0):
            try:
                self._container.seek(int(goal * av.time_base))
            except av.FFmpegError:
                continue
            landed = next((p for p in packets if p.pts is not None and p.pts >= packet.pts), None)
            skipped = 0.0 if landed is None else float(landed.pts * landed.time_base) - here
            if landed is None or skipped < most_seconds or not goal:
                return skipped, landed
        return 0.0, packet


class _Marks:
    """Places in one file, in order: each frame's byte position, and its time since the first that was skipped."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.positions: list[int] = []
        self.seconds: list[float] = []


@functools.lru_cache(64)
def _marks_of(*identity: int) -> _Marks:
    return _Marks()


class _ByteSkipper(Skipper):
    """It notes places as it passes them, and later readers of the same file go straight there."""

    def __init__(self, container: Any, file: Window, marks: _Marks) -> None:
        self._container, self._file, self._marks = container, file, marks
        self._seconds: float | None = None

    def skip(self, packet: Any, packets: Iterator[Any], most_seconds: float) -> tuple[float, Any]:
        marks, skipped = self._marks, 0.0
        if self._seconds is None:
            with marks.lock:
                place = bisect.bisect_left(marks.seconds, most_seconds - _STEP_SECONDS) - 1
            if place > 0 and marks.positions[0] == packet.pos:
                self._container.seek(marks.positions[place], unsupported_byte_offset=True)
                skipped, packet = marks.seconds[place], next(packets, None)
            self._seconds = skipped
        if packet is not None:
            self._note(packet, self._seconds)
            self._seconds += float((packet.duration or 0) * packet.time_base)
        return skipped, packet

    def _note(self, packet: Any, seconds: float) -> None:
        marks = self._marks
        with marks.lock:
            is_due = seconds >= marks.seconds[-1] + _STEP_SECONDS if marks.seconds else not seconds
            # Where a parser has cut the frames, a position may be only that of the block that held the frame.
            if is_due and self._file.read_at(packet.pos or 0, _COMPARED_BYTES) == bytes(packet)[:_COMPARED_BYTES]:
                marks.positions.append(packet.pos)
                marks.seconds.append(seconds)
