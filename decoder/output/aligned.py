"""Alignments as text."""

import dataclasses
from collections.abc import Iterable

from ..alignment.results import Alignment
from ..results import Transcript, Word
from .formats import WHOLE_FILE_FORMATS, Formatter, suffix_for
from .retiming import Subtitles
from .subtitles import CUE_FORMATS, SubtitleOptions
from .textgrid import textgrid

FORMATS = ("json", "ctm", *WHOLE_FILE_FORMATS)
SUFFIXES = {kind: suffix_for(kind) for kind in FORMATS}


class AlignmentFormatter:
    """Only JSON lists the words that were not spoken. With `phones`, a CTM lists those."""

    def __init__(self, kind: str, phones: bool, rules: SubtitleOptions, names: Iterable[str]) -> None:
        self._kind, self._phones, self._rules = kind, phones, rules
        self._lines = Formatter(kind, names=names, subtitles=rules)

    def __call__(self, name: str, alignment: Alignment, channel: int | None, source: Subtitles | None = None) -> str:
        """`source` is where the text came from, if that was a subtitle file, and is already in this format."""
        if self._kind in CUE_FORMATS:
            return source.retimed(alignment) if source else alignment.subtitles(self._kind, **vars(self._rules))
        if self._kind == "json":
            return self._lines(name, alignment, channel=channel)
        spoken = Transcript(words=tuple(w for w in alignment.words if w.spoken), audio_seconds=alignment.audio_seconds)
        if self._kind == "textgrid":
            return textgrid(spoken)
        if self._phones:
            phones = (Word(p.phone, p.start, p.end, word.confidence) for word in spoken.words for p in word.phones)
            spoken = dataclasses.replace(spoken, words=tuple(phones))
        return self._lines(name, spoken, channel=channel)
