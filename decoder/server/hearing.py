"""One connection's audio: a stream after a stream, on one clock."""

from dataclasses import replace

from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from ..results import Event, Final, Partial
from ..streaming.stream import Stream


class Hearing:
    """Use it from one thread at a time. It holds a stream only from the first audio until `finish`."""

    def __init__(self, recognizer: Recognizer, rate: int, transform: SpeakerTransform | None) -> None:
        self._recognizer, self._rate, self._transform = recognizer, rate, transform
        self._stream: Stream | None = None
        self._earlier_audio = self._earlier_cpu = 0.0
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

    def feed(self, audio: bytes) -> None:
        self._stream = self._stream or self._recognizer.stream(self._rate, transform=self._transform)
        self._note(self._stream.feed(audio))

    def finish(self) -> None:
        if self._stream:
            self._note(self._stream.finish())
            self._earlier_audio, self._earlier_cpu = self.audio_seconds, self.cpu_seconds
            self._stream, self.partial = None, ""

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
