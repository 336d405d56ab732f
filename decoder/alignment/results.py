"""What alignment returns."""

from dataclasses import dataclass
from typing import Any

from ..output.subtitles import subtitle_file
from ..results import AlignedWord, Transcript


@dataclass(frozen=True, kw_only=True)
class Alignment(Transcript):
    # All the text's words, in order.
    words: tuple[AlignedWord, ...]
    # The start and end of each stretch of speech that the text lacks.
    passed_over: tuple[tuple[float, float], ...] = ()

    @property
    def written(self) -> str:
        return "".join(word.written + word.space for word in self.words)

    def subtitles(self, kind: str = "srt", **rules: Any) -> str:
        """The spoken words as `srt`, `vtt`, `ass` or `ssa`. `rules` are the subtitle flags, with underscores."""
        return subtitle_file(self.words, kind, **rules)
