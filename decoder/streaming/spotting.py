"""Keyword spotting: from frames to evidence, and from its peaks to detections."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import aligned_zeros
from ...common.errors import log, require, some_of
from ...common.progress import working_time
from ...frontend.features.cepstra import Frames, joined
from ...frontend.voice.normalisation import Features
from ...lm.words.lexicon import Token
from ..acoustics.interface import Acoustics
from ..results import Event, Final, Timings, Word, within
from ..search.options import SearchOptions
from ..search.search import BLOCK_FRAMES
from .framing import FrameDecoding
from .keyword_graph import phone_graph, phrase_graph
from .keyword_search import KeywordSearch, SpottingCosts
from .options import StreamOptions
from .pacing import FilePacing, LivePacing


class _Calibration(NamedTuple):
    # The evidence that has a confidence of one half, and so is just enough at the default sensitivity.
    threshold: float
    # The rest are as in `SpottingCosts`.
    scale: float
    general_share: float
    phone_cost: float


_CALIBRATIONS = {
    "network": _Calibration(threshold=10.0, scale=1.0, general_share=0.5, phone_cost=1.0),
    "gaussians": _Calibration(threshold=13.5, scale=1.0, general_share=1.0, phone_cost=2.0),
    "letters": _Calibration(threshold=7.0, scale=0.4, general_share=1.0, phone_cost=2.5),
}
# So much more evidence multiplies a detection's odds by e.
_EVIDENCE_PER_LOG_ODDS = 2.0
# Sensitivities of 0 and 1 are taken as this far inside their range, or they would report nothing and everything.
_LEAST_SENSITIVITY = 0.01
# A shorter phrase could hardly reach the threshold. Its evidence is scaled up, and so are its false alarms.
_SAFE_PHONES = 5
_ROW_SECONDS, _PATIENCE_SECONDS = 0.02, 0.2
# A peak is reported when nothing has beaten it for this long.
_PEAK_SECONDS = 0.08
# The running mean is poor at first, so the first seconds of speech are searched again whenever it rests on more.
_REPLAY_SECONDS, _REPLAY_GROWTH = 3.0, 1.3


class Spotter:
    """Immutable, and shared between streams."""

    def __init__(
        self,
        acoustics: Acoustics,
        options: SearchOptions,
        sensitivities: Mapping[str, float],
        read: Callable[[str], Sequence[Token]],
    ) -> None:
        """`read` gives the words of a phrase."""
        self.acoustics, self.clock, self.phrases = acoustics, acoustics.clock, list(sensitivities)
        self.step = max(1, self.clock.frames(_ROW_SECONDS))
        spoken = [[token.pronunciations for token in read(phrase)] for phrase in self.phrases]
        for phrase, words in zip(self.phrases, spoken, strict=True):
            require(words, f"the keyword '{phrase}' has no words")
        lengths = np.array([sum(min(map(len, variants)) for variants in words) for words in spoken])
        if short := [f"'{self.phrases[place]}'" for place in np.flatnonzero(lengths < _SAFE_PHONES)]:
            message = "too short to be safe, so expect false alarms and misses: %s; use three syllables or more"
            log.warning(message, some_of(short))

        calibration = self._calibration = _CALIBRATIONS[acoustics.level]
        self._gains = np.maximum(_SAFE_PHONES / lengths, 1)
        wanted = np.clip(list(sensitivities.values()), _LEAST_SENSITIVITY, 1 - _LEAST_SENSITIVITY)
        self.thresholds = (calibration.threshold - _EVIDENCE_PER_LOG_ODDS * np.log(wanted / (1 - wanted))) / self._gains

        phones, layout = acoustics.phones, acoustics.layout
        noises = [] if acoustics.spells else acoustics.noises.values()
        members = sorted({*np.flatnonzero(~phones.is_filler).tolist(), phones.silence, *noises})
        self._phrase_graph = phrase_graph(spoken, phones, layout.columns, self.step)
        self._phone_graph = phone_graph(members, phones, layout.columns, self.step)
        # Over the language model's weight, any model's scores are on the scale of log probabilities.
        scale = float(calibration.scale * layout.unit * self.step / max(options.lm_weight, 0.01))
        self._weights = SpottingCosts(
            scale, calibration.general_share, calibration.phone_cost, self.rows(_PATIENCE_SECONDS)
        )

    def rows(self, seconds: float) -> int:
        return max(1, self.clock.frames(seconds) // self.step)

    def search(self, first_row: int = 0) -> KeywordSearch:
        return KeywordSearch(self._phrase_graph, self._phone_graph, self._weights, first_row)

    def word(self, peak: "Peak") -> Word:
        """A phrase is reported when its confidence and its sensitivity add up to more than 1."""
        log_odds = (peak.evidence * self._gains[peak.phrase] - self._calibration.threshold) / _EVIDENCE_PER_LOG_ODDS
        start, end = (self.clock.seconds(row * self.step) for row in (peak.start, peak.stop))
        return Word(self.phrases[peak.phrase], start, end, round(1 / (1 + math.exp(-log_odds)), 4))


class Peak(NamedTuple):
    phrase: int
    evidence: float
    start: int
    stop: int

    def repeats(self, earlier: "Peak") -> bool:
        """Whether it is mostly the same sound, and not a better reading of it."""
        shared = min(self.stop, earlier.stop) - max(self.start, earlier.start)
        overlaps = 2 * shared > min(self.stop - self.start, earlier.stop - earlier.start)
        return overlaps and (self.phrase == earlier.phrase or self.evidence <= earlier.evidence)


class PeakPicker:
    """Of the candidates that end at about the same time, the best one."""

    def __init__(self, wait: int, memory: int) -> None:
        self._wait, self._memory = wait, memory
        self._best: Peak | None = None
        self._reported: list[Peak] = []

    def offer(self, candidate: Peak) -> list[Peak]:
        """Returns what its coming shows to be settled."""
        settled = self.settled(candidate.stop - 1)
        is_best = self._best is None or candidate.evidence > self._best.evidence
        if is_best and not any(map(candidate.repeats, self._reported)):
            self._best = candidate
        return settled

    def settled(self, now: float) -> list[Peak]:
        if self._best is None or now < self._best.stop + self._wait:
            return []
        best, self._best = self._best, None
        self._reported = [peak for peak in self._reported if peak.stop > best.start - self._memory] + [best]
        return [best]


class KeywordDecoding(FrameDecoding):
    """One stream's frames in, and a final result for each detection out."""

    def __init__(self, spotter: Spotter, options: StreamOptions, timings: Timings) -> None:
        acoustics, layout, live = spotter.acoustics, spotter.acoustics.layout, options.live
        super().__init__(acoustics, options, timings)
        self._spotter = spotter
        self.quantum_seconds = (LivePacing if live else FilePacing).quantum_seconds
        self._running = acoustics.running_normaliser() if live or acoustics.has_running_mean else None
        self._batch = acoustics.batch_normaliser()
        self._score, self._rows = acoustics.start(), aligned_zeros((BLOCK_FRAMES, layout.width), layout.row_type)
        self._search, self._frames = spotter.search(), 0
        self._picker = PeakPicker(spotter.rows(_PEAK_SECONDS), spotter.rows(_REPLAY_SECONDS))
        self._recent: Frames | None = None
        self._replayed_at = 0

    def accept_frames(self, frames: Frames) -> list[Event]:
        blocks = self._normalised_live(frames) if self._running else self._batch.feed(frames)
        return self._finals([peak for features in blocks for peak in self._peaks(features)])

    def finish_frames(self, last: Sequence[Frames]) -> list[Event]:
        finals = [final for frames in last for final in self.accept_frames(frames)]
        peaks = [peak for features in ([] if self._running else self._batch.finish()) for peak in self._peaks(features)]
        return finals + self._finals(peaks + self._picker.settled(math.inf))

    def _normalised_live(self, frames: Frames) -> list[Features]:
        """These frames; or recent ones too, with the search set back to their start."""
        assert self._running
        normaliser, step, span = self._running, self._spotter.step, self._spotter.clock.frames(_REPLAY_SECONDS)
        normaliser.observe(frames)
        if self._replayed_at < span and len(frames.silent) and self._spotter.acoustics.adapts:
            self._recent = (frames if self._recent is None else joined(self._recent, frames)).part(-span)
            if normaliser.evidence > _REPLAY_GROWTH * self._replayed_at:
                normaliser.refit()
                self._frames += len(frames.silent) - len(self._recent.silent)
                self._search = self._spotter.search(-(-self._frames // step))
                frames, self._replayed_at = self._recent, normaliser.evidence
        return [normaliser.apply(frames)]

    def _peaks(self, features: Features) -> list[Peak]:
        scored, peaks = features.part(-self._frames % self._spotter.step, None, self._spotter.step), []
        self._frames += len(features.silent)
        for first in range(0, len(scored.silent), BLOCK_FRAMES):
            began, block = working_time(), scored.part(first, first + BLOCK_FRAMES)
            rows, first_stop = self._rows[: len(block.silent)], self._search.frame + 1
            self._score(block, rows)
            searching = working_time()
            evidence, starts = self._search.advance(rows)
            for row, phrase in np.argwhere(evidence > self._spotter.thresholds).tolist():
                candidate = Peak(phrase, float(evidence[row, phrase]), int(starts[row, phrase]), first_stop + row)
                peaks += self._picker.offer(candidate)
            peaks += self._picker.settled(self._search.frame)
            self._timings.acoustic += searching - began
            self._timings.search += working_time() - searching
        return peaks

    def _finals(self, peaks: list[Peak]) -> list[Event]:
        seconds = self.seconds
        return [Final(words=(within(self._spotter.word(peak), round(seconds, 6)),), time=seconds) for peak in peaks]
