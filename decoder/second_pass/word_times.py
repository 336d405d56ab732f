"""Words' places in a window, from Whisper's attention and from the frames that hold a voice."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...models.whisper.words import TextWord
from .first_pass import Frames, frames_in

# The attention moves to a word a little before it is heard.
_LEAD = frames_in(0.04)
# No word holds a silence this long.
_PAUSE = frames_in(0.2)


def by_attention(words: Sequence[TextWord], token_starts: Array, frames: Frames) -> Array:
    """[words, a start and a stop]. Attention gives each pause to some word, which keeps only its longest sound."""
    places = np.array([(word.first, word.spoken_stop) for word in words], np.int64).reshape(-1, 2)
    spans = np.where(token_starts[places] > 0, np.minimum(token_starts[places] + _LEAD, frames.count), 0)
    is_speech = frames.is_speech
    for span in spans:
        voiced = np.flatnonzero(is_speech[span[0] : span[1]])
        if len(voiced := voiced if len(voiced) else np.flatnonzero(frames.is_sound[span[0] : span[1]])):
            longest = max(np.split(voiced, np.flatnonzero(np.diff(voiced) > _PAUSE) + 1), key=len)
            span[:] = span[0] + longest[0], span[0] + longest[-1] + 1
    return spans


def lengthened(spans: Array, count: int) -> Array:
    """The same spans within `count` frames, each at least one frame long if there is room."""
    numbers = np.arange(len(spans))
    starts = np.maximum.accumulate(spans[:, 0] - numbers)
    starts = np.maximum(np.minimum(starts, count - len(spans)) + numbers, 0)
    stops = np.minimum(np.maximum(spans[:, 1], starts + 1), np.append(starts[1:], count))
    return np.stack([starts, stops], axis=1)


def in_input(span: Array, numbers: Array) -> tuple[int, int]:
    """A span's frames in the whole input. One that reaches over a pause that was left out keeps its larger side."""
    own = numbers[span[0] : span[1]]
    if len(own) and own[-1] - own[0] >= len(own):
        own = max(np.split(own, np.flatnonzero(np.diff(own) > 1) + 1), key=len)
    return (int(own[0]), int(own[-1]) + 1) if len(own) else (int(numbers[span[0]]),) * 2
