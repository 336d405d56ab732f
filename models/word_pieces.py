"""The labels of a CTC model that spells with pieces of words, in any of the usual ways to mark where words meet."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_MARKER = re.compile(r"<.*>|\[.*\]|⁇")
_MARKED_PIECE = re.compile(r"(▁|##|Ġ| )\w.*|.*\w(@@|</w>)")


class Piece(NamedTuple):
    """One with no text and no boundary, such as the blank or <unk>, adds nothing."""

    text: str = ""
    starts_word: bool = False
    ends_word: bool = False


def are_word_pieces(labels: Sequence[str]) -> bool:
    """Also a vocabulary in which only a lone ▁ parts the words, as long as other labels have several letters."""
    has_long = any(len(label) > 1 and label.isalpha() for label in labels)
    return any(map(_MARKED_PIECE.fullmatch, labels)) or ("▁" in labels and has_long)


def read_pieces(labels: Sequence[str], blank: int, keeps_punctuation: bool) -> list[Piece]:
    """In lower case. Unless it is kept, punctuation parts words."""
    marks_rest, marks_head = any(x.startswith("##") for x in labels), any(x.endswith("@@") for x in labels)
    pieces = []
    for number, label in enumerate(labels):
        if number == blank or (_MARKER.fullmatch(label) and not label.endswith("</w>")):
            pieces.append(Piece())
            continue
        text = re.sub("▁|Ġ|</w>", " ", label).lower()
        if marks_rest:
            text = text[2:] if text.startswith("##") else text if text == "'" else " " + text
        elif marks_head:
            text = text[:-2] if text.endswith("@@") else text + " "
        text = text if keeps_punctuation else re.sub(r'[-.,?!:;"“”()¿¡«»…–—]', " ", text)
        pieces.append(Piece(text.strip(), text.startswith(" ") and not text.isspace(), text.endswith(" ")))
    return pieces
