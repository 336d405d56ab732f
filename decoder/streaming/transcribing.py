"""Transcription: one stream's frames in, and partial and final results out."""

from collections.abc import Iterable

from ...common.arrays import Array
from ...common.progress import working_time
from ...frontend.audio.samples import FULL_SCALE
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

    # If not, the stream makes no results.
    shares_segments = True

    def __init__(self, transform: SpeakerTransform | None = None) -> None:
        self.transform = transform

    def hear(self, segment: Segment) -> None:
        pass


class Transcribing:
    """`seconds` is always how much audio the stream has taken in."""

    def __init__(
        self,
        engine: Engine,
        live: bool,
        options: Endpointing,
        listener: Listener,
        preview: Preview | None,
        timings: Timings,
    ) -> None:
        self._engine, self._live, self._listener, self._preview = engine, live, listener, preview
        self._timings, acoustics = timings, engine.acoustics
        self._segmenter = Segmenter(engine, timings, options.max_utterance_seconds)
        pause = options.pause_seconds if live or engine.grammar else None
        self._pacing = (
            LivePacing(acoustics, self._segmenter, pause or _NEVER_SECONDS)
            if live or acoustics.has_running_mean
            else FilePacing(acoustics, self._segmenter, pause)
        )
        self.quantum_seconds = self._pacing.quantum_seconds
        self._unheard: list[Segment] = []
        self._shown = ""
        self._final_of = FinalMaker(engine)

    def prepare(self, quantum: Array) -> None:
        """Before the frames of each quantum."""
        self._tell_listener()
        if self._preview:
            self._preview.feed(quantum / FULL_SCALE)

    def hear(self, frames: Frames, seconds: float) -> list[Event]:
        return self._finals(self._pacing.feed(frames), seconds)

    def partials(self, seconds: float) -> list[Event]:
        """The guess, if it has changed."""
        if not self._live:
            return []
        words, end = self._preview.guess() if self._preview else self.guess()
        shown, self._shown = self._shown, " ".join(words)
        return [] if self._shown == shown else [Partial(text=self._shown, time=seconds, end=end)]

    def finish(self, seconds: float) -> list[Event]:
        finals = self._finals(self._pacing.finish(), seconds)
        self._tell_listener()
        if self._preview:
            self._preview.finish()
        return finals

    def guess(self) -> tuple[list[str], float]:
        """The words of the utterance in progress, and the time that they reach."""
        words = self._pacing.guess.words if self._pacing.guess else []
        if UNKNOWN_WORD in words:
            words = [word for at, word in enumerate(words) if word != UNKNOWN_WORD or words[at - 1 : at] != [word]]
        return words, self._engine.clock.seconds(self._segmenter.position)

    def forget_before(self, seconds: float) -> None:
        frame = min(self._engine.clock.frames(seconds), self._segmenter.position)
        if frame > self._segmenter.start:
            self._segmenter.skip_to(frame)
            self._pacing.guess = self._segmenter.guess()

    def _tell_listener(self) -> None:
        """This waits for the quantum after a segment, so that no final result waits for it."""
        while self._unheard:
            began = working_time()
            self._listener.hear(self._unheard.pop(0))
            self._timings.adaptation += working_time() - began
        self._segmenter.transform = self._listener.transform.apply if self._listener.transform else None

    def _finals(self, segments: Iterable[Segment], seconds: float) -> list[Event]:
        finals: list[Event] = []
        for segment in segments:
            self._unheard.append(segment)
            if not self._listener.shares_segments:
                continue
            final = self._final_of(segment, seconds)
            if final.words or self._shown or final.rejected or not self._live:
                finals.append(final)
            self._shown = ""
        if self._preview:
            self._preview.forget_before(self._engine.clock.seconds(self._segmenter.start))
        return finals
