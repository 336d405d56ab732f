"""The words by which a reference and a result are compared, so that how they are written does not count."""

import re
from collections.abc import Sequence
from contextlib import suppress

from ...lm.words.spoken_forms import spell_out
from ...lm.words.text import normalise

# Notes such as [door slams], <laugh> and sclite's (%HESITATION). `[unk]` is a result of its own.
_NOTE = re.compile(
    r"\[(?!unk\])[^\[\]\n]{1,80}\]|<[^\s<>]{1,40}>|\{[\w-]+\}|\(?(?<!\w)%[^\W\d][\w-]*\)?", re.IGNORECASE
)
# sclite puts a word that may be left out in brackets.
_OPTIONAL = re.compile(r"\((\w[\w'-]*)\)")
_HESITATIONS = frozenset(["uh", "um", "uhm", "umm", "erm", "hm", "hmm", "mm", "mmm", "mhm"])
# Chinese, Japanese, Thai, Lao, Burmese and Khmer are written with no spaces, so each character counts as a word.
_UNSPACED = re.compile("([\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3041-\u30ff\u3400-\u9fff])")
_WHOLE_NUMBER = re.compile(r"(?<![\d.,])\d{1,9}(?![.,]?\d)")
_SAME_WORDS = {
    **{"mr": "mister", "mrs": "missus", "dr": "doctor", "prof": "professor", "jr": "junior", "sr": "senior"},
    **{"ok": "okay", "vs": "versus", "etc": "etcetera", "grey": "gray", "programme": "program", "tyre": "tire"},
    **{"saint": "st", "street": "st", "mt": "mount", "ave": "avenue", "judgement": "judgment", "mould": "mold"},
    **{"defence": "defense", "offence": "offense", "licence": "license", "practise": "practice", "cheque": "check"},
}
# British endings. The stems are long enough to keep "four", "rise" and "filled" apart from other words.
_ENDINGS = [
    (re.compile(pattern), american)
    for pattern, american in [
        (r"(?<=\w{3})our(?=(s|ed|ing|ers?|abl[ey]|ites?|ful|less|hoods?|'s)?$)", "or"),
        (r"(?<=\w{3}[iy])s(?=(e[sdr]?|ing|ations?)$)", "z"),
        (r"(?<=\w{2}[tb])re(?=s?$)", "er"),
        (r"(?<=\w{3}e)ll(?=(ed|ing|ers?|ous)$)", "l"),
        (r"(?<=\w{3}og)ue(?=s?$)", ""),
    ]
]


def scored_words(text: str, other: Sequence[str] = (), language: str | None = None) -> list[str]:
    """Figures count as the words that say them: those in the `other` text, if it says them in any usual way."""
    text, heard = re.sub(r"(?i)\bo\.k\b", "ok", _NOTE.sub(" ", text)), " ".join(other)
    if language not in (None, "en"):
        text = _WHOLE_NUMBER.sub(lambda number: _said_in(number[0], str(language), heard), text)
    return normalise(_UNSPACED.sub(r" \1 ", spell_out(text, heard)))


def _said_in(figure: str, language: str, heard: str) -> str:
    from num2words import num2words

    with suppress(NotImplementedError, OverflowError):
        words = " ".join(normalise(_UNSPACED.sub(r" \1 ", num2words(int(figure), lang=language))))
        if f" {words} " in f" {heard} ":
            return f" {words} "
    return figure


def in_one_spelling(said: Sequence[str], heard: Sequence[str]) -> tuple[list[str], list[str]]:
    """A word with several spellings, such as "colour" or "Dr", takes the one that comes first."""
    spellings: dict[str, str] = {}
    chosen = {word: spellings.setdefault(_plain_spelling(word), word) for word in dict.fromkeys([*said, *heard])}
    return [chosen[word] for word in said], [chosen[word] for word in heard]


def _plain_spelling(word: str) -> str:
    word = _SAME_WORDS.get(word, word)
    for pattern, american in _ENDINGS:
        word = pattern.sub(american, word)
    return word


def optional_words(reference: str, language: str | None = None) -> frozenset[str]:
    """Those that either text may lack at no cost: English hesitations, and what the reference has only in brackets."""
    bracketed = set(normalise(" ".join(_OPTIONAL.findall(reference))))
    if bracketed:
        bracketed -= set(normalise(_OPTIONAL.sub(" ", reference)))
    return frozenset(bracketed) | (_HESITATIONS if language in (None, "en") else frozenset())
