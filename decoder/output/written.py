"""Recognised words as they are written: figures, capitals and spoken punctuation, with their times."""

import itertools
from collections.abc import Sequence

from ...lm.words.dictation import attach_marks, capitalised, ends_sentence, spoken_marks, without_abbreviation_dot
from ...lm.words.figures import Written, in_figures, is_inside_number
from ...lm.words.names import Spellings
from ..results import Word
from .fitting import respaced

# A pause of so many seconds parts two numbers, as in "twenty ... five".
_NUMBER_PAUSE = 0.5


def written_words(
    words: Sequence[Word],
    *,
    figures: bool = True,
    punctuation: bool = False,
    before: str = "",
    sentence_pause: float = 0.8,
    spellings: Spellings | None = None,
) -> tuple[Word, ...]:
    """With `figures`, English numbers are in figures, and sentences and "I" have capitals.

    With `punctuation`, "comma", "new line" and the like become marks on the words that they touch, and only they
    end a sentence; in a stream, `before` is the text written so far. Without it, a sentence starts with each call and
    after `sentence_pause` seconds. A word made of several spans them all, and has the lowest of their confidences.
    Names in `spellings` are written as they are there.
    """
    spoken = [word.word for word in words]
    pieces = spoken_marks(spoken) if punctuation else [(Written(w, at, at + 1), False) for at, w in enumerate(spoken)]
    pauses = [0.0, *(later.start - earlier.end for earlier, later in itertools.pairwise(words))]
    pieces = _rewritten(pieces, pauses, figures, spellings or Spellings())
    written, so_far = [], without_abbreviation_dot(before)
    for text, start, stop in attach_marks(pieces):
        if figures:
            is_first = ends_sentence(so_far) if punctuation else not start or pauses[start] >= sentence_pause
            # A dot that is part of the word's spelling ends no sentence.
            so_far = text.removesuffix(".") if [text] == spoken[start:stop] else so_far[-1:] + text
            text = capitalised(text, is_first)
        parts = words[start:stop]
        phones = tuple(phone for part in parts for phone in part.phones)
        written.append(Word(text, parts[0].start, parts[-1].end, min(part.confidence for part in parts), phones))
    return respaced(written, before)


def _rewritten(
    pieces: list[tuple[Written, bool]], pauses: Sequence[float], figures: bool, spellings: Spellings
) -> list[tuple[Written, bool]]:
    """No figure or name reaches over a mark, or over a pause that may part two numbers."""
    texts = [piece.text for piece, _ in pieces]
    breaks = itertools.accumulate(
        pauses[piece.start] >= _NUMBER_PAUSE and not is_inside_number(texts, at) for at, (piece, _) in enumerate(pieces)
    )
    result = []
    for (is_mark, _), members in itertools.groupby(
        zip(pieces, breaks, strict=True), lambda pair: (pair[0][1], pair[1])
    ):
        run = [piece for (piece, _), _ in members]
        if not is_mark:
            found = _names_and_figures([piece.text for piece in run], figures, spellings)
            run = [Written(text, run[start].start, run[stop - 1].stop) for text, start, stop in found]
        result += [(piece, is_mark) for piece in run]
    return result


def _names_and_figures(words: Sequence[str], figures: bool, spellings: Spellings) -> list[Written]:
    """Names come first, as "Seven Eleven" is no number."""
    written, at = [], 0
    for name in [*spellings.find(words), Written("", len(words), len(words))]:
        plain = words[at : name.start]
        found = in_figures(plain) if figures else [Written(word, n, n + 1) for n, word in enumerate(plain)]
        written += [*(Written(text, at + start, at + stop) for text, start, stop in found), name]
        at = name.stop
    return written[:-1]
