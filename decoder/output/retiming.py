"""A subtitle file as a text to align, and the same file with new times.

Only the times are rewritten, so that numbers, positions, styles, notes and tags all stay as they were.
"""

import bisect
import html
import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...common.errors import require
from ...common.files import plain_letters
from ..alignment.results import Alignment
from ..results import AlignedWord
from .subtitles import clock, escaped, header

_TIME = r"(?:\d{1,3}:)?\d{1,2}:\d{1,2}[.,]\d{1,3}"
_TIMES = rf"[ \t]*{_TIME}[ \t]*-->[ \t]*{_TIME}"
# A cue's text runs to an empty line, or in a careless file to the next cue.
_CUE = re.compile(rf"^(?P<times>{_TIMES}).*(?P<text>(?:\n(?!(?:\d+[ \t]*\n)?{_TIMES}).*\S.*)*)", re.MULTILINE)
_START = re.compile(rf"\s*(?:(?P<vtt>WEBVTT\b)|(?:\d+[ \t]*\n)?{_TIMES})")
_TAGS = re.compile(r"</?[A-Za-z\d][^<>\n]*>|\{\\[^{}]*\}")
_INNER_TIMES = re.compile(rf"<{_TIME}>")
# Descriptions of sounds, and speakers' names.
_UNSAID = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|^[- >]*[A-Z][A-Z .'\d]*:(?=\s)", re.MULTILINE)
# The shortest cue.
_LEAST_SECONDS = 0.01


class _Cue(NamedTuple):
    found: re.Match[str]
    start: float
    end: float
    said: str


def subtitle_kind(text: str) -> str | None:
    """`srt` or `vtt`, if that is what the text is."""
    start = _START.match(text.lstrip("\ufeff").replace("\r\n", "\n"))
    return start and ("vtt" if start["vtt"] else "srt")


class Subtitles:
    """The content of an SRT or WebVTT file. Align its `text`, and give the result to `retimed`."""

    def __init__(self, content: str) -> None:
        self._content = content.lstrip("\ufeff").replace("\r\n", "\n")
        self.kind = subtitle_kind(self._content)
        require(self.kind, "the text is neither SRT nor WebVTT")
        self._cues = [_read_cue(found) for found in _CUE.finditer(self._content)]
        require(self._cues, "the subtitles have no cues")
        self.text = "\n".join(cue.said for cue in self._cues if cue.said)

    def retimed(self, alignment: Alignment, kind: str | None = None) -> str:
        """The same cues, as `kind` or as they came. One with no spoken word moves with its neighbours."""
        parts, reached, times = [], 0, _filled_in(self._cues, self._spoken_times(alignment.words))
        for cue, (start, end) in zip(self._cues, times, strict=True):
            line = f"{clock(start)} --> {clock(end)}".replace(".", "," if self.kind == "srt" else ".")
            # Times inside a cue would now be wrong.
            rest = _INNER_TIMES.sub("", self._content[cue.found.end("times") : cue.found.end()])
            parts.append((self._content[reached : cue.found.start()], line, rest))
            reached = cue.found.end()
        if kind and kind != self.kind:
            return _converted([(line, rest.partition("\n")[2]) for _, line, rest in parts], kind)
        return "".join(itertools.chain(*parts)) + self._content[reached:]

    def _spoken_times(self, words: Sequence[AlignedWord]) -> dict[int, tuple[float, float]]:
        stops = list(itertools.accumulate(len(cue.said) + bool(cue.said) for cue in self._cues))
        times, place = dict[int, tuple[float, float]](), 0
        for word in words:
            # A word's punctuation may hold a whole cue, such as a line of music notes.
            first_letter = next((at for at, character in enumerate(word.written) if character.isalnum()), 0)
            number = bisect.bisect(stops, place + first_letter)
            place += len(word.written + word.space)
            if word.spoken:
                times[number] = times.get(number, (word.start,))[0], word.end
        return times


def _read_cue(found: re.Match[str]) -> _Cue:
    start, end = map(_seconds, re.findall(_TIME, found["times"]))
    said = _UNSAID.sub(" ", plain_letters(html.unescape(_TAGS.sub("", found["text"]))))
    return _Cue(found, start, end, " ".join(said.split()))


def _seconds(time: str) -> float:
    return sum(float(part) * 60**power for power, part in enumerate(reversed(time.replace(",", ".").split(":"))))


def _filled_in(cues: Sequence[_Cue], spoken: dict[int, tuple[float, float]]) -> list[tuple[float, float]]:
    """Cues with no spoken word keep their distance from a spoken one, and shrink if there is no room for that."""
    times: list[tuple[float, float]] = []
    for is_spoken, members in itertools.groupby(range(len(cues)), spoken.__contains__):
        run = list(members)
        if is_spoken:
            times += [spoken[number] for number in run]
            continue
        low, high = times[-1][1] if times else 0.0, spoken.get(run[-1] + 1, (math.inf,))[0]
        shift = low - cues[run[0] - 1].end if times else high - cues[run[-1] + 1].start
        wanted = list(
            itertools.accumulate((time + shift for at in run for time in (cues[at].start, cues[at].end)), max)
        )
        if wanted[0] < low or wanted[-1] > high:
            length = max(wanted[-1] - wanted[0], _LEAST_SECONDS)
            kept = min(length, high - low)
            first = min(max(wanted[0], low), high - kept)
            wanted = [first + (time - wanted[0]) * kept / length for time in wanted]
        times += zip(wanted[::2], wanted[1::2], strict=True)
    # Players and editors drop a cue of no length.
    reached, ordered = 0.0, []
    for start, end in times:
        start = max(start, reached)
        ordered.append((start, reached := max(end, start + _LEAST_SECONDS)))
    return ordered


def _converted(cues: Sequence[tuple[str, str]], kind: str) -> str:
    """From each cue's times and text. Of the tags, both formats have only those for italics, bold and underlining."""
    blocks = [header(kind)]
    for number, (times, text) in enumerate(cues, 1):
        parts = re.split("(</?[ibu]>)", _TAGS.sub(lambda tag: tag[0] * bool(re.fullmatch("</?[ibu]>", tag[0])), text))
        parts[::2] = [escaped(html.unescape(part), kind) for part in parts[::2]]
        head = times.replace(",", ".") if kind == "vtt" else f"{number}\n{times.replace('.', ',')}"
        blocks.append(f"{head}\n{''.join(parts)}\n\n")
    return "".join(blocks)
