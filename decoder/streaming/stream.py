"""One input, decoded as it comes. Files, pipes and microphones all go through it."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ...frontend.audio.samples import FULL_SCALE, Chunk, Resampler, SampleConverter
from ...frontend.features.cepstra import Frames
from ...lm.grammar.phrase_loop import UNKNOWN_WORD
from ...models.estimation.speaker_transform import SpeakerTransform
from ..engine import Engine
from ..results import Event, Partial, Timings
from .endpointing import Endpointing
from .finals import FinalMaker
from .pacing import FilePacing, LivePacing
from .preview import Preview
from .segmenter import Segment, Segmenter

_NEVER_SECONDS = 1e9


class Listener:
    """How adaptation, alignment and training take part: they hear each segment, and may change the transform."""

    def __init__(self, transform: SpeakerTransform | None = None) -> None:
        self.transform = transform

    def hear(self, segment: Segment) -> None:
        pass


class Stream:
    """Feed it audio in chunks of any size: the events do not depend on them. Use it from one thread at a time.

    Get one from `Recognizer.stream`.
    """

    def __init__(
        self,
        engine: Engine,
        rate: int,
        live: bool,
        options: Endpointing,
        listener: Listener,
        preview: Preview | None = None,
    ) -> None:
        self._engine, self._rate, self._listener, self._preview = engine, rate, listener, preview
        self._unheard: list[Segment] = []
        self.timings, acoustics = Timings(), engine.acoustics
        self._convert, self._resample = SampleConverter(), Resampler(rate, engine.clock.sample_rate)
        self._source = acoustics.source(options.pause_seconds if live else None)
        self._segmenter = Segmenter(engine, self.timings, options.max_utterance_seconds)
        pause = options.pause_seconds if live or engine.grammar else None
        self._pacing = (
            LivePacing(acoustics, self._segmenter, pause or _NEVER_SECONDS)
            if live or acoustics.has_running_mean
            else FilePacing(acoustics, self._segmenter, pause)
        )
        self._live = live
        # Work is done a fixed quantum of samples at a time, which is why chunk sizes cannot matter.
        self._quantum = np.zeros(round(self._pacing.quantum_seconds * rate), np.float32)
        self._waiting = self._taken = 0
        self._shown = ""
        self._final_of = FinalMaker(engine)
        self._is_finished = False

    @property
    def audio_seconds(self) -> float:
        """How much audio has been fed."""
        return (self._taken + self._waiting) / self._rate

    @property
    def transform(self) -> SpeakerTransform | None:
        """The speaker transform in use: the one given, or what adaptation has learnt so far."""
        return self._listener.transform

    def feed(self, chunk: Chunk) -> list[Event]:
        """Take mono samples: an int16 array, a float array in ±1, or little-endian 16-bit bytes."""
        require(not self._is_finished, "the stream is finished; start another")
        samples, events = self._convert(chunk), []
        while len(samples):
            count = min(len(samples), len(self._quantum) - self._waiting)
            self._quantum[self._waiting : self._waiting + count] = samples[:count]
            self._waiting, samples = self._waiting + count, samples[count:]
            if self._waiting == len(self._quantum):
                events += self._work(is_last=False)
        return events

    def finish(self) -> list[Event]:
        """End the input, and return the last events."""
        if self._is_finished:
            return []
        self._is_finished = True
        return self._work(is_last=True)

    def _work(self, is_last: bool) -> list[Event]:
        began, counted = time.thread_time(), self.timings.total
        self._tell_listener()
        quantum = self._quantum[: self._waiting]
        self._taken, self._waiting = self._taken + self._waiting, 0
        if self._preview:
            self._preview.feed(quantum / FULL_SCALE)
        events = self._hear(self._source.feed, self._resample(quantum, is_last))
        if is_last:
            events += self._hear(self._source.finish) + self._finals(self._pacing.finish())
            self._tell_listener()
            if self._preview:
                self._preview.stream.finish()
        elif self._live:
            words, end = self._preview.guess() if self._preview else self._guess()
            if (text := " ".join(words)) != self._shown:
                self._shown = text
                events.append(Partial(text=text, time=self.audio_seconds, end=end))
        self.timings.frontend += time.thread_time() - began - (self.timings.total - counted)
        return events

    def _hear(self, step: Callable[..., Frames], *samples: Array) -> list[Event]:
        began = time.thread_time()
        frames = step(*samples)
        if self._engine.acoustics.source_is_network:
            self.timings.acoustic += time.thread_time() - began
        return self._finals(self._pacing.feed(frames))

    def _guess(self) -> tuple[list[str], float]:
        """The words of the utterance in progress, and the time that they reach."""
        words = self._pacing.guess.words if self._pacing.guess else []
        shown = [word for place, word in enumerate(words) if word != UNKNOWN_WORD or words[place - 1 : place] != [word]]
        return shown, self._engine.clock.seconds(self._segmenter.position)

    def _forget_before(self, seconds: float) -> None:
        frame = min(self._engine.clock.frames(seconds), self._segmenter.position)
        if frame > self._segmenter.start:
            self._segmenter.skip_to(frame)
            self._pacing.guess = self._segmenter.guess()

    def _tell_listener(self) -> None:
        """This waits for the quantum after a segment, so that no final result waits for it."""
        while self._unheard:
            began = time.thread_time()
            self._listener.hear(self._unheard.pop(0))
            self.timings.adaptation += time.thread_time() - began
        self._segmenter.transform = self.transform.apply if self.transform else None

    def _finals(self, segments: Iterable[Segment]) -> list[Event]:
        finals: list[Event] = []
        for segment in segments:
            self._unheard.append(segment)
            final = self._final_of(segment, self.audio_seconds)
            if final.words or self._shown or final.rejected or not self._live:
                finals.append(final)
            self._shown = ""
            if self._preview:
                self._preview.forget_before(self._engine.clock.seconds(self._segmenter.start))
        return finals
