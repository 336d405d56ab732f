"""From the tokens of a text to its words, each with the marks that touch it and the space before it."""

import codecs
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_HAN, _HIRAGANA, _KATAKANA = (
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff々〆",
    "\u3041-\u309f",
    "\u30a0-\u30ff\uff66-\uff9f",
)
# Thai, Lao, Tibetan, Burmese and Khmer.
_SOUTHEAST = "\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff"
_UNSPACED = re.compile(f"[{_HAN}{_HIRAGANA}{_KATAKANA}{_SOUTHEAST}]")
# Across a token's start, these stay one word: a Japanese word with its endings, and Thai vowels with their consonant.
_BOUND = re.compile(f".[{_HIRAGANA}ーゝ々ะาำๅๆ]|[{_KATAKANA}]{{2}}|[เแโใไ\u17d2\u1039].|\\d.")
_JAPANESE_COMPOUND = re.compile(f"[{_HAN}]{{2}}")
_NEVER_FIRST = "ぁぃぅぇぉっゃゅょんァィゥェォッャュョンー"
_LONGEST_UNSPACED = 6


class TextWord(NamedTuple):
    text: str
    is_after_space: bool
    # Its tokens.
    first: int
    stop: int
    # Where the tokens stop that hold more than marks.
    spoken_stop: int


def is_spoken(text: str) -> bool:
    return any(unicodedata.category(letter)[0] in "LNM" or letter in "%&$€£+=@" for letter in text)


def is_unspaced(text: str) -> bool:
    """Whether it holds a script that is written without spaces."""
    return bool(_UNSPACED.search(text))


def _whole_pieces(pieces: Sequence[bytes]) -> Iterator[tuple[str, int, int]]:
    """Runs of tokens that end where a character does, with their text."""
    decoder, text, first = codecs.getincrementaldecoder("utf-8")("ignore"), "", 0
    for stop, piece in enumerate(pieces, 1):
        text += decoder.decode(piece)
        if stop == len(pieces) or not decoder.getstate()[0]:
            yield text, first, stop
            text, first = "", stop


def _starts_word(before: str, text: str, language: str) -> bool:
    """Whether `text` does, though no space parts it from the word `before`."""
    kind = unicodedata.category(text[0])
    if not is_spoken(before):
        return False
    if kind in ("Ps", "Pi") and not text.isascii():
        return is_unspaced(before)
    if kind[0] not in "LN" or not is_unspaced(before + text[0]):
        return False
    if not is_spoken(before[-1]):
        return not (text[0].isdigit() and before[-2:-1].isdigit())
    pair = before[-1] + text[0]
    if pair.isascii() or text[0] in _NEVER_FIRST:
        return False
    is_bound = _BOUND.fullmatch(pair) or (language == "ja" and _JAPANESE_COMPOUND.fullmatch(pair))
    return not is_bound or len(before) >= _LONGEST_UNSPACED


def split_words(pieces: Sequence[bytes], language: str) -> list[TextWord]:
    """Scripts with no spaces are parted between tokens. A mark that stands alone joins the word that it belongs to."""
    words: list[TextWord] = []
    has_space = False
    for raw, first, stop in _whole_pieces(pieces):
        text, has_space = " ".join(raw.split()), has_space or raw[:1].isspace()
        if not text:
            continue
        last = words[-1] if words else None
        if last is None:
            is_new = True
        elif not has_space:
            is_new = _starts_word(last.text, text, language)
        else:
            is_closing = not is_spoken(text) and (text[0] in "!?:;»”…" or not any(map(bytes.strip, pieces[stop:])))
            is_new = is_spoken(last.text) and not is_closing
        if last is None or is_new:
            words.append(TextWord(text, has_space, first, stop, stop))
        else:
            spoken_stop = stop if is_spoken(text) else last.spoken_stop
            words[-1] = last._replace(text=last.text + " " * has_space + text, stop=stop, spoken_stop=spoken_stop)
        has_space = raw[-1:].isspace()
    return [word for word in words if is_spoken(word.text)]
