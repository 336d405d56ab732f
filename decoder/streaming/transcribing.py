"""Transcription: one stream's frames in, and partial and final results out."""

from collections.abc import Iterable, Sequence

from ...common.progress import working_time
from ...frontend.features.cepstra import Frames
from ...lm.grammar.phrase_loop import UNKNOWN_WORD
from ...models.estimation.speaker_transform import SpeakerTransform
from ..engine import Engine
from ..results import Event, Partial, Timings
from .finals import FinalMaker
from .framing import FrameDecoding
from .options import StreamOptions
from .pacing import FilePacing, LivePacing
from .segmenter import SearchSegment, Segmenter

_NEVER_SECONDS = 1e9


class Listener:
    """How adaptation, alignment and training take part: they get each segment, and may change the transform."""

    # If not, the stream makes no results.
    shares_segments = True

    def __init__(self, transform: SpeakerTransform | None = None) -> None:
        self.transform = transform

    def accept_segment(self, segment: SearchSegment) -> None:
        pass


class SearchDecoding(FrameDecoding):
    # Whether a quick model's guesses may stand for its partial results.
    is_previewable = True

    def __init__(self, engine: Engine, options: StreamOptions, timings: Timings, listener: Listener) -> None:
        acoustics, endpointing = engine.acoustics, options.endpointing
        super().__init__(acoustics, options, timings)
        self._engine, self._live, self._listener = engine, options.live, listener
        self._segmenter = Segmenter(engine, timings, endpointing.max_utterance_seconds)
        pause = endpointing.pause_seconds if options.live or engine.grammar else None
        self._pacing = (
            LivePacing(acoustics, self._segmenter, pause or _NEVER_SECONDS)
            if options.live or acoustics.has_running_mean
            else FilePacing(acoustics, self._segmenter, pause)
        )
        self.quantum_seconds = self._pacing.quantum_seconds
        self._for_listener: list[SearchSegment] = []
        self._final_of = FinalMaker(engine)

    @property
    def transform(self) -> SpeakerTransform | None:
        return self._listener.transform

    @property
    def settled_seconds(self) -> float:
        """No further word will start before this time."""
        return self._engine.clock.seconds(self._segmenter.start)

    def accept_frames(self, frames: Frames) -> list[Event]:
        count, size = len(frames.silent), self._engine.clock.frames(self.quantum_seconds)
        if not (self._live and count and self._engine.acoustics.comes_in_chunks):
            return self._search(frames)
        # Searched whole, a chunk could hide the moment at which a pause has lasted long enough.
        return [event for first in range(0, count, size) for event in self._search(frames.part(first, first + size))]

    def _search(self, frames: Frames) -> list[Event]:
        self._tell_listener()
        events = self._finals(self._pacing.feed(frames))
        if self._live:
            words, end = self.guess()
            events.append(Partial(text=" ".join(words), time=self.seconds, end=end))
        return events

    def finish_frames(self, last: Sequence[Frames]) -> list[Event]:
        self._tell_listener()
        finals = [final for frames in last for final in self._finals(self._pacing.feed(frames))]
        finals += self._finals(self._pacing.finish())
        self._tell_listener()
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
        while self._for_listener:
            began = working_time()
            self._listener.accept_segment(self._for_listener.pop(0))
            self._timings.adaptation += working_time() - began
        self._segmenter.transform = self._listener.transform.apply if self._listener.transform else None

    def _finals(self, segments: Iterable[SearchSegment]) -> list[Event]:
        fresh = list(segments)
        self._for_listener += fresh
        return [self._final_of(segment, self.seconds) for segment in fresh if self._listener.shares_segments]
