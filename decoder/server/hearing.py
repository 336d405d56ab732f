"""One connection's audio: a stream after a stream, on one clock."""

import re
from dataclasses import replace

from ...common.errors import LexitreeError
from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from ..results import Event, Final, Partial
from ..streaming.pacing import LivePacing
from ..streaming.stream import Stream
from .refusals import Refusal

# Many of Vosk's clients send a WAV file as it is.
_WAV_HEADER = re.compile(rb"RIFF....WAVE(.*?data....)?", re.DOTALL)
_NOT_SAMPLES = "send 16-bit mono samples, bare or as WAV; upload other files to /v1/audio/transcriptions"


class Hearing:
    """Use it from one thread at a time. It holds a stream only from the first audio until `finish`."""

    def __init__(self, recognizer: Recognizer, rate: int, transform: SpeakerTransform | None) -> None:
        self._recognizer, self._rate, self._transform = recognizer, rate, transform
        self._stream: Stream | None = None
        self._earlier_audio = self._earlier_cpu = 0.0
        self._fed_bytes = 0
        self._finals: list[Final] = []
        self.partial = ""

    @property
    def audio_seconds(self) -> float:
        return self._earlier_audio + (self._stream.audio_seconds if self._stream else 0)

    @property
    def cpu_seconds(self) -> float:
        return self._earlier_cpu + (self._stream.timings.total if self._stream else 0)

    def use(self, recognizer: Recognizer, rate: int) -> None:
        if (recognizer, rate) != (self._recognizer, self._rate):
            self.finish()
            self._recognizer, self._rate = recognizer, rate

    def would_only_keep(self, audio: bytes) -> bool:
        """Whether feeding it would complete no quantum, and so decode nothing."""
        quantum = 2 * round(LivePacing.quantum_seconds * self._rate)
        return bool(self._stream) and not self._finals and self._fed_bytes % quantum + len(audio) < quantum

    def feed(self, audio: bytes) -> None:
        if not self._fed_bytes and (header := _WAV_HEADER.match(audio)):
            audio = audio[header.end() :]
        self._stream = self._stream or self._recognizer.stream(self._rate, transform=self._transform)
        try:
            self._note(self._stream.feed(audio))
        except LexitreeError:
            raise Refusal("bad_audio", _NOT_SAMPLES) from None
        self._fed_bytes += len(audio)

    def finish(self) -> None:
        if self._stream:
            self._note(self._stream.finish())
            self._earlier_audio, self._earlier_cpu = self.audio_seconds, self.cpu_seconds
            self._stream, self._fed_bytes, self.partial = None, 0, ""

    def take_finals(self) -> list[Final]:
        finals, self._finals = self._finals, []
        return finals

    def _note(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Partial):
                self.partial = event.text
            else:
                shift = self._earlier_audio
                words = tuple(replace(word, start=word.start + shift, end=word.end + shift) for word in event.words)
                self._finals.append(replace(event, words=words))
                self.partial = ""
