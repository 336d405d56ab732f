"""One input through both passes."""

from collections.abc import Sequence

from ...common.arrays import Array
from ...common.errors import current_source, log, some_of
from ...common.progress import working_time
from ...frontend.audio.samples import Resampler
from ...frontend.features.whisper_mels import SAMPLE_RATE
from ...models.whisper.config import FRAME_SECONDS
from ...models.whisper.model import WhisperModel
from ..acoustics.network import LoadedNetwork
from ..results import Event, Timings
from ..streaming.options import StreamOptions
from ..streaming.pacing import FilePacing, LivePacing
from ..streaming.pipeline import Decoding
from .finals import finals_of
from .first_pass import FirstPass, frames_in
from .languages import ENGLISH
from .window_decoder import WindowDecoder
from .windows import FILE_PAUSE, WindowCutter
from .work_queue import WindowQueue

# A live stream makes its caller wait only when Whisper is so many windows behind, as when a file is fed at once.
_LIVE_BACKLOG = 8


class WhisperDecoding(Decoding):
    """Live, Whisper works on a thread of its own, and a final result comes with the first audio after it is ready."""

    def __init__(
        self,
        model: WhisperModel,
        network: LoadedNetwork,
        threshold: float,
        decoder: WindowDecoder,
        options: StreamOptions,
        timings: Timings,
    ) -> None:
        self._options, self._timings, self._taken, self._settled = options, timings, 0, 0
        self._resample, self._first_pass = Resampler(options.rate, SAMPLE_RATE), FirstPass(network, model.shape.bands)
        self.quantum_seconds = (LivePacing if options.live else FilePacing).quantum_seconds
        longest = min(model.shape.frames, frames_in(options.endpointing.max_utterance_seconds))
        pause = frames_in(options.endpointing.pause_seconds) if options.live else FILE_PAUSE
        self._cutter = WindowCutter(longest, pause, options.live, threshold)
        if options.live and not options.is_batch:
            self._queue = WindowQueue(decoder, 1, 1, _LIVE_BACKLOG, timings)
        else:
            threads = options.jobs if options.jobs > 1 else 0
            self._queue = WindowQueue(
                decoder, 1 if options.live else model.windows_at_once, threads, threads + 1, timings
            )
        self._language, self._last_word = options.language or ENGLISH, ""
        self._unreliable: list[tuple[float, float]] = []

    @property
    def seconds(self) -> float:
        """How much audio it has taken in."""
        return self._taken / self._options.rate

    @property
    def settled_seconds(self) -> float:
        """No further word will start before this time."""
        return self._settled * FRAME_SECONDS

    @property
    def held_from(self) -> float | None:
        frame = self._cutter.first_held if self._queue.first_held is None else self._queue.first_held
        return None if frame is None else frame * FRAME_SECONDS

    @property
    def is_previewable(self) -> bool:
        """Whether an English model's guesses are of any use."""
        return self._language == ENGLISH

    def accept(self, quanta: Sequence[Array]) -> list[Event]:
        return [event for quantum in quanta for event in self._step(quantum, is_last=False)]

    def finish(self, rest: Array) -> list[Event]:
        events = self._step(rest, is_last=True)
        if self._unreliable:
            times = some_of((f"{start:.1f} to {end:.1f} s" for start, end in self._unreliable), 4)
            log.warning("%swords may be missing or invented from %s", current_source(), times)
        return events

    def _step(self, samples: Array, is_last: bool) -> list[Event]:
        began, self._taken = working_time(), self._taken + len(samples)
        frames = self._first_pass.feed(self._resample(samples, is_last), is_last)
        windows = list(self._cutter.feed(frames, is_last))
        self._timings.frontend += working_time() - began
        for window in windows:
            self._queue.add(window)
        events: list[Event] = []
        for last_frame, hypotheses in self._queue.results(is_last):
            began, self._settled = working_time(), last_frame + 1
            for final in finals_of(hypotheses, self._last_word, self.seconds, by_sentence=not self._options.live):
                events.append(final)
                self._unreliable += final.unreliable
                if final.words:
                    self._language, self._last_word = final.language or ENGLISH, final.words[-1].word
            self._timings.search += working_time() - began
        return events
