"""Placing a track's frames by their timestamps, so that times count as a player's do. No frame is ever dropped."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import TypeVar

Frame = TypeVar("Frame")
MAX_GAP_SECONDS, MAX_GAPS_SECONDS = 3600, 6 * 3600
# Timestamps are rounded, and those of a browser's recording wander. Silence put inside a word would spoil it.
_JITTER_SECONDS = 0.1
# A step back of more than this is a clock that started again.
_RESTART_SECONDS = 1.0


class Timeline:
    def __init__(self, origin: float) -> None:
        """`origin` is the timestamp that a player shows as zero."""
        self._origin, self._gap_seconds = origin, 0.0
        self.position = 0.0
        # Whether a gap was too long to believe, and was closed.
        self.has_leapt = False

    def place(self, timestamp: float | None) -> float:
        return self.position if timestamp is None else max(timestamp - self._origin, self.position)

    def gaps_before(self, frames: Iterable[tuple[float | None, float, Frame | None]]) -> Iterator[tuple[float, Frame]]:
        """Takes timestamps, lengths and frames; gives frames after their seconds of silence. None is silent too."""
        owed, is_exact = 0.0, True
        for (timestamp, seconds, frame), (following, _, _) in pairwise(chain(frames, [(None, 0.0, None)])):
            gap = 0.0 if timestamp is None else self._gap(timestamp, seconds, following, is_exact)
            self.position += gap + seconds
            owed, is_exact = owed + gap, frame is None
            if frame is None:
                owed += seconds
            else:
                yield owed, frame
                owed = 0.0

    def _gap(self, timestamp: float, seconds: float, following: float | None, is_exact: bool) -> float:
        gap = timestamp - self._origin - self.position
        # One damaged timestamp shows by the next one's going back to where we are.
        is_stray = (
            following is not None and abs(following - seconds - timestamp + gap) < _RESTART_SECONDS < abs(gap) / 2
        )
        if is_stray or -_RESTART_SECONDS <= gap <= _JITTER_SECONDS * (not is_exact):
            return 0.0
        if 0 < gap <= min(MAX_GAP_SECONDS, MAX_GAPS_SECONDS - self._gap_seconds):
            self._gap_seconds += gap
            return gap
        self.has_leapt |= gap > 0
        self._origin += gap
        return 0.0
