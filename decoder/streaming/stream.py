"""One input, decoded as it comes. Files, pipes, microphones and the server's clients all go through it."""

import heapq
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn, Protocol

import numpy as np

from ...common.arrays import Array
from ...common.errors import log, require
from ...common.progress import working_time
from ...frontend.audio.samples import Chunk, SampleConverter
from ...models.estimation.speaker_transform import SpeakerTransform
from ..results import Event, Final, Partial, SpeechStart, Timings
from .history import History
from .onsets import OnsetFinder
from .options import StreamOptions
from .pipeline import Decoding, Pipeline

# A live stream keeps its last chunk, this much audio before it, and the utterance in progress.
_HISTORY_SECONDS = 10.0
_LEAD_IN_SECONDS = 1.0
_INTERRUPTED = "a call on this stream was interrupted, and its latest audio is lost"


class _OpensStreams(Protocol):
    def stream(self, rate: int, *, live: bool) -> "Stream": ...


class Stream:
    """Feed it audio in chunks of any size: the events do not depend on them. Calls from several threads take turns.

    Get one from `Recognizer.stream`.
    """

    def __init__(self, open_decoding: Callable[[StreamOptions, Timings], Decoding], options: StreamOptions) -> None:
        self._open, self._lock, self._is_in_call = open_decoding, threading.RLock(), False
        self._is_finished = self._is_broken = False
        self._first_before = options.before
        self._begin_input(options)

    def __reduce__(self) -> NoReturn:
        # Two copies would each give the same buffers back for other streams to use.
        raise TypeError("a stream cannot be copied or pickled; open another")

    @property
    def options(self) -> StreamOptions:
        return self._pipeline.options

    @property
    def timings(self) -> Timings:
        return self._pipeline.timings

    @property
    def quantum_samples(self) -> int:
        return self._pipeline.quantum_samples

    @property
    def audio_seconds(self) -> float:
        """How much audio has been fed."""
        return self._fed / self.options.rate

    @property
    def transform(self) -> SpeakerTransform | None:
        """The speaker transform in use: the one given, or what adaptation has learnt so far."""
        return self._pipeline.decoding.transform

    def feed(self, chunk: Chunk) -> list[Event | SpeechStart]:
        """Take mono samples: an int16 array, a float array in ±1, or little-endian 16-bit bytes."""
        with self._turn():
            require(not self._is_finished, "the stream is finished; reset it, or start another")
            began, samples = working_time(), self._convert(chunk)
            self.timings.frontend += working_time() - began
            events = self._recover()
            with self._changing():
                began = working_time()
                self._remember(samples)
                starts = self._onsets.feed(samples) if self._onsets else []
                self.timings.frontend += working_time() - began
                events += self._noted(self._pipeline.feed(samples))
            return list(heapq.merge(starts, events, key=lambda event: event.time)) if starts else [*events]

    def finish(self) -> list[Event]:
        """End the input, and return the last events."""
        with self._turn():
            if self._is_finished:
                return []
            self._is_finished = True
            if self._is_broken and not self.options.live:
                # An error from here would hide the one that is on its way.
                log.warning(_INTERRUPTED)
                return []
            events, self._history = self._recover(), History()
            return events + self._pipeline.finish()

    def reset(self) -> None:
        """Forget all the audio so far, and be as a new stream of the recognizer in use. It may have been finished."""
        with self._turn(), self._changing():
            self._begin_input(replace(self.options, before=self._first_before))

    def switch(self, recognizer: _OpensStreams, *, after: Final | float | None = None, **options: Any) -> list[Event]:
        """Go on with another recognizer, and return the events of the audio that it hears again.

        That is all `after` a final result, by default the latest, or after a time. The guess in progress is dropped.
        `options` are those of `Recognizer.stream`. Times, speakers and written text go on from before.
        """
        with self._turn():
            require(not self._is_finished, "the stream is finished; reset it, or start another")
            require(hasattr(recognizer, "stream"), "switch takes the recognizer that is to listen next")
            require(self.options.live, "only a live stream can switch to another recognizer")
            first = self._first_unsettled() if after is None else self._sample_after(after)
            kept = {"speech_start": self.options.speech_start, "speakers": self.options.speakers}
            text = {"before": self._pipeline.before} if first >= self._settled else {}
            other = recognizer.stream(self.options.rate, live=True, **kept | text | options)
            other.timings.add(self.timings)
            was_broken = self._is_broken
            with self._changing():
                self._open = other._open
                if was_broken or other.options.speech_start != self.options.speech_start:
                    self._onsets = self._new_onsets(other.options)
                return self._take_over(other._pipeline, first)

    def restart_stages(self, **options: Any) -> list[Event]:
        """Go on with other options for the stages, and return what the old ones held. Decoding is not disturbed."""
        with self._turn():
            return self._noted(self._pipeline.restart_stages(**options))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Kernels run without Python's lock, and two calls at once would write over each other's buffers."""
        with self._lock:
            require(not self._is_in_call, "a stream cannot be used from inside its own call, as by a signal handler")
            try:
                self._is_in_call = True
                yield
            finally:
                self._is_in_call = False

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """An exception, such as Ctrl-C raises, may leave the buffers half written. No kernel must see them again."""
        self._is_broken = True
        yield
        self._is_broken = False

    def _begin_input(self, options: StreamOptions) -> None:
        timings = Timings()
        self._pipeline = Pipeline(self._open(options, timings), options, timings)
        self._convert, self._history = SampleConverter(), History()
        # Both count samples. Audio before `_settled` has had its final result.
        self._fed = self._settled = 0
        self._onsets, self._is_finished = self._new_onsets(options), False

    def _new_onsets(self, options: StreamOptions) -> OnsetFinder | None:
        pause = options.endpointing.pause_seconds
        return OnsetFinder(options.rate, pause, self._fed) if options.speech_start else None

    def _remember(self, samples: Array) -> None:
        if self.options.live:
            oldest = min(self._fed - round(_HISTORY_SECONDS * self.options.rate), self._first_held())
            self._history.drop_before(min(oldest, self._settled) if self._pipeline.shown else oldest)
            self._history.add(samples)
        self._fed += len(samples)

    def _recover(self) -> list[Event]:
        """After an interrupted call, a new decoding hears all that has had no result."""
        if not self._is_broken:
            return []
        require(self.options.live, f"{_INTERRUPTED}; reset it, or start another")
        with self._changing():
            self._onsets = self._new_onsets(self.options)
            options = replace(self.options, before=self._pipeline.before)
            pipeline = Pipeline(self._open(options, self.timings), options, self.timings)
            return self._take_over(pipeline, self._first_unsettled())

    def _take_over(self, pipeline: Pipeline, first: int) -> list[Event]:
        pipeline.start = seconds = first / self.options.rate
        withdrawn: list[Event] = [Partial(text="", time=seconds, end=seconds)] if self._pipeline.shown else []
        self._pipeline, self._settled = pipeline, first
        earliest = max(first - round(_LEAD_IN_SECONDS * self.options.rate), self._history.first)
        lead_in, samples = np.split(self._history.since(earliest), [first - earliest])
        pipeline.decoding.lead_in(lead_in)
        return withdrawn + self._noted(pipeline.feed(samples))

    def _noted(self, events: list[Event]) -> list[Event]:
        for event in events:
            if isinstance(event, Final):
                self._settled = max(self._settled, self._end_of(event))
        return events

    def _end_of(self, final: Final) -> int:
        """One with no words came a pause after its speech, or later if a second pass gave it."""
        seconds = final.end if final.words else final.time - self.options.endpointing.pause_seconds
        return min(max(round(seconds * self.options.rate), 0), self._fed if final.words else self._first_held())

    def _first_held(self) -> int:
        seconds = self._pipeline.decoding.held_from
        return self._fed if seconds is None else round((self._pipeline.start + seconds) * self.options.rate)

    def _first_unsettled(self) -> int:
        return max(self._settled, self._history.first)

    def _sample_after(self, after: Final | float) -> int:
        if isinstance(after, Final):
            sample = self._end_of(after)
        else:
            require(isinstance(after, Real) and math.isfinite(after), "'after' is a final result, or seconds")
            sample = min(round(after * self.options.rate), self._fed)
        oldest = self._history.first / self.options.rate
        require(sample >= self._history.first, f"the stream has kept only the audio after {oldest:.2f} s")
        return sample
