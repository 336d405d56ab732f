"""Cues by the usual rules: short lines, broken where the sentence or the speaker pauses, and time to read them."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from ...common.options import Options, option
from ..results import Segment
from .phrasing import Piece, Unit, line_text, pieces_of, units_of, width_of

Item = TypeVar("Item")
# What it costs to end a cue, against a cost of 1 for a cue of no length. A mark or a pause takes some of that away.
_BREAK_COST, _MARK_EASE, _CLEAR_PAUSE_SECONDS = 1.0, 1.5, 0.25
# Where the text has marks, they are a better guide than pauses are.
_PAUSE_EASE_BESIDE_MARKS = 0.4
# For a cue that the next one replaces at once.
_FLASH_COST = 3.0
# A line may be so many characters further from an even share, to end at a full stop.
_MARK_CHARACTERS = 24


@dataclass(frozen=True, kw_only=True)
class SubtitleOptions(Options):
    line_characters: int = option(42, "Most characters in a line of a subtitle.", 10, 500)
    cue_lines: int = option(2, "Most lines in a subtitle.", 1, 10)
    cue_seconds: float = option(7.0, "Longest time that a subtitle is shown.", 1, 600)
    cue_pause: float = option(0.7, "A pause longer than this always ends a subtitle.", 0, 600)
    min_cue_seconds: float = option(1.0, "Shortest time that a subtitle is shown, if there is room.", 0, 600)
    reading_speed: float = option(20.0, "Most characters a second, if there is room; 0 for no limit.", 0, 1000)
    cue_per_line: bool = option(False, "Make a subtitle of each line of the text.")
    highlight_words: bool = option(False, "Highlight each word as it is said, in ASS, SSA and VTT.")

    def reading_seconds(self, text: str) -> float:
        """How long a cue with this text should stay up."""
        to_read = width_of(text) / self.reading_speed if self.reading_speed else 0.0
        return min(max(to_read, self.min_cue_seconds), self.cue_seconds)


class Cue(NamedTuple):
    start: float
    end: float
    lines: list[list[Piece]]
    speaker: str | None = None


def speaker_label(speaker: str | None) -> str:
    """What stands before a speaker's words, in formats that have no other way to show who speaks."""
    return " ".join(speaker.split()) + ": " if speaker else ""


def make_cues(
    segments: Sequence[Segment], options: SubtitleOptions, has_labels: bool, not_before: float = 0.0
) -> list[Cue]:
    """In order of their starts. Two overlap only where their speakers talk at once.

    With `has_labels`, a cue's first line leaves room for its `speaker_label`.
    """
    cues, reached = [], dict[str | None, float]()
    for speaker, turn in itertools.groupby(segments, lambda segment: segment.speaker):
        pieces = pieces_of([word for segment in turn for word in segment.words])
        layout = _Layout(options, width_of(speaker_label(speaker)) if has_labels else 0)
        for units in layout.cues(pieces):
            start = max(units[0].start, reached.get(speaker, not_before))
            longest = math.inf if options.cue_per_line else options.cue_seconds
            reached[speaker] = end = min(max(units[-1].end, start), start + longest)
            cues.append(Cue(start, end, layout.lines(units), speaker))
    cues.sort(key=lambda cue: cue.start)
    return list(_lengthened(cues, options, has_labels))


def _lengthened(cues: Sequence[Cue], options: SubtitleOptions, has_labels: bool) -> Iterator[Cue]:
    starts = [*(cue.start for cue in cues), math.inf]
    for place, cue in enumerate(cues):
        text = speaker_label(cue.speaker) * has_labels + " ".join(map(line_text, cue.lines))
        next_start = starts[bisect.bisect_left(starts, cue.end, place + 1)]
        yield cue._replace(end=max(cue.end, min(cue.start + options.reading_seconds(text), next_start)))


