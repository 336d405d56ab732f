"""Spoken punctuation, capitals, and the spaces between written words."""

import re
from collections.abc import Iterable, Sequence

from .figures import Written
from .mark_names import is_noun

# Marks that follow a word, that lead one, that join two, and that stand alone.
_CLOSING = {
    "comma": ",",
    "period": ".",
    "full stop": ".",
    "question mark": "?",
    "exclamation mark": "!",
    "exclamation point": "!",
    "colon": ":",
    "semicolon": ";",
    "semi colon": ";",
    "ellipsis": "…",
    "dot dot dot": "…",
    "new line": "\n",
    "newline": "\n",
    "next line": "\n",
    "new paragraph": "\n\n",
    "unquote": "”",
    **{f"{verb} {name}": "”" for verb in ("close", "end") for name in ("quote", "quotes")},
    **{f"close {name}": ")" for name in ("paren", "parenthesis", "parentheses", "bracket")},
}
_OPENING = {
    **{f"{verb} {name}": "“" for verb in ("open", "begin") for name in ("quote", "quotes")},
    **{f"open {name}": "(" for name in ("paren", "parenthesis", "parentheses", "bracket")},
}
_MARKS = _CLOSING | _OPENING | {"hyphen": "-", "em dash": "—"}
_LONGEST_COMMAND = max(len(command.split()) for command in _MARKS)
_ESCAPE = "literal"
# How likely dictation makes the commonest commands. A language model of talk or books has them as rare words.
_USUAL_PROBABILITIES = {"comma": 0.1, "period": 0.06, "full stop": 0.02, "question mark": 0.01, "new line": 0.01}
COMMAND_PROBABILITIES = {
    command: _USUAL_PROBABILITIES.get(command, 0.002) for command in _MARKS if command != "newline"
}
_NO_SPACE_AFTER = re.compile(r"[\s(“—-]\Z")
_NO_SPACE_BEFORE = re.compile(r"[\s,.?!:;…)”—-](?![$€£]?\d)")
_SENTENCE_END = re.compile(r"(?:[.?!][)”]*|\n)[\s(“]*\Z")
_ABBREVIATION = re.compile(r"(?:\b(?:mrs?|ms|dr|st|vs)|\b[^\W\d](?:\.[^\W\d])+)\. *\Z", re.IGNORECASE)
_I = re.compile(r"(?<![^(“—])i(?=(?:'(?:m|d|ll|ve))?(?:[^\w'.]|\.(?!\w)|\Z))")
_FIRST_CHARACTER = re.compile(r"\w")
# Enough of the text so far to tell how it goes on.
_TAIL = 20


def spoken_marks(words: Sequence[str]) -> list[tuple[Written, bool]]:
    """The words with commands such as "question mark" turned into marks, each with whether it is one."""
    lower, found, at = [word.lower() for word in words], list[tuple[Written, bool]](), 0
    while at < len(words):
        if lower[at] == _ESCAPE and (command := _command(lower, at + 1)):
            found.append((Written(words[at + 1], at, at + 2), False))
            found += [(Written(words[place], place, place + 1), False) for place in range(at + 2, command.stop)]
        elif (command := _command(lower, at)) and not is_noun(lower, at, command.stop, _command(lower, command.stop)):
            found.append((command, True))
        else:
            found.append((Written(words[at], at, at + 1), False))
        at = found[-1][0].stop
    return found


def _command(words: Sequence[str], at: int) -> Written | None:
    for stop in range(min(at + _LONGEST_COMMAND, len(words)), at, -1):
        if mark := _MARKS.get(" ".join(words[at:stop])):
            return Written(mark, at, stop)
    return None


def attach_marks(pieces: Iterable[tuple[Written, bool]]) -> list[Written]:
    """Each mark as part of the word that it touches. One with no such word here stays on its own."""
    joined: list[Written] = []
    is_open = False
    for piece, is_mark in pieces:
        if joined and (is_open or (is_mark and piece.text not in _OPENING.values())):
            head = joined[-1].text
            text = head if head.endswith(".") and piece.text == "." else head + piece.text
            joined[-1] = Written(text, joined[-1].start, piece.stop)
        else:
            joined.append(piece)
        is_open = is_mark and piece.text not in _CLOSING.values()
    return joined


def ends_sentence(text: str) -> bool:
    """Whether the next word after `text` starts a sentence."""
    tail = text[-_TAIL:]
    return not tail.strip(" (“") or bool(_SENTENCE_END.search(tail))


def without_abbreviation_dot(text: str) -> str:
    """The end of `text`, less the dot of a last word such as "mr." or "u.s.", which ends no sentence."""
    tail = text[-_TAIL:]
    return tail.rstrip(". ") if _ABBREVIATION.search(tail) else tail


def capitalised(word: str, starts_sentence: bool) -> str:
    word = _I.sub("I", word)
    # A spelling such as "iPhone" is meant as it is.
    if starts_sentence and word.islower():
        return _FIRST_CHARACTER.sub(lambda first: first[0].title(), word, count=1)
    return word


def join_written(words: Iterable[str], before: str = "") -> str:
    """The words with spaces where writing has them, to be put right after the text `before`."""
    parts, last = [], before[-1:]
    for word in words:
        touches = not last or _NO_SPACE_AFTER.match(last) or _NO_SPACE_BEFORE.match(word)
        parts.append(word if touches else " " + word)
        last = word[-1:] or last
    return "".join(parts)
