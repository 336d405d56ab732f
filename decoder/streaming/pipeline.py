"""Samples to events: quanta, a transcriber's decoding, and the stages."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.progress import working_time
from ...models.estimation.speaker_transform import SpeakerTransform
from ..results import Event, Final, Partial, Timings, later_by
from ..stages import STAGES
from .options import StreamOptions, text_after

# Quanta that have come together are handed on together, up to this much, as a network then reads its weights once.
_TOGETHER_SECONDS = 1.0


class Decoding(ABC):
    """A transcriber's work on one input. Samples are on the int16 scale, and their arrays are reused after each call.

    It gives every final result, empty ones too, and if it is live, its guess after each quantum.
    """

    # Work is done on this much audio at a time, which is why chunk sizes cannot matter.
    quantum_seconds: float

    @property
    def transform(self) -> SpeakerTransform | None:
        return None

    @property
    def held_from(self) -> float | None:
        """When the speech began that has had no final result, if a guess may not show that there is any."""
        return None

    def lead_in(self, samples: Array) -> None:  # noqa: B027 (a decoding may do without)
        """What came just before its input. A model hears the first word better for it, but it gives no words."""

    @abstractmethod
    def accept(self, quanta: Sequence[Array]) -> list[Event]:
        """The events must be those that one quantum at a time would give."""

    @abstractmethod
    def finish(self, rest: Array) -> list[Event]:
        """`rest` is the end of the input, which is less than a quantum."""


class Pipeline:
    """One decoding with its stages. It takes the input from `start` seconds on."""

    def __init__(self, decoding: Decoding, options: StreamOptions, timings: Timings, start: float = 0.0) -> None:
        self.decoding, self.options, self.timings, self.start = decoding, options, timings, start
        self._stages = [kind(options) for kind in STAGES if kind.is_wanted(options)]
        self.quantum_samples = round(decoding.quantum_seconds * options.rate)
        together = max(1, int(_TOGETHER_SECONDS // decoding.quantum_seconds))
        self._buffer = np.zeros(together * self.quantum_samples, np.float32)
        self._waiting, self.shown = 0, ""
        # The end of the written text so far, from which other stages can go on.
        self.before = options.before

    def feed(self, samples: Array) -> list[Event]:
        events, size = [], self.quantum_samples
        while len(samples):
            count = min(len(samples), len(self._buffer) - self._waiting)
            self._buffer[self._waiting : self._waiting + count] = samples[:count]
            self._waiting, samples = self._waiting + count, samples[count:]
            if whole := self._waiting - self._waiting % size:
                rest, self._waiting = self._buffer[whole : self._waiting], 0
                events += self.decoding.accept([self._buffer[at : at + size] for at in range(0, whole, size)])
                self._buffer[: len(rest)], self._waiting = rest, len(rest)
        return self._staged(events)

    def finish(self) -> list[Event]:
        return self._staged(self.decoding.finish(self._buffer[: self._waiting]), flush=True)

    def restart_stages(self, **options: Any) -> list[Event]:
        events = self._staged([], flush=True)
        self.before = options.pop("before", self.before)
        self.options = dataclasses.replace(self.options, before=self.before, **options)
        self._stages = [kind(self.options) for kind in STAGES if kind.is_wanted(self.options)]
        return events

    def _staged(self, decoded: list[Event], flush: bool = False) -> list[Event]:
        events = [later_by(event, self.start) if self.start else event for event in self._without_repeats(decoded)]
        for stage in self._stages:
            began, given, events = working_time(), events, []
            for event in given:
                events += [stage.preview(event)] if isinstance(event, Partial) else stage.accept(event)
            events += stage.flush() if flush else []
            self.timings.frontend += working_time() - began
        for event in events:
            if isinstance(event, Final) and event.spoken:
                self.before = text_after(self.before, event.words)
        return events

    def _without_repeats(self, events: list[Event]) -> Iterator[Event]:
        """Drop guesses that have not changed. Live, an empty final result only serves to withdraw a guess."""
        for event in events:
            shown, self.shown = self.shown, event.text if isinstance(event, Partial) else ""
            if self.shown != shown or (
                isinstance(event, Final)
                and (event.words or event.rejected or event.unreliable or not self.options.live)
            ):
                yield event
