"""One connection's audio: a stream after a stream, on one clock."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from ..results import Event, Final, Partial, SpeechStart, later_by
from ..streaming.options import text_after
from ..streaming.stream import Stream

Result: TypeAlias = Event | SpeechStart


class StreamChain:
    """Use it from one thread at a time. It holds a stream only from the first audio until `finish`."""

    def __init__(self, recognizer: Recognizer, rate: int, transform: SpeakerTransform | None) -> None:
        self.recognizer, self.rate, self._transform = recognizer, rate, transform
        self._stream: Stream | None = None
        self._options: dict[str, Any] = {}
        self._stage_options: dict[str, Any] = {}
        self._before = ""
        self._earlier_audio = self._earlier_cpu = 0.0
        self._events: list[Result] = []
        self._fed_bytes = 0
        # The guess at the utterance in progress, if there is one.
        self.partial: Partial | None = None

    @property
    def is_open(self) -> bool:
        return self._stream is not None

    @property
    def has_half_sample(self) -> bool:
        return self._fed_bytes % 2 == 1

    @property
    def audio_seconds(self) -> float:
        return self._earlier_audio + (self._stream.audio_seconds if self._stream else 0)

    @property
    def cpu_seconds(self) -> float:
        return self._earlier_cpu + (self._stream.timings.total if self._stream else 0)

    def differs_from(self, recognizer: Recognizer, rate: int, options: dict[str, Any]) -> bool:
        return (recognizer, rate, options) != (self.recognizer, self.rate, self._options)

    def use(self, recognizer: Recognizer, rate: int, options: dict[str, Any]) -> None:
        """For the next stream, so call `finish` first."""
        self.recognizer, self.rate, self._options = recognizer, rate, options

    def use_stages(self, before: str | None, options: dict[str, Any]) -> None:
        self._before, self._stage_options = self._before if before is None else text_after(before), options
        if self._stream:
            self._note(self._stream.restart_stages(before=self._before, **options))

    def would_only_keep(self, audio: bytes) -> bool:
        """Whether feeding it would complete no quantum, and so decode nothing."""
        quantum = 2 * self._stream.quantum_samples if self._stream else 0
        return bool(quantum) and self._fed_bytes % quantum + len(audio) < quantum

    def feed(self, audio: bytes) -> None:
        if not self._stream:
            options: dict[str, Any] = {"transform": self._transform, "before": self._before}
            self._stream = self.recognizer.stream(self.rate, **options | self._options | self._stage_options)
        self._note(self._stream.feed(audio))
        self._fed_bytes += len(audio)

    def finish(self) -> None:
        if self._stream:
            self._note(self._stream.finish())
            self._earlier_audio, self._earlier_cpu = self.audio_seconds, self.cpu_seconds
            self._stream, self._fed_bytes, self.partial = None, 0, None

    def take_events(self) -> list[Result]:
        events, self._events = self._events, []
        return events

    def _note(self, events: Sequence[Result]) -> None:
        for event in events:
            moved = later_by(event, self._earlier_audio) if self._earlier_audio else event
            if isinstance(moved, Partial):
                self.partial = moved if moved.text else None
            elif isinstance(moved, Final):
                self.partial = None
                if moved.spoken:
                    self._before = text_after(self._before, moved.words)
            self._events.append(moved)
