"""Ordinary punctuated text as words."""

import functools
import re
import unicodedata
from collections.abc import Callable

from ...common.files import plain_letters

_APOSTROPHES = str.maketrans("’‘ʼ`´", "'''''")
# <s>, <sil>, ++BREATH++ and [NOISE] mark no word; nor does the (2) of a second pronunciation.
_MARKUP = re.compile(r"</?(s|sil|unk)>|\+\+\w+\+\+|\[(noise|speech|laughter)\]|(?<=\S)\(\d+\)", re.IGNORECASE)
_SENTENCE_BREAK = re.compile(
    r"""\n|(?:(?<=\w\w\.)(?<!\b[MD][rs]\.)(?<!\bMrs\.)(?<!\bSt\.)|(?<=[?!]))["”')]* +(?=["“'(]?[^\Wa-z])"""
)
_DASHES = re.compile(r"--+|[—–―…]|\.\.\.")


@functools.cache
def _is_word_character(character: str) -> bool:
    # Marks too: in many scripts they are the vowels. `plain_letters` leaves joiners only where they are spelling.
    return character in "'\u200c\u200d" or unicodedata.category(character)[0] in "LMN"


def _plain(text: str) -> str:
    return _MARKUP.sub(" ", plain_letters(text.translate(_APOSTROPHES)))


def _pieces(token: str) -> list[str]:
    """What is left when all but letters, digits and apostrophes separate words."""
    if token.isalnum():
        return [token]
    return "".join(character if _is_word_character(character) else " " for character in token).split()


def normalise(text: str) -> list[str]:
    """The words by which references and results are compared: lower case, with no markup or punctuation.

    Apostrophes stay inside a word; hyphens and other punctuation separate words.
    """
    stripped = (piece.strip("'\u200c\u200d") for token in _plain(text).lower().split() for piece in _pieces(token))
    return [word for word in stripped if word]


def spoken_words(text: str, knows: Callable[[str], bool]) -> list[str]:
    """The words of `text` as written, keeping the punctuation that a known word has (`U.S.`, `e-mail`, `'em`)."""
    words = []
    for token in _DASHES.sub(" ", _plain(text)).split():
        pieces = _pieces(token)
        if not (pieces := [piece for piece in pieces if piece.strip("'")]):
            continue
        start, stop = token.index(pieces[0]), token.rindex(pieces[-1]) + len(pieces[-1])
        whole = token[start:stop]
        forms = (whole, whole.strip("'"), token[start : stop + 1], token)
        if known := next(filter(knows, forms), None):
            words.append(known)
            continue
        for piece in pieces:
            head, apostrophe, tail = piece.strip("'").partition("'")
            if knows(piece):
                words.append(piece)
            elif tail and not knows(head + "'" + tail) and knows(head + "'") and knows(tail) and len(head) <= 2:
                words += [head + apostrophe, tail]  # An elision, as in French d'un.
            else:
                words.append(piece.strip("'"))
    return words


def sentences_of(text: str) -> list[str]:
    """Each line, split further after a full stop, ? or ! that ends a word and is no abbreviation's."""
    return _SENTENCE_BREAK.split(text)
