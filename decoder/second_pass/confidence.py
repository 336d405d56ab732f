"""Each word's chance of being right. Whisper's own probabilities are only a start: it is sure of many wrong words."""

import numpy as np

from ...common.arrays import Array
from .hypothesis import Hypothesis

# The weights of `evidence`, from a logistic regression on Whisper base's words in the development sets.
_ALIGNED = np.array([-0.52, 0.56, 0.2, 0.33, 0.12, 0.05])
_UNALIGNED = np.array([0.55, 0.71, 0.08, 0.39])
_LEAST_DOUBT = 1e-3
_WORST_FIT, _BEST_FIT, _UNKNOWN_FIT = -2.0, 8.0, 3.0


def evidence(hypothesis: Hypothesis) -> Array:
    """[words, kinds]: a constant; the log odds of the word, of its neighbours and of the window; and how it sounds."""
    logs = hypothesis.text.log_probabilities
    own = np.array([logs[word.first : word.spoken_stop].sum() for word in hypothesis.words])
    around = np.pad(own, 1, "edge")
    columns = [np.ones(len(own)), *map(_log_odds, (own, around[:-2] + around[2:], np.full(len(own), logs.mean())))]
    if hypothesis.fits is not None:
        fits = np.nan_to_num(hypothesis.fits, nan=_UNKNOWN_FIT).clip(_WORST_FIT, _BEST_FIT)
        columns += [fits, np.full(len(own), fits.mean())]
    return np.stack(columns, axis=1)


def confidences(hypothesis: Hypothesis) -> Array:
    return 1 / (1 + np.exp(-evidence(hypothesis) @ (_UNALIGNED if hypothesis.fits is None else _ALIGNED)))


def _log_odds(log_probabilities: Array) -> Array:
    chances = np.exp(log_probabilities).clip(_LEAST_DOUBT, 1 - _LEAST_DOUBT)
    return np.log(chances / (1 - chances))
