"""Keyword spotting: from frames to evidence, and from its peaks to detections."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Records, aligned_zeros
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
from .keyword_peaks import Peak, PeakPicker
from .keyword_search import KeywordSearch, SpottingCosts
from .options import StreamOptions
from .pacing import FilePacing, LivePacing


class _Fit(NamedTuple):
    """The log odds that every word of a phrase was said: a base, and a weight for each of a finding's measures."""

    base: float
    weakest_word: float
    edge_shortfall: float
    worst_lapse: float


class _Calibration(NamedTuple):
    # The evidence that has a confidence of one half, and so is just enough at the default sensitivity.
    threshold: float
    fit: _Fit
    # The rest are as in `SpottingCosts`.
    scale: float
    general_share: float
    phone_cost: float
    allowances: tuple[float, float]
    # With less evidence for a frame than this, a first word is only the breath before the rest.
    least_first_word: float = -math.inf


_CALIBRATIONS = {
    "network": _Calibration(
        threshold=8.0,
        fit=_Fit(11.0, 3.4, -5.8, -1.2),
        scale=1.0,
        general_share=0.5,
        phone_cost=1.0,
        allowances=(3.0, 1.6),
        least_first_word=-0.2,
    ),
    "gaussians": _Calibration(
        threshold=13.5,
        fit=_Fit(8.8, 2.0, -1.7, -0.48),
        scale=1.0,
        general_share=1.0,
        phone_cost=2.0,
        allowances=(1.5, 0.8),
    ),
    "letters": _Calibration(
        threshold=7.0,
        fit=_Fit(12.0, 0.0, 0.0, -1.5),
        scale=0.4,
        general_share=1.0,
        phone_cost=2.5,
        allowances=(0.3, 0.3),
    ),
}
# So much more evidence multiplies a detection's odds by e.
_EVIDENCE_PER_LOG_ODDS = 2.0
_FIRST_WORD_WEIGHT = 20.0
# Sensitivities of 0 and 1 are taken as this far inside their range, or they would report nothing and everything.
_LEAST_SENSITIVITY = 0.01
# A shorter phrase could hardly reach the threshold. Its evidence is scaled up, and so are its false alarms.
_SAFE_PHONES = 5
_ROW_SECONDS, _PATIENCE_SECONDS = 0.02, 0.2
# A peak is reported when nothing has beaten it for this long.
_PEAK_SECONDS = 0.08
# It waits longer, up to a limit, for a phrase that is under way on the same sound with nearly as much evidence.
# What that rival needs rises with each second, or it could sit in a pause.
_RIVAL_MARGIN, _RIVAL_RISE, _RIVAL_SECONDS = 3.0, 10.0, 1.5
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
        # Read together first, they get one warning for all the words that are guessed.
        read("\n".join(self.phrases))
        spoken = [[token.pronunciations for token in read(phrase)] for phrase in self.phrases]
        for phrase, words in zip(self.phrases, spoken, strict=True):
            require(words, f"the keyword '{phrase}' has no words")
        lengths = np.array([sum(min(map(len, variants)) for variants in words) for words in spoken])
        if short := [f"'{self.phrases[place]}'" for place in np.flatnonzero(lengths < _SAFE_PHONES)]:
            message = "too short to be safe, so expect false alarms and misses: %s; use three syllables or more"
            log.warning(message, some_of(short))

        calibration = self._calibration = _CALIBRATIONS[acoustics.level]
        self._has_several_words = [len(words) > 1 for words in spoken]
        self._gains = np.maximum(_SAFE_PHONES / lengths, 1)
        wanted = np.clip(list(sensitivities.values()), _LEAST_SENSITIVITY, 1 - _LEAST_SENSITIVITY)
        self._least_log_odds = np.log((1 - wanted) / wanted)
        self.thresholds = (calibration.threshold + _EVIDENCE_PER_LOG_ODDS * self._least_log_odds) / self._gains

        phones, layout = acoustics.phones, acoustics.layout
        noises = [] if acoustics.spells else acoustics.noises.values()
        members = sorted({*np.flatnonzero(~phones.is_filler).tolist(), phones.silence, *noises})
        self._phrase_graph = phrase_graph(spoken, phones, layout.columns, self.step)
        self._phone_graph = phone_graph(members, phones, layout.columns, self.step)
        # Over the language model's weight, any model's scores are on the scale of log probabilities.
        scale = float(calibration.scale * layout.unit * self.step / max(options.lm_weight, 0.01))
        self._weights = SpottingCosts(
            scale,
            calibration.general_share,
            calibration.phone_cost,
            self.rows(_PATIENCE_SECONDS),
            *calibration.allowances,
        )

    def rows(self, seconds: float) -> int:
        return max(1, self.clock.frames(seconds) // self.step)

    def search(self, first_row: int = 0) -> KeywordSearch:
        return KeywordSearch(self._phrase_graph, self._phone_graph, self._weights, first_row)

    def peak(self, phrase: int, finding: Any, stop: int) -> Peak:
        base, *weights = self._calibration.fit
        fit = base + sum(weight * float(finding[name]) for name, weight in zip(_Fit._fields[1:], weights, strict=True))
        fit = min(fit, _FIRST_WORD_WEIGHT * (float(finding["first_word"]) - self._calibration.least_first_word))
        fit = fit if self._has_several_words[phrase] else math.inf
        is_whole = bool(fit > self._least_log_odds[phrase])
        return Peak(phrase, float(finding["evidence"]), int(finding["start"]), stop, fit, is_whole)

    def is_contested(self, findings: Records, now: int, peak: Peak) -> bool:
        """Whether another phrase may yet prove a better reading. `findings` are those of the latest frame."""
        waited = self.clock.seconds((now - peak.stop) * self.step)
        is_near = findings["lead"] > peak.evidence - _RIVAL_MARGIN + _RIVAL_RISE * waited
        is_rival = is_near & (2 * findings["lead_start"] < peak.start + peak.stop)
        is_rival[peak.phrase] = False
        return waited < _RIVAL_SECONDS and bool(is_rival.any())

    def word(self, peak: Peak) -> Word:
        """A phrase is reported when its confidence and its sensitivity add up to more than 1."""
        log_odds = (peak.evidence * self._gains[peak.phrase] - self._calibration.threshold) / _EVIDENCE_PER_LOG_ODDS
        start, end = (self.clock.seconds(row * self.step) for row in (peak.start, peak.stop))
        return Word(self.phrases[peak.phrase], start, end, round(1 / (1 + math.exp(-min(log_odds, peak.fit))), 4))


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
            peaks += self._pick(self._search.advance(rows), first_stop)
            self._timings.acoustic += searching - began
            self._timings.search += working_time() - searching
        return peaks

    def _pick(self, findings: Records, first_stop: int) -> list[Peak]:
        spotter, picker, peaks = self._spotter, self._picker, []
        passes = findings["evidence"] > spotter.thresholds
        for row, has_any in enumerate(passes.any(axis=1).tolist()):
            if has_any or picker.pending:
                now = first_stop + row
                for phrase in np.flatnonzero(passes[row]).tolist():
                    picker.offer(spotter.peak(phrase, findings[row, phrase], now))
                peaks += picker.settled(now, functools.partial(spotter.is_contested, findings[row], now))
        return peaks

    def _finals(self, peaks: list[Peak]) -> list[Event]:
        seconds = self.seconds
        return [Final(words=(within(self._spotter.word(peak), round(seconds, 6)),), time=seconds) for peak in peaks]
