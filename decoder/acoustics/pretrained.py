"""A pretrained CTC model, which hears a window at a time. The small network says where the speech is.

Windows end at pauses. Speech with no pause is cut where it is quietest, and the windows on both sides hear a little
past the cut but keep only their own frames, so no letter is lost or doubled. What is not speech is never heard.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...frontend.audio.samples import FULL_SCALE
from ...frontend.features.cepstra import Frames, blank_frames
from ...frontend.features.settings import Clock
from ...models.letters import Alphabet
from ...models.pretrained import PretrainedModel
from ..search.options import SearchOptions
from .embedding import SpeechFinder
from .interface import FrameSource
from .letters import LetterAcoustics
from .network import LoadedNetwork, is_speech
from .parts import ModelPart


class _Lengths(NamedTuple):
    """In seconds, or in the model's frames."""

    pause: float = 1.0  # what ends a window
    margin: float = 0.3  # kept on both sides of speech
    context: float = 0.1  # heard beyond that
    overlap: float = 0.8  # heard beyond a cut
    least_speech: float = 0.08
    syllable: float = 0.2  # so much of a window must be sure to be speech
    shortest_cut: float = 10.0
    longest: float = 20.0
    gap: float = 0.3  # a cut goes in the middle of the quietest stretch of this length


# A final result waits for the margin and for the last window, so both are shorter.
_LIVE = _Lengths(margin=0.16, context=0.24, shortest_cut=6.0, longest=12.0)


class PretrainedAcoustics(LetterAcoustics):
    def __init__(
        self, model: PretrainedModel, alphabet: Alphabet, detector: LoadedNetwork, options: SearchOptions, spells: bool
    ) -> None:
        super().__init__(alphabet, Clock(model.sample_rate, model.stride), options, spells)
        self.model, self.detector, self.speech_threshold = model, detector, options.speech_threshold

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        network = ModelPart("network", self.model.name, self.model.model_bytes)
        return network, self.detector.part._replace(role="speech detector")

    def warm_up(self) -> None:
        self.model.log_probabilities(np.zeros(self.clock.sample_rate // 10, np.float32))

    def source(self, pause_seconds: float | None) -> FrameSource:
        return _WindowStream(self, _Lengths() if pause_seconds is None else _LIVE._replace(pause=pause_seconds))


class _WindowStream:
    def __init__(self, acoustics: PretrainedAcoustics, seconds: _Lengths) -> None:
        self._model, self._alphabet, self._stride = acoustics.model, acoustics.alphabet, acoustics.clock.shift
        network = acoustics.detector
        self._detect = SpeechFinder(network.settings, network.body, network.senones.log_silence, acoustics.clock)
        self._threshold = acoustics.speech_threshold
        self._lengths = dict(zip(seconds._fields, (max(1, acoustics.clock.frames(s)) for s in seconds), strict=True))
        # Of the frames not yet given out. The samples start so many frames before them.
        self._log_silence, self._samples, self._past = np.zeros(0, np.float32), np.zeros(0, np.float32), 0
        self._follows_cut = False

    @property
    def _is_speech(self) -> Array:
        return is_speech(self._log_silence)

    def feed(self, samples: Array) -> Frames:
        return self._frames(self._advance(samples, is_last=False))

    def finish(self) -> Frames:
        # One more frame lets the last word end, where the model gave no separator.
        return self._frames([*self._advance(np.zeros(0, np.float32), is_last=True), self._alphabet.pauses(1)])

    def _frames(self, pieces: list[Array]) -> Frames:
        values = np.concatenate([self._alphabet.pauses(0), *pieces])
        return blank_frames(len(values), 0)._replace(values=values)

    def _advance(self, samples: Array, is_last: bool) -> list[Array]:
        self._samples = np.concatenate([self._samples, samples / FULL_SCALE])
        self._log_silence = np.concatenate([self._log_silence, self._detect(samples, is_last)])
        pieces = []
        while len(piece := self._next_piece(is_last)):
            pieces.append(piece)
            dropped = max(self._past + len(piece) - self._lengths["overlap"], 0)
            self._samples, self._past = self._samples[dropped * self._stride :], self._past + len(piece) - dropped
            self._log_silence = self._log_silence[len(piece) :]
        return pieces

    def _next_piece(self, is_last: bool) -> Array:
        """The log probabilities of the next frames; of none, if that depends on what is still to come."""
        length, known = self._lengths, len(self._is_speech)
        spoken = np.flatnonzero(self._is_speech)
        idle = (spoken[0] if len(spoken) else known + is_last * length["margin"]) - length["margin"]
        if not self._follows_cut and (idle > 0 or not len(spoken)):
            return self._alphabet.pauses(max(idle, 0))
        spoken = spoken if len(spoken) else np.zeros(1, int)
        pauses = np.flatnonzero(np.diff(spoken, append=known + is_last * length["pause"]) >= length["pause"])
        if len(pauses) and spoken[pauses[0]] < length["longest"]:
            count = min(spoken[pauses[0]] + 1 + length["margin"], known)
            is_stray = pauses[0] + 1 < length["least_speech"] and not self._follows_cut
            return self._alphabet.pauses(count) if is_stray else self._run_window(count, is_cut=False)
        if len(pauses) or known >= length["longest"] + length["pause"] + length["overlap"]:
            return self._run_window(self._quietest_frame(), is_cut=True)
        return self._alphabet.pauses(0)

    def _quietest_frame(self) -> int:
        first, stop, gap = (self._lengths[name] for name in ("shortest_cut", "longest", "gap"))
        samples = self._samples[(self._past + first) * self._stride : (self._past + stop) * self._stride]
        loudness = np.abs(samples[: len(samples) - len(samples) % self._stride]).reshape(-1, self._stride).mean(axis=1)
        activity = self._is_speech[first : first + len(loudness)] + loudness / (loudness.max() + 1e-9)
        return first + int(np.argmin(np.convolve(activity, np.ones(gap), "valid"))) + gap // 2

    def _is_sure(self, log_silence: Array) -> bool:
        surest = np.sort(log_silence)[: self._lengths["syllable"]]
        return not self._threshold or bool(surest.sum() <= len(surest) * np.log1p(-self._threshold))

    def _run_window(self, count: int, is_cut: bool) -> Array:
        if not (self._follows_cut or self._is_sure(self._log_silence[:count])):
            return self._alphabet.pauses(count)
        before = min(self._lengths["overlap" if self._follows_cut else "context"], self._past)
        after = self._lengths["overlap" if is_cut else "context"]
        window = self._samples[(self._past - before) * self._stride : (self._past + count + after + 1) * self._stride]
        heard, self._follows_cut = self._model.log_probabilities(window)[before : before + count], is_cut
        return np.concatenate([heard, self._alphabet.pauses(count - len(heard))])
