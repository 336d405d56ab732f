"""The words by which a reference and a result are compared, so that how they are written does not count."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from ...lm.words.number_words import CARDINALS
from ...lm.words.spoken_forms import spell_out
from ...lm.words.text import normalise

# Notes such as [door slams], <laugh> and sclite's (%HESITATION). `[unk]` is a result of its own.
_NOTE = re.compile(
    r"\[(?!unk\])[^\[\]\n]{1,80}\]|<[^\s<>]{1,40}>|<\w[\w -]{1,40}\w>|\{[\w-][\w -]{0,40}\}|(?<!\S)!sil\b"
    r"|\(?(?<!\w)%[^\W\d][\w-]*\)?",
    re.IGNORECASE,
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
    **{"ms": "miz", "gen": "general", "lt": "lieutenant", "sgt": "sergeant", "capt": "captain", "rev": "reverend"},
    **{"inc": "incorporated", "ltd": "limited", "km": "kilometers", "cm": "centimeters", "kg": "kilograms"},
    **{"odour": "odor", "centred": "centered", "jewellery": "jewelry", "aeroplane": "airplane", "ageing": "aging"},
    **{"enrol": "enroll", "enrolment": "enrollment", "fulfil": "fulfill", "fulfilment": "fulfillment"},
    **{"skilful": "skillful", "wilful": "willful", "sceptical": "skeptical", "plough": "plow", "pyjamas": "pajamas"},
    **{"manoeuvre": "maneuver", "paediatric": "pediatric", "anaemia": "anemia", "counsellor": "counselor"},
    **{"dialled": "dialed", "fuelled": "fueled", "catalogued": "cataloged", "moustache": "mustache", "cosy": "cozy"},
}
# "PM", "p.m." and "p m" are one thing, and so are "AM" and its like, where they follow an hour.
_HALF_OF_DAY = {"am": ["a", "m"], "pm": ["p", "m"]}
# British endings. The stems are long enough to keep "four", "rise" and "filled" apart from other words.
_ENDINGS = [
    (re.compile(pattern), american)
    for pattern, american in [
        (r"(?<=\w{3})our(?=(s|ed|ing|ers?|abl[ey]|ites?|ful|less|hoods?|ly|'s)?$)", "or"),
        (r"(?<=\w{3}[iy])s(?=(e[sdr]?|ing|ation(s|al)?|abl[ey])$)", "z"),
        (r"(?<=\w{2}[tb])re(?=s?$)", "er"),
        (r"(?<=\w{3}e)ll(?=(ed|ing|ers?|ous)$)", "l"),
        (r"(?<=\w{3}og)ue(?=s?$)", ""),
    ]
]


def scored_words(text: str, other: Sequence[str] = (), language: str | None = None) -> list[str]:
    """Figures count as the words that say them: those in the `other` text, if it says them in any usual way."""
    text, heard = re.sub(r"(?i)\bo\. ?k\b", "ok", _NOTE.sub(" ", text)), " ".join(other)
    if language not in (None, "en"):
        text = _WHOLE_NUMBER.sub(lambda number: _said_in(number[0], str(language), heard), text)
    words = normalise(_UNSPACED.sub(r" \1 ", spell_out(text, heard)))
    return [part for before, word in pairwise(["", *words]) for part in _half_of_day(before, word) or [word]]


def _half_of_day(before: str, word: str) -> list[str] | None:
    return _HALF_OF_DAY.get(word) if before in CARDINALS or before == "o'clock" else None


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
    singular = word.removesuffix("s")
    word = _SAME_WORDS.get(word) or (_SAME_WORDS[singular] + "s" if singular in _SAME_WORDS else word)
    for pattern, american in _ENDINGS:
        word = pattern.sub(american, word)
    return word


def optional_words(reference: str, language: str | None = None) -> frozenset[str]:
    """Those that either text may lack at no cost: English hesitations, and what the reference has only in brackets."""
    bracketed = set(normalise(" ".join(_OPTIONAL.findall(reference))))
    if bracketed:
        bracketed -= set(normalise(_OPTIONAL.sub(" ", reference)))
    return frozenset(bracketed) | (_HESITATIONS if language in (None, "en") else frozenset())
