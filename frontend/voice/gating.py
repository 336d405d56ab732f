"""Silencing what a detector says is not speech, with as little delay as its verdicts allow."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..features.cepstra import Frames, joined


class Margins(NamedTuple):
    """In frames."""

    before: int  # heard before speech
    after: int  # and after it
    shortest: int  # a gap in speech that is no longer than this is heard whole


class Gate:
    """Frames within `after` of known speech go on before their own verdicts come, so speech is never held up."""

    def __init__(self, margins: Margins, no_frames: Frames) -> None:
        self._margins, self._waiting = margins, no_frames
        # Frames are counted from the first that waits. The start counts as the end of speech, but has no margin.
        self._spoken, self._judged = np.array([-1 - margins.after]), 0
        self._has_heard_speech = False

    def __call__(self, frames: Frames, is_speech: Array, is_last: bool) -> Frames:
        """`is_speech` goes on from the verdicts so far. Returns the frames whose fate is now known."""
        margins, frames = self._margins, joined(self._waiting, frames)
        spoken = np.append(self._spoken, self._judged + np.flatnonzero(is_speech))
        self._judged += len(is_speech)
        self._has_heard_speech |= len(spoken) > len(self._spoken)

        places = np.arange(len(frames.silent))
        following = np.searchsorted(spoken, places, "right")
        previous, is_open_ended = spoken[following - 1], following == len(spoken)
        # Where no speech is known to follow, this is the soonest that it could.
        coming = np.append(spoken, self._judged)[following]
        is_after = places - previous <= margins.after
        is_before = (coming - places <= margins.before) & ~(is_open_ended & is_last)
        is_short = (coming - previous <= margins.shortest) & (self._has_heard_speech or not is_last)
        is_heard = is_after | is_before | is_short
        is_spoken = (places == previous) | (is_after & (places >= self._judged))
        undecided = np.flatnonzero(is_heard & is_open_ended & ~is_after)
        count = int(undecided[0]) if len(undecided) and not is_last else len(places)

        self._waiting, self._judged = frames.part(count), self._judged - count
        self._spoken = spoken[np.searchsorted(spoken, count, "right") - 1 :] - count
        return frames._replace(silent=frames.silent | ~is_heard, spoken=is_spoken).part(0, count)
