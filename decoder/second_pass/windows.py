"""Cutting an input into the windows that Whisper hears.

Speech is cut at pauses, and packed into full windows without its long silences. Other sound may be singing, or a voice
that the English detector missed, so it gets windows of its own, whose words must pass a stricter test.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from .first_pass import Frames, frames_in, joined

# What ends a stretch of speech in a file.
FILE_PAUSE = frames_in(3.0)
# Kept on both sides of a sound; and how far before speech a sound is still taken with it.
_MARGIN, _REACH = frames_in(0.3), frames_in(1.0)
# So much of a stretch must be sure to be speech. Less of any other sound cannot hold a word.
_SYLLABLE, _LEAST_SOUND = frames_in(0.2), frames_in(0.3)
# A cut goes in the middle of a pause. Of two pauses, the longer wins, up to this length.
_GOOD_PAUSE = frames_in(0.6)
# Among others, Whisper may pass over a shorter stretch, and the checks would not notice.
_SHORTEST_PACKED = frames_in(2.5)
_LIVE_SOUND = frames_in(10.0)
# A change of language comes at such a pause, and takes so much speech to tell.
_TURN_PAUSE, _TURN_SPEECH = frames_in(0.4), frames_in(1.2)


class Window(NamedTuple):
    frames: Frames
    # If not, the detector found no speech in it that it is sure of.
    is_speech: bool


def best_cut(frames: Frames, first: int, stop: int) -> int:
    """The place from `first` to `stop` that is deepest in a pause, or else quietest."""
    loudness = frames.loudness - frames.loudness.max()
    activity = 1 - np.exp(np.minimum(frames.log_silence, 0)) + np.maximum(loudness, -4) / 8
    # The peaked weights still find the gap between two words where there is no pause.
    weights = 1 / (2 + np.abs(np.arange(_GOOD_PAUSE + 1) - _GOOD_PAUSE // 2))
    nearby = np.convolve(np.pad(activity, _GOOD_PAUSE // 2, "edge"), weights, "valid")
    return first + int(nearby[first:stop].argmin())


def turn_bounds(frames: Frames) -> list[int]:
    """Where the stretches start that might each be in a language of their own, and where the last one stops."""
    spoken, bounds, used = np.flatnonzero(frames.is_speech), [0], 0
    for count in (np.flatnonzero(np.diff(spoken) > _TURN_PAUSE) + 1).tolist():
        if min(count - used, len(spoken) - count) >= _TURN_SPEECH:
            bounds.append(int(spoken[count - 1] + spoken[count] + 1) // 2)
            used = count
    return [*bounds, frames.count]


class WindowCutter:
    """`pause` frames end a stretch of speech. Live, each stretch is a window at once. A `threshold` of 0 hears all."""

    def __init__(self, longest: int, pause: int, live: bool, threshold: float) -> None:
        self._longest, self._pause, self._live, self._threshold = longest, pause, live, threshold
        self._pending: Frames | None = None
        self._packed: list[Frames] = []
        self._follows_cut = False

    @property
    def first_held(self) -> int | None:
        """The number of the first frame that waits for the end of its speech."""
        pending = self._pending
        return int(pending.numbers[0]) if pending and pending.is_speech.any() else None

    def feed(self, frames: Frames, is_last: bool = False) -> Iterator[Window]:
        self._pending = pending = joined([self._pending, frames]) if self._pending else frames
        while pending.count and (found := self._next_stretch(pending, is_last)):
            window, used = found
            self._pending = pending = pending.part(used)
            yield from self._pack(window) if window else ()
        if is_last:
            yield from self._flush()

    def _next_stretch(self, frames: Frames, is_last: bool) -> tuple[Window | None, int] | None:
        """A stretch, if it is worth hearing, and how many frames it uses up; None if more must come first."""
        if not (self._threshold or self._live):
            return self._everything(frames, is_last)
        spoken = np.flatnonzero(frames.is_speech)
        before_speech = (int(spoken[0]) if len(spoken) else frames.count + is_last * _REACH) - _REACH
        longest_sound = min(self._longest, _LIVE_SOUND) if self._live else self._longest
        if before_speech > longest_sound:
            return self._sound(frames, best_cut(frames, longest_sound // 2, longest_sound))
        if not len(spoken):
            return self._sound(frames, frames.count) if is_last else None
        if before_speech > (0 if self._live else self._pause - _REACH):
            return self._sound(frames, before_speech)
        return self._speech(frames, spoken, is_last)

    def _everything(self, frames: Frames, is_last: bool) -> tuple[Window, int] | None:
        if frames.count > self._longest + _GOOD_PAUSE or (is_last and frames.count > self._longest):
            stop = best_cut(frames, self._longest // 2, self._longest)
            return Window(frames.part(0, stop), True), stop
        return (Window(frames, True), frames.count) if is_last else None

    def _sound(self, frames: Frames, stop: int) -> tuple[Window | None, int]:
        self._follows_cut = False
        sounds = np.flatnonzero(frames.is_sound[:stop])
        if not self._threshold:
            return Window(frames.part(0, stop), True), stop
        if len(sounds) < _LEAST_SOUND:
            return None, stop
        return Window(frames.part(max(sounds[0] - _MARGIN, 0), min(sounds[-1] + 1 + _MARGIN, stop)), False), stop

    def _speech(self, frames: Frames, spoken: Array, is_last: bool) -> tuple[Window | None, int] | None:
        is_active = frames.is_speech | frames.is_sound
        start = 0 if self._follows_cut else max(int(is_active.argmax()) - _MARGIN, 0)
        pauses = np.flatnonzero(np.diff(spoken, append=frames.count + is_last * (self._pause + 1)) > self._pause)
        if len(pauses):
            # Live, a final result would have to wait for any more.
            reach = spoken[pauses[0]] + 1 + (self._pause if self._live or is_last else _REACH)
            stop = min(np.flatnonzero(is_active[:reach])[-1] + 1 + _MARGIN, reach, frames.count)
        elif frames.count - start > self._longest + self._pause:
            stop = frames.count
        else:
            return None
        is_cut = stop - start > self._longest
        if is_cut:
            # What is left over should not be too short to understand.
            latest = min(self._longest, max(stop - start - self._longest // 6, self._longest * 2 // 3))
            stop = best_cut(frames, start + self._longest * 3 // 5, start + latest)
        stretch, self._follows_cut = frames.part(start, stop), is_cut
        if self._is_sure(stretch.log_silence):
            return Window(stretch, True), int(stop)
        return Window(stretch, False) if np.count_nonzero(is_active[start:stop]) >= _SYLLABLE else None, int(stop)

    def _is_sure(self, log_silence: Array) -> bool:
        surest = np.sort(log_silence)[:_SYLLABLE]
        return not self._threshold or bool(surest.mean() <= np.log1p(-self._threshold))

    def _pack(self, window: Window) -> Iterator[Window]:
        frames = window.frames
        is_packed = window.is_speech and not self._live and frames.count >= _SHORTEST_PACKED
        if not is_packed or sum(own.count for own in self._packed) + frames.count > self._longest:
            yield from self._flush()
        if is_packed:
            # At one level, so that Whisper does not take a quieter voice for the background.
            peak = frames.loudness.max()
            self._packed.append(frames._replace(mels=frames.mels - peak, loudness=frames.loudness - peak))
        else:
            yield window

    def _flush(self) -> Iterator[Window]:
        packed, self._packed = self._packed, []
        if packed:
            yield Window(joined(packed), True)
