"""From the evidence of each frame to detections: a phrase's best reading of a sound, if no other phrase's is better."""

from collections.abc import Callable
from typing import NamedTuple


class Peak(NamedTuple):
    phrase: int
    evidence: float
    start: int
    stop: int
    # The log odds that each of its words was said, and whether that is enough.
    fit: float = 0.0
    is_whole: bool = True

    def overlaps(self, other: "Peak") -> bool:
        """Whether they are mostly the same sound."""
        shared = min(self.stop, other.stop) - max(self.start, other.start)
        return 2 * shared > min(self.stop - self.start, other.stop - other.start)

    def repeats(self, earlier: "Peak") -> bool:
        """Whether it is the same sound, and not a better reading of it."""
        if not earlier.is_whole:
            return self.phrase == earlier.phrase and self.evidence <= earlier.evidence and self.overlaps(earlier)
        return self.overlaps(earlier) and (self.phrase == earlier.phrase or self.evidence <= earlier.evidence)


class PeakPicker:
    """A peak is settled when nothing has beaten it for `wait` frames. A rival that is under way can delay that."""

    def __init__(self, wait: int, memory: int) -> None:
        self._wait, self._memory = wait, memory
        self.pending: list[Peak] = []
        self._settled: list[Peak] = []

    def offer(self, candidate: Peak) -> None:
        own = [peak for peak in self.pending if peak.phrase == candidate.phrase and peak.overlaps(candidate)]
        if all(candidate.evidence > peak.evidence for peak in own) and not any(map(candidate.repeats, self._settled)):
            self.pending = [peak for peak in self.pending if peak not in own] + [candidate]

    def settled(self, now: float, is_contested: Callable[[Peak], bool] = lambda peak: False) -> list[Peak]:
        """The detections that are now certain."""
        found = []
        for peak in sorted(self.pending, key=lambda peak: (peak.is_whole, -peak.evidence)):
            if now < peak.stop + self._wait:
                continue
            if any(map(peak.repeats, self._settled)):
                self.pending.remove(peak)
                continue
            is_outdone = any(other.evidence > peak.evidence and other.overlaps(peak) for other in self.pending)
            if not (peak.is_whole and (is_outdone or is_contested(peak))):
                self.pending.remove(peak)
                self._settled = [old for old in self._settled if old.stop > peak.start - self._memory] + [peak]
                found += [peak] * peak.is_whole
        return sorted(found, key=lambda peak: peak.stop)
