"""What Whisper made of one window, and the first pass's checks of it."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models.whisper.model import Text
from ...models.whisper.words import TextWord
from .first_pass import frames_in
from .windows import Window

# So much speech between two words means that words are missing.
_UNEXPLAINED = frames_in(1.5)
_LOG_SURE_SILENCE = np.log(0.1)
# Attention leaves no gaps, so a word explains only so many frames for each of its tokens, and a few more.
_TOKEN_FRAMES, _SPARE_FRAMES = frames_in(0.4), frames_in(0.6)
# A translation does not follow the speech, and is only too short if it has less than a token in so many frames.
_TRANSLATED_TOKEN_FRAMES = frames_in(1.0)
# So many words in a row that the aligner could not place were invented. Each is as bad as so many frames of speech.
_INVENTED_WORDS, _INVENTED_WORD_FRAMES = 4, frames_in(0.3)
# Where the detector found no speech, the tokens' mean log probability must be above this. And the fewer different
# words there are, the less Whisper may doubt that it heard speech: it makes a word or two of any sound, but no verse.
_LEAST_MEAN_LOG = -0.7
_WORD_COUNTS, _MOST_NO_SPEECH = (1, 3, 6), (0.1, 0.2, 0.6)
# Accented English fits by about 5 to 7 on average, and a translation by under 4. A word or two can fit anything.
_LEAST_ENGLISH_FIT, _TELLING_WORDS = 4.2, 4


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
            missing = np.count_nonzero(speech) - _TRANSLATED_TOKEN_FRAMES * len(self.text.tokens)
            return [Fault(0, count, int(missing))] if missing >= _UNEXPLAINED else []
        return sorted([*self._unexplained(speech), *self._invented()])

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
