"""Aligning one utterance or recording with its reference, by words or by characters, and with its speakers."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from .errors import Pair, align_texts, align_words
from .normalising import scored_words
from .scores import ScoredUtterance

# About 50 words of English.
_BLOCK_CHARACTERS = 300
_LANGUAGE_CODES = {
    **{"english": "en", "german": "de", "french": "fr", "spanish": "es", "italian": "it", "portuguese": "pt"},
    **{"dutch": "nl", "polish": "pl", "russian": "ru", "turkish": "tr", "japanese": "ja", "korean": "ko"},
}


class Turn(NamedTuple):
    """Text that one speaker said, with whatever else its file tells of it."""

    text: str
    speaker: str | None = None
    channel: str | None = None
    start: float | None = None
    end: float | None = None
    language: str | None = None


def score_utterance(
    name: str,
    said: Sequence[Turn],
    heard: Sequence[Turn],
    *,
    characters: bool = False,
    verbatim: bool = False,
    language: str | None = None,
) -> ScoredUtterance:
    language = _code_of(language or next((turn.language for turn in heard if turn.language), None))
    pairs: list[Pair] = []
    speakers: list[str | None] = []
    for reference, hypothesis in _parties(said, heard):
        texts = _text(reference), _text(hypothesis)
        aligned = align_words(*map(str.split, texts)) if verbatim else align_texts(*texts, language)
        words, recognised = ([word for word in side if word] for side in _sides(aligned))
        owners = _owners(words, reference, str.split if verbatim else _reader_beside(recognised))
        if characters:
            owners = [owner for owner, word in zip(owners, words, strict=True) for _ in word]
            aligned = align_words("".join(words), "".join(recognised))
        pairs += aligned
        speakers += _spread(owners, _sides(aligned)[0], reference[0].speaker if reference else None)
    blocks = max(len(_text(said)) // _BLOCK_CHARACTERS, 1)
    return ScoredUtterance(name, said[0].speaker if said else None, tuple(pairs), tuple(speakers), blocks)


def _code_of(language: str | None) -> str | None:
    """Also from a name, as OpenAI gives it, or from a code with a region, such as en-US."""
    if not language:
        return None
    return _LANGUAGE_CODES.get(language.lower()) or re.split("[-_]", language.lower())[0]


def _text(turns: Sequence[Turn]) -> str:
    return " ".join(turn.text for turn in turns)


def _sides(pairs: Sequence[Pair]) -> tuple[list[str | None], list[str | None]]:
    return [said for said, _ in pairs], [heard for _, heard in pairs]


def _reader_beside(recognised: Sequence[str]) -> Callable[[str], list[str]]:
    return lambda text: scored_words(text, recognised)


def _parties(said: Sequence[Turn], heard: Sequence[Turn]) -> list[tuple[Sequence[Turn], Sequence[Turn]]]:
    """Each channel apart if both sides name the channels, so that the order of overlapping speech costs nothing."""
    channels = dict.fromkeys(turn.channel for turn in said)
    if len(channels) < 2 or None in channels or any(turn.channel not in channels for turn in heard):
        return [(said, heard)]
    return [([t for t in said if t.channel == own], [t for t in heard if t.channel == own]) for own in channels]


def _owners(words: Sequence[str], turns: Sequence[Turn], read: Callable[[str], list[str]]) -> list[str | None]:
    """Who said each of the reference's `words`."""
    first = turns[0].speaker if turns else None
    if all(turn.speaker == first for turn in turns):
        return [first] * len(words)
    # A turn on its own may be normalised a little otherwise than the whole text was, so the two are aligned.
    owned = [(word, who) for who, own in groupby(turns, lambda turn: turn.speaker) for word in read(_text(list(own)))]
    in_turns, in_whole = _sides(align_words([word for word, _ in owned], words))
    spread = _spread([who for _, who in owned], in_turns, first)
    return [who for who, word in zip(spread, in_whole, strict=True) if word]


def _spread(owners: Sequence[str | None], side: Sequence[str | None], first: str | None) -> list[str | None]:
    """An owner for each place in one `side` of an alignment, from those of its words. A gap follows the word before."""
    remaining, spread = iter(owners), [owners[0] if owners else first]
    for word in side:
        spread.append(next(remaining) if word else spread[-1])
    return spread[1:]
