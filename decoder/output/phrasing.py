"""Words as a subtitle shows them, and how good a place the end of each is for a break."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..results import AlignedWord, Word

SENTENCE, _CLAUSE, _PHRASE = 1.0, 0.6, 0.15
_CLOSERS = r"""\s?["”“’'»«)\]」』）]*$"""
_SENTENCE_END = re.compile(r"[.?!…。？！｡؟۔।॥։።။។]" + _CLOSERS)
_CLAUSE_END = re.compile(r"[,;:—–、，；：،؛]" + _CLOSERS)
_TITLES = (
    "Mr|Mrs|Ms|Mx|Messrs|Dr|Drs|Prof|Rev|Fr|St|Hon|Pres|Gov|Sen|Rep|Gen|Col|Maj|Capt|Cmdr|Lt|Sgt|Cpl|Adm|Det|Insp|Supt"
    "|Mt|Hr|Mme|Mlle|Sra|Srta|Dra|Dott|Sig|Ing"
)
# A title or an initial. Recognised text may have neither its dot nor its capital.
_BEFORE_NAME = re.compile(rf"\W*(?:(?:{_TITLES}|{_TITLES.upper()}|Sr|[A-HJ-ZÀ-ÞА-Ю])\.|(?i:mrs?|dr|prof)\.?|Mme|Mlle)")
# With no dot, as British text has them all, these are titles only before a capital.
_DOTLESS_TITLE = re.compile(
    rf"\W*(?:{_TITLES}|Doctor|Professor|Mister|Miss|Sir|Dame|Lord|Lady|Saint|President|Captain|Herr|Frau)"
)
_BEFORE_NUMBER = re.compile(r"\W*(?i:no|nr|fig|vol|ch|pp?)\.")
_ABBREVIATION = re.compile(r"\W*(?:(?:[^\W\d]\.){2,}|vs\.|cf\.)")
# An English phrase starts at one of the first, and cannot end at one of the second.
_OPENS_PHRASE = re.compile("and|but|or|because|which|who|when|while|where|if|that|although|until|unless", re.IGNORECASE)
_LEANS_FORWARD = re.compile("a|an|the|of|to|and|or|my|your|our|their|its|I", re.IGNORECASE)
# A guess at the length of a word that the aligner cannot time, and the least for a whole line of them.
_UNTIMED_WORD_SECONDS, _UNTIMED_LINE_SECONDS = 0.4, 0.5


class Piece(NamedTuple):
    """A word as it is shown."""

    text: str
    start: float
    end: float
    # One space, or nothing in a script that has none.
    space_before: str = " "
    # How many line breaks the source has before it.
    breaks_before: int = 0


class Unit(NamedTuple):
    """Words that are never parted, such as a title and its name."""

    pieces: tuple[Piece, ...]
    width: int
    # From `SENTENCE` for the end of one, down to a little below 0 for the middle of a phrase.
    closure: float

    @property
    def start(self) -> float:
        return self.pieces[0].start

    @property
    def end(self) -> float:
        return self.pieces[-1].end

    @property
    def gap(self) -> int:
        """The width that parts it from the unit before, on one line."""
        return len(self.pieces[0].space_before)

    @property
    def ends_at_mark(self) -> bool:
        return self.closure >= _CLAUSE


def width_of(text: str) -> int:
    """A Chinese, Japanese or Korean character takes the room, and the reading time, of two. Accents take none."""
    if text.isascii():
        return len(text)
    return sum(1 + _is_wide(c) for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))


def line_text(pieces: Sequence[Piece]) -> str:
    return "".join(piece.space_before * bool(place) + piece.text for place, piece in enumerate(pieces))


def ends_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text)) and not (_BEFORE_NAME.fullmatch(text) or _ABBREVIATION.fullmatch(text))


