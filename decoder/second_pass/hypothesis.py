"""What Whisper made of one window, and the first pass's checks of it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models.whisper.model import Text
from ...models.whisper.words import TextWord
from .first_pass import frames_in
from .windows import Window, turn_bounds

# So much speech between two words means that words are missing.
_UNEXPLAINED = frames_in(1.5)
_LOG_SURE_SILENCE = np.log(0.1)
# Attention leaves no gaps, so a word explains only so many frames for each of its tokens, and a few more.
_TOKEN_FRAMES, _SPARE_FRAMES = frames_in(0.4), frames_in(0.6)
# The translation of a turn is only too short if it has less than a token in so many frames.
_TRANSLATED_TOKEN_FRAMES = frames_in(1.0)
# So many words in a row that the aligner could not place were invented. Each is as bad as so many frames of speech.
_INVENTED_WORDS, _INVENTED_WORD_FRAMES = 4, frames_in(0.3)
# Where the detector found no speech, the tokens' mean log probability must be above this. And the fewer different
# words there are, the less Whisper may doubt that it heard speech: it makes a word or two of any sound, but no verse.
_LEAST_MEAN_LOG = -0.7
_WORD_COUNTS, _MOST_NO_SPEECH = (1, 3, 6), (0.1, 0.2, 0.6)
# Accented English fits by about 5 to 7 on average, and a translation by under 4. A word or two can fit anything.
_LEAST_ENGLISH_FIT, _TELLING_WORDS = 4.2, 4
# Words that fit worse than this may be Whisper's translation of another language.
_DOUBTFUL_FIT = 2.5
# A bark or a bell can pass the detector. Whisper then writes a few words, doubts them and the speech, and none fits.
_STOCK_WORDS, _STOCK_NO_SPEECH, _STOCK_MEAN_LOG, _STOCK_FIT = 3, 0.45, -0.9, 2.0


class Fault(NamedTuple):
    """A stretch of a window whose text cannot be trusted."""

    start: int
    stop: int
    size: int


class Hypothesis(NamedTuple):
    window: Window
    language: str
    is_translated: bool
    text: Text
    words: list[TextWord]
    # By word. Only the aligner gives `fits`, and leaves spans empty.
    spans: Array
    fits: Array | None

    @property
    def is_believed(self) -> bool:
        """Whether its words were said at all."""
        text, different = self.text, len({word.text.lower().strip(",.?!") for word in self.words})
        is_speech = text.no_speech < np.interp(different, _WORD_COUNTS, _MOST_NO_SPEECH)
        is_fluent = not text.is_cut and text.log_probabilities.mean() > _LEAST_MEAN_LOG
        return bool(self.window.is_speech or (is_speech and is_fluent))

    @property
    def is_made_of_noise(self) -> bool:
        """Whether the detector was wrong. With a fault, it may be Whisper that is, and the fault must be reported."""
        if self.fits is None or len(self.words) > _STOCK_WORDS or self.faults():
            return False
        is_doubted = self.text.no_speech > _STOCK_NO_SPEECH and self.text.log_probabilities.mean() < _STOCK_MEAN_LOG
        return bool(is_doubted and np.nan_to_num(self.fits).mean() < _STOCK_FIT)

    @property
    def matches_the_sound(self) -> bool:
        """Whether English words explain all the speech, phone by phone."""
        if self.fits is None or len(self.words) < _TELLING_WORDS or self.faults():
            return False
        return bool(np.nan_to_num(self.fits).mean() > _LEAST_ENGLISH_FIT)

    def faults(self) -> list[Fault]:
        if not self.window.is_speech:
            return []
        count, speech = self.window.frames.count, self.window.frames.log_silence < _LOG_SURE_SILENCE
        if self.text.is_cut:
            return [Fault(0, count, count)]
        if self.is_translated:
            return self._untranslated(speech)
        return sorted([*self._unexplained(speech), *self._invented()])

    def doubtful_turn(self) -> tuple[int, int] | None:
        """Of several turns, the one that its words explain worst, if they do so badly."""
        bounds, faults = turn_bounds(self.window.frames), self.faults()
        if len(bounds) <= 2 or not self.window.is_speech:
            return None

        def doubt(turn: tuple[int, int]) -> tuple[int, float]:
            start, stop = turn
            faulty = sum(max(min(stop, fault.stop) - max(start, fault.start), 0) for fault in faults)
            is_inside = self._starts_within(start, stop)
            if self.fits is None or not is_inside.any():
                return faulty, 0.0
            return faulty, _DOUBTFUL_FIT - float(np.nan_to_num(self.fits[is_inside]).clip(0).mean())

        worst = max(pairwise(bounds), key=doubt)
        return worst if doubt(worst) > (0, 0.0) else None

    def _untranslated(self, speech: Array) -> list[Fault]:
        """A translation follows the speech only from turn to turn."""
        faults, tokens = [], np.array([word.stop - word.first for word in self.words], np.int64)
        for start, stop in pairwise(turn_bounds(self.window.frames)):
            written = tokens[self._starts_within(start, stop)].sum()
            missing = np.count_nonzero(speech[start:stop]) - _TRANSLATED_TOKEN_FRAMES * written
            if missing >= _UNEXPLAINED:
                faults.append(Fault(start, stop, int(missing)))
        return faults

    def _starts_within(self, start: int, stop: int) -> Array:
        starts = np.minimum(self.spans[:, 0], self.window.frames.count - 1)
        return (starts >= start) & (starts < stop)

    def _unexplained(self, speech: Array) -> list[Fault]:
        longest = [_SPARE_FRAMES + _TOKEN_FRAMES * (word.stop - word.first) for word in self.words]
        stops = np.minimum(self.spans[:, 1], self.spans[:, 0] + np.array(longest, np.int64))
        gaps = zip([0, *stops.tolist()], [*self.spans[:, 0].tolist(), len(speech)], strict=True)
        spoken = (start + np.flatnonzero(speech[start:stop]) for start, stop in gaps if stop - start >= _UNEXPLAINED)
        return [Fault(int(own[0]), int(own[-1]) + 1, len(own)) for own in spoken if len(own) >= _UNEXPLAINED]

    def _invented(self) -> list[Fault]:
        is_unplaced = self.spans[:, 0] == self.spans[:, 1]
        runs = np.flatnonzero(np.diff(is_unplaced, prepend=False, append=False)).reshape(-1, 2).tolist()
        count = self.window.frames.count
        return [
            Fault(
                min(int(self.spans[first, 0]), count - 1),
                min(int(self.spans[stop - 1, 1]) + 1, count),
                (stop - first) * _INVENTED_WORD_FRAMES,
            )
            for first, stop in runs
            if stop - first >= _INVENTED_WORDS and self.fits is not None
        ]
