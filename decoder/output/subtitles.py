"""Cues as they stand in SRT, WebVTT, ASS and SSA files.

pysubs2 writes the last two. It knows no voices, escapes or word times in the first two, so those are written here.
"""

import html
import itertools
import re
from collections.abc import Sequence
from typing import Any

from ...common.errors import refuse
from ..results import Segment, Word
from . import substation
from .cues import Cue, make_cues, speaker_label
from .cues import SubtitleOptions as SubtitleOptions
from .substation import SUBSTATION

SUBTITLES = ("srt", "vtt")
CUE_FORMATS = (*SUBTITLES, *SUBSTATION)


class SubtitleWriter:
    """Writes one file's cues, from one result or from several in turn."""

    def __init__(self, kind: str, options: SubtitleOptions) -> None:
        check_kind(kind, options)
        self._kind, self._options, self._count, self._reached = kind, options, 0, 0.0

    def header(self) -> str:
        return header(self._kind, self._options.highlight_words)

    def __call__(self, segments: Sequence[Segment], may_go_on: bool = False) -> str:
        """If speech `may_go_on` at once, the last cue is lengthened only to the shortest time."""
        cues = make_cues(segments, self._options, self._kind != "vtt", self._reached)
        if cues and may_go_on:
            last = cues[-1]
            needed = max(last.lines[-1][-1].end, last.start + self._options.min_cue_seconds)
            cues[-1] = last._replace(end=min(last.end, needed))
        first, self._count = self._count + 1, self._count + len(cues)
        self._reached = max([self._reached, *(cue.end for cue in cues)])
        return "".join(
            cue_block(number, cue.start, cue.end, self._text(cue), cue.speaker, self._kind)
            for number, cue in enumerate(cues, first)
        )

    def _text(self, cue: Cue) -> str:
        pieces = [piece for line in cue.lines for piece in line]
        tags = iter(word_tags([piece.start for piece in pieces], cue.start, cue.end, self._kind))
        highlights, lines = self._options.highlight_words, []
        for line in cue.lines:
            texts = [(piece.space_before * bool(place), piece.text) for place, piece in enumerate(line)]
            if highlights:
                lines.append("".join(space + next(tags) + escaped(text, self._kind) for space, text in texts))
            else:
                lines.append(escaped("".join(itertools.chain(*texts)), self._kind))
        return "\n".join(lines)


def subtitle_file(words: Sequence[Word], kind: str = "srt", **rules: Any) -> str:
    """The content of a subtitle file. `rules` are the subtitle flags, with underscores."""
    writer = SubtitleWriter(kind, SubtitleOptions.from_mapping(rules))
    return writer.header() + writer([Segment(words=tuple(words))])


def check_kind(kind: str, options: SubtitleOptions) -> None:
    refuse(kind not in CUE_FORMATS, f"subtitles are 'srt', 'vtt', 'ass' or 'ssa', not {kind!r}")
    refuse(kind == "srt" and options.highlight_words, "SRT cannot highlight words; write ASS, SSA or VTT")


def header(kind: str, highlights: bool = False) -> str:
    return substation.header(kind, highlights) if kind in SUBSTATION else "WEBVTT\n\n" if kind == "vtt" else ""


def cue_block(number: int, start: float, end: float, text: str, speaker: str | None, kind: str) -> str:
    """`text` is escaped already, and has no empty line."""
    label = escaped(speaker_label(speaker), kind)
    if kind in SUBSTATION:
        return substation.event_line(start, end, label + text, speaker, kind)
    times = f"{clock(start, kind)} --> {clock(end, kind)}"
    if kind == "srt":
        return f"{number}\n{times}\n{label}{text}\n\n"
    return f"{times}\n{label and f'<v {label[:-2]}>'}{text}\n\n"


def word_tags(times: Sequence[float], start: float, end: float, kind: str) -> list[str]:
    """For each part of a cue, the tag that highlights it at its time."""
    rising = list(itertools.accumulate((min(max(time, start), end) for time in times), max))
    if kind in SUBSTATION:
        hundredths = [round(100 * time) for time in (start, *rising[1:], end)]
        return [f"{{\\k{later - earlier}}}" for earlier, later in itertools.pairwise(hundredths)]
    # WebVTT's times must rise, and lie strictly inside the cue's.
    clocks = [clock(time, "vtt") for time in (start, *rising)]
    return [f"<{now}>" * (before != now != clock(end, "vtt")) for before, now in itertools.pairwise(clocks)]


def escaped(text: str, kind: str) -> str:
    if kind in SUBSTATION:
        return substation.escaped(text)
    if kind == "vtt":
        return html.escape(text, quote=False)
    # SubRip has no escapes. A word joiner, which is invisible, keeps players from seeing a tag or an arrow.
    return re.sub(r"<(?=[/\w])|\{(?=\\)|--(?=>)", lambda match: match[0] + "\u2060", text)


def clock(seconds: float, kind: str) -> str:
    if kind in SUBSTATION:
        return substation.clock(seconds)
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{',' if kind == 'srt' else '.'}{milliseconds:03}"
