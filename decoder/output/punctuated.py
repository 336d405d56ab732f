"""Spoken punctuation in words that a model has already punctuated. Where both give a mark, the spoken one wins."""

from collections.abc import Sequence
from dataclasses import replace

from ...lm.words.dictation import attach_marks, capitalised, ends_sentence, spoken_marks
from ..results import Word

_MARKS = ",.?!;:…"


def with_spoken_marks(words: Sequence[Word], before: str = "") -> tuple[Word, ...]:
    """`before` is the text written so far."""
    pieces = spoken_marks([word.word.rstrip(_MARKS) for word in words])
    follows_mark, restored = False, []
    for (piece, is_mark), (_, precedes_mark) in zip(pieces, [*pieces[1:], (None, False)], strict=False):
        if not is_mark:
            text = piece.text if precedes_mark else words[piece.stop - 1].word
            # The model took the command for the end of a sentence, and gave this word a capital for that.
            if follows_mark and ends_sentence(words[piece.start - 1].word) and text[1:2].islower():
                text = text[0].lower() + text[1:]
            piece = piece._replace(text=text)
        restored.append((piece, is_mark))
        follows_mark = is_mark
    written, so_far = list[Word](), ""
    for text, start, stop in attach_marks(restored):
        if not written and text[0] in _MARKS and before.endswith(text[0]):
            text = text[1:]
        if text:
            parts, text = words[start:stop], capitalised(text, bool(written) and ends_sentence(so_far))
            written.append(replace(parts[0], word=text, end=parts[-1].end, confidence=min(p.confidence for p in parts)))
            so_far = text
    return tuple(written)
