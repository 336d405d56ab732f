"""Making key phrases and written words, which may hold spaces and line breaks, fit a format's lines and fields."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from ...lm.words.dictation import join_written
from ..results import Final, Segment, Transcript, Word
from .subtitles import CUE_FORMATS

Result = TypeVar("Result", Final, Segment, Transcript)


def respaced(words: Iterable[Word], before: str = "") -> tuple[Word, ...]:
    """The words with the spaces that written English has, if they follow the text `before`."""
    spaced = []
    for word in words:
        text = join_written([word.word], before)
        spaced.append(replace(word, space_before=text.removesuffix(word.word)))
        before = text or before
    return tuple(spaced)


def fitted(result: Result, kind: str, has_id: bool = False) -> Result:
    """Only JSON, and text with no id before it, keep line breaks; subtitles make their own. A CTM's word is a field."""
    if kind in ("json", *CUE_FORMATS) or (kind == "text" and not has_id):
        return result
    space = "_" if kind == "ctm" else " "
    labels = [space.join(word.word.split()) for word in result.words]
    if labels == [word.word for word in result.words]:
        return result
    words = tuple(replace(word, word=label) for word, label in zip(result.words, labels, strict=True) if label)
    changes: dict[str, Any] = {"words": words if result.spoken is None else respaced(words)}
    if isinstance(result, Transcript):
        changes["segments"] = tuple(fitted(segment, kind, has_id) for segment in result.segments)
    return replace(result, **changes)
