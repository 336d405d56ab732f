"""Which language a window is in. A window alone can mislead, so the input's main language has a say."""

from collections.abc import Callable, Sequence

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError, suggestion
from .first_pass import frames_in

ENGLISH = "en"
_DETECT = ("", "auto")
# Systems and browsers give these codes for languages that Whisper lists under others.
_ALIASES = {"fil": "tl", "in": "id", "iw": "he", "jv": "jw", "nb": "no"}
# What is added to the log probability of the main language, in windows with little speech and with more. Before there
# is one, English gets a bonus, as Whisper can take a word or two of English for almost any language.
_MAIN_BONUS, _ENGLISH_BONUS = (4.0, 2.5), (2.2, 0.0)
_SHORT, _LONG = frames_in(1.8), frames_in(4.0)
LOG_SURE = np.log(0.8)


def language_code(asked: str | None, known: Sequence[str]) -> str | None:
    """One of `known`, or None if it is to be detected. A region, as in en-GB, is ignored."""
    code = (asked or "").lower().replace("_", "-").partition("-")[0]
    if code in _DETECT:
        return known[0] if len(known) == 1 else None
    if (code := code if code in known else _ALIASES.get(code, code)) not in known:
        remedy = "it knows only English" if len(known) == 1 else f"give a code such as de; {suggestion(code, known)}"
        raise ConfigError(f"the model has no language '{asked}'; {remedy}")
    return code


class LanguageChooser:
    """For one input. Until it has a `main` language, it must be given the windows in order."""

    def __init__(self, known: Sequence[str], main: str | None = None) -> None:
        self._known, self.main = known, main

    def choose(self, log_probabilities: Array, speech_frames: int, is_english: Callable[[], bool] = bool) -> str:
        """Whisper takes an accent for its language, so `is_english` is asked before any new language is believed."""
        favoured, bonus = (self.main, _MAIN_BONUS) if self.main else (ENGLISH, _ENGLISH_BONUS)
        scores = log_probabilities + np.equal(self._known, favoured) * np.interp(speech_frames, (_SHORT, _LONG), bonus)
        best = int(scores.argmax())
        language, is_sure = self._known[best], log_probabilities[best] > LOG_SURE
        if language not in (ENGLISH, self.main) and is_english():
            language, is_sure = ENGLISH, True
        if not self.main and speech_frames >= _LONG and is_sure:
            self.main = language
        return language