class _Layout:
    """Parts one speaker's words into cues and lines. A word that is longer than a line has one to itself."""

    def __init__(self, options: SubtitleOptions, label_width: int) -> None:
        self._options, self._width, self._label_width = options, options.line_characters, label_width

    def cues(self, pieces: Sequence[Piece]) -> Iterator[Sequence[Unit]]:
        options = self._options
        if options.cue_per_line:
            for line in _split(pieces, [at for at, piece in enumerate(pieces) if at and piece.breaks_before]):
                units = units_of(line, self._width, math.inf)
                fits = self._line_count(units, self._label_width) <= options.cue_lines
                yield from [units] if fits else self._cheapest_cues(units, _has_marks(units))
            return
        units = units_of(pieces, self._width, options.cue_seconds)
        has_marks = _has_marks(units)
        pauses = [at for at in range(1, len(units)) if units[at].start - units[at - 1].end > options.cue_pause]
        for run in _split(units, pauses):
            yield from self._cheapest_cues(run, has_marks)

    def lines(self, units: Sequence[Unit]) -> list[list[Piece]]:
        return [[piece for unit in line for piece in unit.pieces] for line in self._lines(units, self._label_width)]

    def _cheapest_cues(self, units: Sequence[Unit], has_marks: bool) -> Iterator[Sequence[Unit]]:
        """Few cues, of even length, that fit and end at pauses and marks."""
        options, room = self._options, self._options.cue_lines * self._width
        pause_ease = _PAUSE_EASE_BESIDE_MARKS if has_marks else 1.0
        ease = [_ease(unit, after, pause_ease) for unit, after in itertools.pairwise(units)] + [0.0]
        starts = [*(unit.start for unit in units), math.inf]
        # For each place: the least cost of all that follows it, and where its first cue then stops.
        best = [(0.0, 0)] * (len(units) + 1)
        for first in reversed(range(len(units))):
            choices, characters = [], self._label_width
            for last, lines in enumerate(self._lines_so_far(units, self._label_width, first), first):
                characters, seconds = characters + units[last].gap + units[last].width, units[last].end - starts[first]
                if last > first and (lines > options.cue_lines or seconds > options.cue_seconds):
                    break
                emptiness = 1 - min(max(characters / room, seconds / options.cue_seconds), 1)
                shortfall = max(options.min_cue_seconds - (starts[last + 1] - starts[first]), 0)
                cost = emptiness**2 + _BREAK_COST * (1 - ease[last]) + _FLASH_COST * min(shortfall, 1)
                choices.append((cost + best[last + 1][0], last + 1))
            best[first] = min(choices)
        first = 0
        while first < len(units):
            yield units[first : best[first][1]]
            first = best[first][1]

    def _lines(self, units: Sequence[Unit], indent: int) -> list[Sequence[Unit]]:
        """As few as will hold them, of about one length, and ending at marks where that is near."""
        count = self._line_count(units, indent)
        if count == 1:
            return [units]
        ends = list(itertools.accumulate((unit.gap + unit.width for unit in units), initial=indent - units[0].gap))

        def cost(stop: int) -> float:
            return abs(ends[stop] - ends[-1] / count) - _MARK_CHARACTERS * units[stop - 1].closure

        def fits(stop: int) -> bool:
            return (self._line_count(units[:stop], indent), self._line_count(units[stop:], 0)) == (1, count - 1)

        stop = min(filter(fits, range(1, len(units))), key=cost)
        return [units[:stop], *self._lines(units[stop:], 0)]

    def _line_count(self, units: Sequence[Unit], indent: int) -> int:
        return max(self._lines_so_far(units, indent))

    def _lines_so_far(self, units: Sequence[Unit], indent: int, first: int = 0) -> Iterator[int]:
        """How many are needed after each unit from `first` on, if every line is filled."""
        lines, used = 1, indent - units[first].gap
        for place in range(first, len(units)):
            used += units[place].gap + units[place].width
            if place > first and used > self._width:
                lines, used = lines + 1, units[place].width
            yield lines


def _split(items: Sequence[Item], places: Sequence[int]) -> list[Sequence[Item]]:
    return [items[first:stop] for first, stop in itertools.pairwise([0, *places, len(items)]) if first < stop]


def _has_marks(units: Sequence[Unit]) -> bool:
    return any(unit.ends_at_mark for unit in units)


def _ease(unit: Unit, after: Unit, pause_ease: float) -> float:
    pause = pause_ease * min(max(after.start - unit.end, 0) / _CLEAR_PAUSE_SECONDS, 1)
    mark = _MARK_EASE * unit.closure
    return max(mark, pause) if mark >= 0 else mark + pause
