"""One input, decoded as it comes. Files, pipes and microphones all go through it."""

import time
from collections.abc import Iterable

import numpy as np

from ...common.errors import current_source, log, require
from ...frontend.audio.samples import Chunk, Resampler, SampleConverter
from ...frontend.features.deltas import DeltaStream
from ...models.estimation.speaker_transform import SpeakerTransform
from ..engine import Engine, GrammarUse
from ..lattice.public import Lattice
from ..results import Event, Final, Partial, Timings, Word, within
from ..search.options import SearchOptions
from .endpointing import Endpointing
from .pacing import FilePacing, LivePacing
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

    def __init__(self, engine: Engine, rate: int, live: bool, options: Endpointing, listener: Listener) -> None:
        self._engine, self._rate, self._listener = engine, rate, listener
        self._unheard: list[Segment] = []
        self._settings = settings = engine.model.frontend
        self.timings = Timings()
        self._convert, self._resample = SampleConverter(), Resampler(rate, settings.sample_rate)
        self._deltas = DeltaStream(settings)
        self._segmenter = Segmenter(engine, self.timings, options.max_utterance_seconds)
        shared = (settings, engine.acoustics.fitter, self._segmenter)
        pause = options.pause_seconds if live or engine.grammar else None
        is_running = live or settings.cmn == "live"
        self._pacing = LivePacing(*shared, pause or _NEVER_SECONDS) if is_running else FilePacing(*shared, pause)
        self._live = live
        # Work is done a fixed quantum of samples at a time, which is why chunk sizes cannot matter.
        self._quantum = np.zeros(round(self._pacing.quantum_seconds * rate), np.float32)
        self._waiting = self._taken = 0
        self._shown = ""
        self._sentence: list[str] = []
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
        samples = self._resample(self._quantum[: self._waiting], is_last)
        self._taken, self._waiting = self._taken + self._waiting, 0
        events = self._finals(self._pacing.feed(self._deltas.feed(samples)))
        if is_last:
            events += self._finals(self._pacing.feed(self._deltas.finish())) + self._finals(self._pacing.finish())
            self._tell_listener()
        elif self._live and self._pacing.guess and (text := " ".join(self._pacing.guess.words)) != self._shown:
            self._shown = text
            end = self._settings.seconds(self._segmenter.position)
            events.append(Partial(text=text, time=self.audio_seconds, end=end))
        self.timings.frontend += time.thread_time() - began - (self.timings.total - counted)
        return events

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
            engine, words = self._engine, self._words(segment)
            rejected, tags = self._judge(segment, words, engine.grammar) if engine.grammar else (False, ())
            if words or self._shown or rejected or not self._live:
                lattice = Lattice(segment.lattice, engine.spellings, engine.scales, self._settings, segment.start)
                kept = () if rejected else words
                finals.append(Final(words=kept, time=self.audio_seconds, rejected=rejected, tags=tags, lattice=lattice))
            self._shown = ""
        return finals

    def _judge(self, segment: Segment, words: tuple[Word, ...], grammar: GrammarUse) -> tuple[bool, tuple[str, ...]]:
        """Whether a grammar's utterance is rejected, and its tags."""
        sentence = [*self._sentence, *(word.word for word in words)]
        self._sentence = sentence if segment.continues else []
        # The first filler is silence.
        if not sentence and np.all(segment.spans["word"] == segment.lattice.word_count):
            return False, ()
        if grammar.reject and _is_outside_grammar(segment, self._engine.options):
            return True, ()
        if sentence and not (segment.complete or segment.continues):
            log.warning(
                "%s'%s' is only the start of a sentence of the grammar; --reject drops such results",
                current_source(),
                " ".join(sentence),
            )
        return False, grammar.tags(sentence) if grammar.tags and segment.complete else ()

    def _words(self, segment: Segment) -> tuple[Word, ...]:
        words = segment.words(self._engine, segment.confidences).values()
        return tuple(within(word, round(self.audio_seconds, 6)) for word in words)


def _is_outside_grammar(segment: Segment, options: SearchOptions) -> bool:
    """Acoustic scores are relative to each frame's best context-independent state, so they measure fit."""
    spans = segment.spans
    allowance = options.misfit_per_frame * (spans["stop"] - spans["start"])
    misfit = -np.minimum(spans["acoustic"] + allowance, 0).sum()
    return bool(misfit > options.misfit_limit) or not (segment.complete or segment.continues)
