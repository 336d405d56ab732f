"""Cutting a segment into several."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from ..results import Final, Segment

AnySegment = TypeVar("AnySegment", Segment, Final)


def split_segment(segment: AnySegment, cuts: Sequence[int]) -> list[AnySegment]:
    """Before the words at these places. What belongs to the whole, such as a lattice, stays with the last part."""
    spoken_starts: list[float] = [word.start for word in segment.spoken or ()]
    spoken_cuts = [0, *(bisect.bisect_left(spoken_starts, segment.words[cut].start) for cut in cuts), None]
    parts = []
    for number, (first, stop) in enumerate(itertools.pairwise([0, *cuts, None])):
        spoken = segment.spoken and segment.spoken[spoken_cuts[number] : spoken_cuts[number + 1]]
        part = replace(segment, words=segment.words[first:stop], spoken=spoken)
        if isinstance(part, Final) and stop is not None:
            part = replace(part, tags=(), unreliable=(), lattice=None)
        parts.append(part)
    return parts
