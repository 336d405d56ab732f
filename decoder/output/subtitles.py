"""Subtitles by the usual rules: short lines, short cues, broken where the speaker or the sentence pauses."""

import html
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...common.errors import ConfigError
from ...common.options import Options, option
from ..results import AlignedWord, Word

SUBTITLES = ("srt", "vtt")
# What it costs to end a cue, against a cost of 1 for a cue of no length. A mark or a pause takes some of that away.
_BREAK_COST, _CLEAR_PAUSE_SECONDS = 1.0, 0.25
_SENTENCE_END = re.compile(r"""(?<!\b[MD][rs])(?<!\bMrs)(?<!\bSt)(?<!\b[A-Z])[.?!…。]["”’'»)\]]*$""")
_CLAUSE_END = re.compile(r"""[,;:—–]["”’'»)\]]*$""")
# A line may be so many characters further from an even share, to end at a full stop.
_MARK_CHARACTERS = 14


@dataclass(frozen=True, kw_only=True)
class SubtitleOptions(Options):
    line_characters: int = option(42, "Most characters in a line of a subtitle.", 10, 500)
    cue_lines: int = option(2, "Most lines in a subtitle.", 1, 10)
    cue_seconds: float = option(7.0, "Longest time that a subtitle is shown.", 1, 600)
    cue_pause: float = option(0.7, "A pause longer than this always ends a subtitle.", 0, 600)


class Cue(NamedTuple):
    start: float
    end: float
    text: str


class _Piece(NamedTuple):
    """What is never parted."""

    text: str
    start: float
    end: float


def subtitle_file(words: Sequence[Word], kind: str = "srt", **rules: Any) -> str:
    """The content of an `srt` or `vtt` file. `rules` are the subtitle flags, with underscores."""
    check_kind(kind)
    cues = make_cues(words, SubtitleOptions.from_mapping(rules))
    return header(kind) + "".join(cue_text(cue, number, kind) for number, cue in enumerate(cues, 1))


def check_kind(kind: str) -> None:
    if kind not in SUBTITLES:
        raise ConfigError(f"subtitles are 'srt' or 'vtt', not {kind!r}")


def header(kind: str) -> str:
    return "WEBVTT\n\n" if kind == "vtt" else ""


def make_cues(words: Sequence[Word], options: SubtitleOptions, not_before: float = 0.0) -> list[Cue]:
    """They never overlap. A word that is longer than a line has one to itself."""
    pieces, cues = _pieces(words), []
    pauses = [at for at in range(1, len(pieces)) if pieces[at].start - pieces[at - 1].end > options.cue_pause]
    for first, stop in itertools.pairwise([0, *pauses, len(pieces)]):
        for group in _groups(pieces[first:stop], options):
            start = max(group[0].start, not_before)
            not_before = min(max(group[-1].end, start), start + options.cue_seconds)
            cues.append(Cue(start, not_before, "\n".join(_lines([piece.text for piece in group], options))))
    return cues


def cue_text(cue: Cue, number: int, kind: str) -> str:
    """As it stands in an `srt` or `vtt` file."""
    times = f"{clock(cue.start)} --> {clock(cue.end)}"
    head = times if kind == "vtt" else f"{number}\n{times.replace('.', ',')}"
    return f"{head}\n{escaped(cue.text, kind)}\n\n"


def escaped(text: str, kind: str) -> str:
    if kind == "vtt":
        return html.escape(text, quote=False)
    # SubRip has no escapes. A word joiner, which is invisible, keeps players from seeing a tag or an arrow.
    return re.sub(r"<(?=[/\w])|\{(?=\\)|--(?=>)", lambda match: match[0] + "\u2060", text)


def clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}.{milliseconds:03}"


def _pieces(words: Sequence[Word]) -> list[_Piece]:
    """Aligned words are shown as they were written, and only if they were said."""
    pieces, is_joined = list[_Piece](), False
    for word in words:
        if not isinstance(word, AlignedWord):
            pieces.append(_Piece(word.word, word.start, word.end))
        elif word.spoken and is_joined:
            pieces[-1] = _Piece(pieces[-1].text + word.written, pieces[-1].start, word.end)
        elif word.spoken:
            pieces.append(_Piece(word.written, word.start, word.end))
        is_joined = isinstance(word, AlignedWord) and word.spoken and not word.space
    # An empty line would end the cue.
    return [piece._replace(text=" ".join(piece.text.split())) for piece in pieces if piece.text.strip()]


def _mark_strength(text: str) -> float:
    return 1.0 if _SENTENCE_END.search(text) else 0.6 if _CLAUSE_END.search(text) else 0.0


def _groups(pieces: Sequence[_Piece], options: SubtitleOptions) -> list[Sequence[_Piece]]:
    """The cheapest way to part them into cues that fit: few, of even length, and ending at pauses and marks."""
    room = options.cue_lines * options.line_characters
    # For each place: the least cost of all that follows it, and where its first cue then stops.
    best = [(0.0, 0)] * (len(pieces) + 1)
    ease = [
        max(_mark_strength(piece.text) * 1.5, min((after.start - piece.end) / _CLEAR_PAUSE_SECONDS, 1))
        for piece, after in itertools.pairwise(pieces)
    ] + [0.0]
    for first in reversed(range(len(pieces))):
        choices, lines, in_line, characters = [], 1, -1, 0
        for last in range(first, len(pieces)):
            size = len(pieces[last].text) + 1
            is_full = last > first and in_line + size > options.line_characters
            lines, in_line, characters = lines + is_full, (-1 if is_full else in_line) + size, characters + size
            seconds = pieces[last].end - pieces[first].start
            if last > first and (lines > options.cue_lines or seconds > options.cue_seconds):
                break
            emptiness = 1 - min(max(characters / room, seconds / options.cue_seconds), 1)
            choices.append((emptiness**2 + _BREAK_COST * (1 - ease[last]) + best[last + 1][0], last + 1))
        best[first] = min(choices)
    groups, first = [], 0
    while first < len(pieces):
        groups.append(pieces[first : best[first][1]])
        first = best[first][1]
    return groups


def _lines(texts: Sequence[str], options: SubtitleOptions) -> list[str]:
    """As few as will hold them, of about one length, and ending at marks where that is near."""
    count = _line_count(texts, options.line_characters)
    if count == 1:
        return [" ".join(texts)]

    def cost(stop: int) -> float:
        unevenness = abs(len(" ".join(texts[:stop])) - len(" ".join(texts)) / count)
        return unevenness - _MARK_CHARACTERS * _mark_strength(texts[stop - 1])

    def fits(stop: int) -> bool:
        return [_line_count(part, options.line_characters) for part in (texts[:stop], texts[stop:])] == [1, count - 1]

    stop = min(filter(fits, range(1, len(texts))), key=cost)
    return [" ".join(texts[:stop]), *_lines(texts[stop:], options)]


def _line_count(texts: Sequence[str], width: int) -> int:
    lines, used = 0, width
    for text in texts:
        lines, used = (lines + 1, len(text)) if used + 1 + len(text) > width else (lines, used + 1 + len(text))
    return lines
