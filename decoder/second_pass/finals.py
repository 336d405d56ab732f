"""From a window's hypotheses to the results that users get."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from ...lm.words.dictation import capitalised, without_abbreviation_dot
from ...models.whisper.config import FRAME_SECONDS
from ..results import Final, Word
from .confidence import confidences
from .hypothesis import Hypothesis
from .word_times import in_input, lengthened

_SENTENCE_END = re.compile(r"[.?!。？！؟।][\"”»」』)]*\Z")
_UNSPACED_LANGUAGES = ("ja", "zh", "yue", "th", "lo", "my", "km", "bo")
_MOST_CONFIDENCE_IN_A_FAULT = 0.3


def finals_of(hypotheses: Sequence[Hypothesis], last_word: str, seconds: float, by_sentence: bool) -> Iterator[Final]:
    """`seconds` of audio have been taken in. There is always one result, which may be empty."""
    for alike in [list(group) for _, group in groupby(hypotheses, lambda own: own.language)] or [[]]:
        for final in _in_one_language(alike, last_word, seconds, by_sentence):
            last_word = final.words[-1].word if final.words else last_word
            yield final


def _in_one_language(
    hypotheses: Sequence[Hypothesis], last_word: str, seconds: float, by_sentence: bool
) -> Iterator[Final]:
    words = tuple(word for hypothesis in hypotheses for word in _words(hypothesis))
    # Whisper sometimes takes the start of a window for the middle of a sentence.
    if words and (not last_word or _ends_sentence(last_word)):
        words = (replace(words[0], word=capitalised(words[0].word, starts_sentence=True)), *words[1:])
    unreliable = tuple(
        (_seconds(own.window.frames.numbers[fault.start]), _seconds(own.window.frames.numbers[fault.stop - 1] + 1))
        for own in hypotheses
        for fault in own.faults()
    )
    ends = [at for at, word in enumerate(words[:-1], 1) if by_sentence and _ends_sentence(word.word)]
    for start, stop in pairwise([0, *ends, len(words)]):
        yield Final(
            words=words[start:stop],
            language=hypotheses[0].language if words else None,
            time=seconds,
            is_punctuated=True,
            unreliable=() if start else unreliable,
        )


def _ends_sentence(word: str) -> bool:
    return bool(_SENTENCE_END.search(without_abbreviation_dot(word)))


def _seconds(frame: int) -> float:
    return round(int(frame) * FRAME_SECONDS, 6)


def _words(hypothesis: Hypothesis) -> Iterator[Word]:
    if not hypothesis.words:
        return
    frames, chances = hypothesis.window.frames, confidences(hypothesis)
    for fault in hypothesis.faults():
        is_inside = (hypothesis.spans[:, 0] >= fault.start) & (hypothesis.spans[:, 1] <= fault.stop)
        chances[is_inside] = np.minimum(chances[is_inside], _MOST_CONFIDENCE_IN_A_FAULT)
    has_spaces = hypothesis.is_translated or hypothesis.language not in _UNSPACED_LANGUAGES
    spans = lengthened(hypothesis.spans, frames.count)
    for place, (word, span, chance) in enumerate(zip(hypothesis.words, spans, chances.tolist(), strict=True)):
        start, end = map(_seconds, in_input(span, frames.numbers))
        yield Word(
            word.text, start, end, round(chance, 3), space_before=" " * (word.is_after_space if place else has_spaces)
        )
