"""A subtitle file as a text to align, and the same file with new times.

Only the times are rewritten, so that numbers, positions, styles, notes and tags all stay as they were.
"""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from ...common.errors import LexitreeError
from ...common.files import plain_letters
from ..alignment.results import Alignment
from ..results import AlignedWord
from .cue_files import (
    LINE_BREAK,
    TAGS,
    TIME,
    FoundCue,
    converted,
    find_cues,
    plain_text,
    subtitle_kind,
    unix_text,
    voices,
)
from .cue_times import Span, new_times
from .substation import SUBSTATION
from .subtitles import SubtitleOptions, check_kind, clock, word_tags

# Descriptions of sounds, and speakers' names in capitals.
_UNSAID = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|<[A-Za-z ]+>|^[- >]*[A-Z][A-Z .'\d_]*:(?=\s)", re.MULTILINE)
_LABEL = re.compile(r"^[- >]*([^\Wa-z\d][\w.'-]*(?: [^\Wa-z][\w.'-]*){0,2}):(?=\s)", re.MULTILINE)
# The time of a word in WebVTT, and the length of a syllable in ASS.
_WORD_TIME, _KARAOKE = re.compile(f"<{TIME}>"), re.compile(r"(\\(?:k[fo]?|K))\d+(?:\.\d+)?(?=[^{}]*\})")
_ASS_MARKUP = re.compile(r"\{[^}]*\}|\\[Nnh]")
# Rolling captions move their lines up in a cue that is shorter than this.
_BRIDGE_SECONDS = 0.1


class Subtitles:
    """The content of a subtitle file, converted if `kind` is another. Align its `text`, and give that to `retimed`."""

    def __init__(self, content: str, kind: str | None = None, options: SubtitleOptions | None = None) -> None:
        self._content, self._options = unix_text(content), options or SubtitleOptions()
        if not (source_kind := subtitle_kind(self._content)):
            raise LexitreeError("the text is neither SRT, WebVTT, ASS nor SSA")
        self.kind, speakers = kind or source_kind, voices(self._content)
        check_kind(self.kind, self._options)
        if self.kind != source_kind:
            self._content = converted(self._content, source_kind, self.kind, self._options.highlight_words)
        self._cues = find_cues(self._content, self.kind)
        self._shown = [self._plain(cue.text) for cue in self._cues]
        repeated, self._is_rolling = repeated_characters(self._cues, self._shown)
        speakers |= _speakers(self._shown)
        # What each cue shows, with spaces in place of all that is not said.
        self._said = [_said(shown, count, speakers) for shown, count in zip(self._shown, repeated, strict=True)]
        self.text = "\n".join(filter(None, (" ".join(said.split()) for said in self._said)))

    def retimed(self, alignment: Alignment) -> str:
        """The same cues at the times when they are said. One with no spoken word moves with its neighbours."""
        timeline = _Timeline(alignment.words)
        bounds = list(itertools.accumulate(map(_size, self._said), initial=0))
        spoken = {at: span for at, own in enumerate(itertools.pairwise(bounds)) if (span := timeline.span(*own))}
        wanted = [self._options.reading_seconds(" ".join(shown.split())) for shown in self._shown]
        if self._is_rolling:
            # Each stays up until the next moves it.
            last = max(spoken, default=0)
            wanted[:last] = [self._options.cue_seconds] * last
        times = new_times([(cue.start, cue.end) for cue in self._cues], spoken, wanted)
        edits: list[tuple[tuple[int, int], str]] = []
        for number, (cue, (start, end)) in enumerate(zip(self._cues, times, strict=True)):
            is_spoken = number in spoken
            text = self._with_word_tags(cue.text) if is_spoken and self._options.highlight_words else cue.text
            offsets = [len(self._plain(text[: self._tag_start(text, tag)])) for tag in self._word_tag.finditer(text)]
            if is_spoken:
                inner = [timeline.time_at(bounds[number] + _size(self._said[number][:at])) for at in offsets]
                text = self._retagged(text, word_tags(inner, start, end, self.kind))
            elif self.kind not in SUBSTATION:
                text = _WORD_TIME.sub("", text)
            edits += zip(cue.places, (clock(start, self.kind), clock(end, self.kind), text), strict=True)
        return "".join(_edited(self._content, sorted(edits)))

    @property
    def _word_tag(self) -> re.Pattern[str]:
        return _KARAOKE if self.kind in SUBSTATION else _WORD_TIME

    def _tag_start(self, text: str, tag: re.Match[str]) -> int:
        return max(text.rfind("{", 0, tag.start()), 0) if self.kind in SUBSTATION else tag.start()

    def _plain(self, text: str) -> str:
        return plain_letters(plain_text(text, self.kind))

    def _with_word_tags(self, text: str) -> str:
        """With a tag of no time before each word, unless the cue has tags of its own."""
        if self._word_tag.search(text):
            return text
        markup, tag = (_ASS_MARKUP, r"{\k0}") if self.kind in SUBSTATION else (TAGS, "<00:00.000>")
        # Tags are hidden, so that a space in one starts no word.
        hidden = markup.sub(lambda found: (" " if _parts_words(found[0]) else "x") * len(found[0]), text)
        return "".join(_edited(text, [((word.start(), word.start()), tag) for word in re.finditer(r"\S+", hidden)]))

    def _retagged(self, text: str, tags: Iterable[str]) -> str:
        new = iter(tags)
        if self.kind in SUBSTATION:
            return _KARAOKE.sub(lambda old: old[1] + next(new).strip("{\\k}"), text)
        return _WORD_TIME.sub(lambda _: next(new), text)


class _Timeline:
    """When each part of an aligned text is said. A place in the text counts the characters that are not white space."""

    def __init__(self, words: Sequence[AlignedWord]) -> None:
        self._words, self._firsts, self._stops, place = [word for word in words if word.spoken], [], [], 0
        for word in words:
            # A word's punctuation may hold a whole cue, such as a line of music notes.
            first = place + _size(word.written[: max(word.written.find(word.word[0]), 0)])
            place += _size(word.written)
            if word.spoken:
                self._firsts.append(first)
                self._stops.append(min(first + _size(word.word), place))

    def span(self, first: int, stop: int) -> Span | None:
        words = self._words[bisect.bisect_left(self._firsts, first) : bisect.bisect_left(self._firsts, stop)]
        return (words[0].start, words[-1].end) if words else None

    def time_at(self, place: int) -> float:
        """Inside a word, its letters share its time evenly."""
        at = bisect.bisect(self._stops, place)
        if at == len(self._words):
            return self._words[-1].end
        word, share = self._words[at], max(place - self._firsts[at], 0) / max(self._stops[at] - self._firsts[at], 1)
        return word.start + share * (word.end - word.start)


def _parts_words(markup: str) -> bool:
    return markup[0] == "\\" or bool(LINE_BREAK.fullmatch(markup))


def _size(text: str) -> int:
    return sum(map(len, text.split()))


def _edited(content: str, edits: Iterable[tuple[tuple[int, int], str]]) -> Iterator[str]:
    reached = 0
    for (start, stop), text in edits:
        yield content[reached:start] + text
        reached = stop
    yield content[reached:]


def _speakers(shown: Sequence[str]) -> set[str]:
    """A name before a colon that starts several lines is a label, where "Listen:" would be said."""
    counts = Counter(name for text in shown for name in _LABEL.findall(text))
    return {name for name, count in counts.items() if count > 1 or name[-1].isdigit()}


def _said(shown: str, repeated: int, speakers: set[str]) -> str:
    unlabelled = _LABEL.sub(lambda label: " " * len(label[0]) if label[1] in speakers else label[0], shown)
    return " " * repeated + _UNSAID.sub(lambda unsaid: " " * len(unsaid[0]), unlabelled)[repeated:]


def repeated_characters(cues: Sequence[FoundCue], shown: Sequence[str]) -> tuple[list[int], bool]:
    """How much of each cue's start only shows again what another cue says, and whether the captions roll.

    Rolling captions keep a line up while the next is said, or while it grows. In other files a repeated line is said
    again, unless its times are the same too, as when ASS draws it in several layers.
    """
    words = [list(re.finditer(r"\S+", text)) for text in shown]
    kept = [0] + [
        _words_kept(shown[at - 1], shown[at], may_grow=abs(cues[at].start - cues[at - 1].end) < _BRIDGE_SECONDS)
        for at in range(1, len(cues))
    ]
    rolls = sum(
        count > 0 and (count < len(own) or 0 < cue.end - cue.start < _BRIDGE_SECONDS)
        for cue, own, count in zip(cues, words, kept, strict=True)
    )
    if rolls and 2 * rolls >= len(cues) - 1:
        return [own[count - 1].end() if count else 0 for own, count in zip(words, kept, strict=True)], True
    firsts: dict[tuple[float, float, str], int] = {}
    return [
        len(text) if cue.start < cue.end and firsts.setdefault((cue.start, cue.end, text), number) != number else 0
        for number, (cue, text) in enumerate(zip(cues, shown, strict=True))
    ], False


def _words_kept(before: str, text: str, may_grow: bool) -> int:
    """How many words at the start of `text` are the last lines of `before`."""
    old, new = ([words for line in own.split("\n") if (words := line.split())] for own in (before, text))
    for count in range(min(len(old), len(new)), 0, -1):
        *whole, last = old[-count:]
        if new[: count - 1] == whole and new[count - 1][: len(last) if may_grow else None] == last:
            return sum(map(len, old[-count:]))
    return 0
