"""The two ways to normalise and segment a stream: with a look at the future, or live."""

from collections.abc import Iterator

from ...frontend.features.cepstra import Frames, joined
from ...frontend.voice.normalisation import Features
from ..acoustics.interface import Acoustics
from ..search.search import BLOCK_FRAMES
from .segmenter import Guess, SearchSegment, Segmenter

# An utterance is searched again when the running mean rests on this many times the speech that it did.
_STALE_WHILE_SPEAKING, _STALE_AT_A_PAUSE = 2.0, 1.15
# Longer utterances are not searched again: it would hold up the partial results.
_MAX_REPLAY_SECONDS = 12.0
# In a long silence, the search starts afresh now and then, keeping a little lead-in.
_IDLE_SECONDS, _LEAD_IN_SECONDS = 2.0, 0.5
# How much longer to wait in the middle of a grammar's sentence.
_PATIENCE = 3


class FilePacing:
    """Whole-input normalisation. Only a grammar's utterances end before the input does, as it allows one sentence."""

    quantum_seconds = 2.56

    def __init__(self, acoustics: Acoustics, segmenter: Segmenter, pause_seconds: float | None) -> None:
        self._normaliser, self._segmenter = acoustics.batch_normaliser(), segmenter
        # No one is waiting, so only a clear pause counts.
        self._pause = None if pause_seconds is None else 2 * acoustics.clock.frames(pause_seconds)
        self.guess: Guess | None = None

    def feed(self, frames: Frames) -> Iterator[SearchSegment]:
        for features in self._normaliser.feed(frames):
            yield from self._search(features)

    def finish(self) -> Iterator[SearchSegment]:
        for features in self._normaliser.finish():
            yield from self._search(features)
        yield self._segmenter.end_utterance(is_last=True)

    def _search(self, features: Features) -> Iterator[SearchSegment]:
        if self._pause is None or not len(features.silent):
            yield from self._segmenter.feed(features)
            return
        for first in range(0, len(features.silent), BLOCK_FRAMES):
            yield from self._segmenter.feed(features.part(first, first + BLOCK_FRAMES))
            guess = self._segmenter.guess()
            if guess.has_speech and guess.may_end and guess.silent_frames >= self._pause:
                yield self._segmenter.end_utterance(is_last=False)


class LivePacing:
    """A running mean, and utterances that end at the search's own trailing silence.

    The mean is poor at first. Searching is so much faster than speech that the utterance is simply
    searched again as the mean improves, and once more early in a pause, before the final result is due.
    """

    quantum_seconds = 0.08

    def __init__(self, acoustics: Acoustics, segmenter: Segmenter, pause_seconds: float) -> None:
        self._clock, self._segmenter = acoustics.clock, segmenter
        self._normaliser = acoustics.running_normaliser()
        self._pause = self._clock.frames(pause_seconds)
        # The segment's frames before normalisation, and the evidence behind the mean that its first ones got.
        self._held: list[Frames] = []
        self._held_from = self._evidence = 0
        self.guess: Guess | None = None

    def feed(self, frames: Frames) -> Iterator[SearchSegment]:
        segmenter = self._segmenter
        evidence = self._normaliser.evidence
        self._normaliser.observe(frames)
        if self._normaliser.evidence < evidence:
            # A new voice: its first words were heard as the last one's.
            self._evidence = 0
        self._held.append(frames)
        yield from segmenter.feed(self._normaliser.apply(frames))
        guess = segmenter.guess()
        is_pausing = guess.has_speech and 2 * guess.silent_frames >= self._pause
        if self._refresh(_STALE_AT_A_PAUSE if is_pausing else _STALE_WHILE_SPEAKING):
            guess = segmenter.guess()

        if guess.has_speech and guess.silent_frames >= self._pause * (1 if guess.may_end else _PATIENCE):
            yield segmenter.end_utterance(is_last=False)
            self._evidence, guess = self._normaliser.evidence, segmenter.guess()
        elif not guess.has_speech and guess.silent_frames >= self._clock.frames(_IDLE_SECONDS):
            segmenter.skip_to(segmenter.position - self._clock.frames(_LEAD_IN_SECONDS))
        self._trim()
        self.guess = guess

    def finish(self) -> Iterator[SearchSegment]:
        self._refresh(_STALE_AT_A_PAUSE)
        yield self._segmenter.end_utterance(is_last=True)

    def _trim(self) -> None:
        if self._segmenter.start > self._held_from:
            self._held = [joined(*self._held).part(self._segmenter.start - self._held_from)]
            self._held_from = self._segmenter.start

    def _refresh(self, growth: float) -> bool:
        if self._normaliser.evidence <= growth * self._evidence:
            return False
        self._trim()
        frames, self._evidence = joined(*self._held), self._normaliser.evidence
        if len(frames.silent) > self._clock.frames(_MAX_REPLAY_SECONDS):
            return False
        self._normaliser.refit()
        self._segmenter.replay(self._normaliser.apply(frames))
        return True