def pieces_of(words: Sequence[Word]) -> list[Piece]:
    """Aligned words are shown as they were written. White space is made plain, as an empty line would end a cue."""
    pieces, space, was_aligned = list[Piece](), "", False
    for word in _shown(words):
        text = word.written + word.space if isinstance(word, AlignedWord) else word.spaced
        space += text[: len(text) - len(text.lstrip())]
        if not (plain := " ".join(text.split())):
            continue
        # The aligner parts "well-known" into two words, and Japanese into clauses.
        if was_aligned and not space and not _is_wide(pieces[-1].text[-1]):
            pieces[-1] = pieces[-1]._replace(text=pieces[-1].text + plain, end=word.end)
        else:
            pieces.append(Piece(plain, word.start, word.end, " " * bool(space), space.count("\n")))
        space, was_aligned = text[len(text.rstrip()) :], isinstance(word, AlignedWord)
    return pieces


def units_of(pieces: Sequence[Piece], line_width: int, longest_seconds: float) -> list[Unit]:
    groups: list[list[Piece]] = []
    for piece in pieces:
        joined = [*groups[-1], piece] if groups and _is_bound(groups[-1], piece) else []
        if joined and width_of(line_text(joined)) <= line_width and piece.end - joined[0].start <= longest_seconds:
            groups[-1] = joined
        else:
            groups.append([piece])
    closures = [_closure(group, after[0]) for group, after in itertools.pairwise(groups)] + [0.0] * bool(groups)
    return [Unit(tuple(g), width_of(line_text(g)), closure) for g, closure in zip(groups, closures, strict=True)]


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"


def _shown(words: Sequence[Word]) -> Iterator[Word]:
    """Those that were said. One that the aligner could not pronounce counts as said if a word beside it was."""
    runs = [list(run) for _, run in itertools.groupby(words, lambda word: getattr(word, "pronounceable", True))]
    for place, run in enumerate(runs):
        if not isinstance(run[0], AlignedWord) or run[0].pronounceable:
            yield from (word if _was_said(word) else _blank(word) for word in run)
            continue
        before = runs[place - 1][-1] if place and _was_said(runs[place - 1][-1]) else None
        after = runs[place + 1][0] if place + 1 < len(runs) and _was_said(runs[place + 1][0]) else None
        is_opening = not isinstance(before, AlignedWord) or ends_sentence(before.written) or "\n" in before.space
        if after and is_opening:
            yield from _leading_up_to(after, run, before.end if before else 0.0)
        else:
            yield from (word if before or after else _blank(word) for word in run)


def _leading_up_to(after: Word, untimed: Sequence[Word], earliest: float) -> Iterator[Word]:
    """A whole line of them may be a cue, which players would drop if it had no length."""
    start = max(after.start - _UNTIMED_WORD_SECONDS * len(untimed), earliest)
    least = _UNTIMED_LINE_SECONDS if "\n" in getattr(untimed[-1], "space", "") else 0.0
    step = max(after.start - start, least) / len(untimed)
    for place, word in enumerate(untimed):
        yield replace(word, start=start + place * step, end=start + (place + 1) * step)


def _was_said(word: Word) -> bool:
    return not isinstance(word, AlignedWord) or word.spoken


def _blank(word: Word) -> Word:
    """What is left of an unspoken word: the space, or the line break, after it."""
    return Word(getattr(word, "space", ""), word.start, word.end, 0.0)


def _is_bound(group: Sequence[Piece], after: Piece) -> bool:
    last = group[-1].text
    if after.breaks_before > 1 or not after.text[0].isalnum():
        return False
    if after.text[0].isupper() and _DOTLESS_TITLE.fullmatch(last):
        return True
    is_initial = last == "I." and len(group) > 1
    return bool(
        _BEFORE_NAME.fullmatch(last) or is_initial or (after.text[0].isdigit() and _BEFORE_NUMBER.fullmatch(last))
    )


def _closure(group: Sequence[Piece], after: Piece) -> float:
    last = group[-1].text
    if after.breaks_before > 1:
        return SENTENCE
    if _is_bound(group, after):
        return -SENTENCE
    if ends_sentence(last):
        return _CLAUSE if after.text[0].islower() else SENTENCE
    if _CLAUSE_END.search(last):
        return _CLAUSE
    return -_PHRASE if _LEANS_FORWARD.fullmatch(last) else _PHRASE if _OPENS_PHRASE.fullmatch(after.text) else 0.0
