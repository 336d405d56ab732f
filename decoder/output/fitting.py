"""Making key phrases and written words, which may hold spaces and line breaks, fit a format's lines and fields."""

from dataclasses import replace
from typing import TypeVar

from ..results import Final, Transcript

Result = TypeVar("Result", Final, Transcript)


def fitted(result: Result, kind: str, has_id: bool = False) -> Result:
    """Only JSON, and text with no id before it, keep line breaks. A word of a CTM is one field."""
    if kind == "json" or (kind == "text" and not has_id):
        return result
    space = "_" if kind == "ctm" else " "
    labels = (space.join(word.word.split()) for word in result.words)
    words = zip(result.words, labels, strict=True)
    return replace(result, words=tuple(w if w.word == label else replace(w, word=label) for w, label in words if label))
