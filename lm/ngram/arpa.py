"""The ARPA text format of n-gram models."""

import re
from array import array
from collections.abc import Collection, Iterator
from typing import TextIO

import numpy as np

from ...common.errors import LexitreeError, log, require
from ...common.files import field_splitter, plain_letters
from .model import LN_10, MAX_ORDER, NEVER, NgramModel, Ngrams

_DATA = re.compile(r"^[^\w\n#\\]*\\data\\[^\w\n]*$", re.MULTILINE | re.IGNORECASE)
_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,18})", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d{1,3})-grams:", re.IGNORECASE)
_BLOCK = 1 << 16


def parse_arpa(text: str, source: object) -> NgramModel:
    """`text` is verbatim. Each word is made plain alone, since one may be nothing but an invisible character."""
    start = _DATA.search(text)
    if start is None:
        require(not text.lstrip().upper().startswith("#JSGF"), "this is a grammar; give it to --grammar")
        raise LexitreeError("not a language model: expected ARPA text with a \\data\\ line, .lm.bin or .DMP")
    declared: dict[int, int] = {}
    numbers: dict[str, int] = {}
    sections: list[tuple[array, array, array]] = []
    ended, split = False, field_splitter(text)
    for number, line in enumerate(_lines(text, start.end()), text.count("\n", 0, start.end()) + 1):
        fields = split(line)
        if len(fields) == 1 or not sections:
            fields = plain_letters(line).split()
        if not fields or fields[0].startswith("#"):
            continue
        if fields[0].lower() == "\\end\\":
            ended = True
            break
        if section := _SECTION.fullmatch(fields[0]):
            require(int(section[1]) == len(sections) + 1, f"line {number}: expected \\{len(sections) + 1}-grams:")
            require(len(sections) < MAX_ORDER, f"line {number}: orders above {MAX_ORDER} are not supported")
            sections.append((array("i"), array("f"), array("f")))
        elif sections:
            _add_ngram(fields, number, len(sections), numbers, *sections[-1])
        elif count := _COUNT.fullmatch(" ".join(fields)):
            declared[int(count[1])] = int(count[2])
        else:
            raise LexitreeError(f"line {number}: expected 'ngram N=COUNT' or \\1-grams:")

    found = {order: len(section[1]) for order, section in enumerate(sections, 1)}
    short = any(found.get(order, 0) < count for order, count in declared.items())
    require(ended or not short, f"line {number}: the file stops before all its n-grams; it is truncated")
    if any(found.get(order, 0) != count for order, count in declared.items()):
        log.warning("%s: the counts under \\data\\ are wrong; using the n-grams that are there", source)
    require(sections, "no \\1-grams: section")
    ngrams = [
        Ngrams(np.array(words).reshape(-1, order), np.array(log_prob, float) * LN_10, np.array(backoff, float) * LN_10)
        for order, (words, log_prob, backoff) in enumerate(sections, 1)
    ]
    return NgramModel.from_ngrams(_plain_spellings(numbers), ngrams)


def _plain_spellings(words: Collection[str]) -> list[str]:
    """A word keeps its own spelling if the plain one is empty, or another word's."""
    spellings: dict[str, None] = {}
    for word in words:
        plain = plain_letters(word)
        spellings[plain if plain and plain not in words and plain not in spellings else word] = None
    return list(spellings)


def _number_of_variant(word: str, numbers: dict[str, int], line: int) -> int:
    """The 1-gram that differs from `word` only in what cannot be seen."""
    plain = plain_letters(word)
    found = numbers.get(plain)
    if found is None:
        found = next((number for other, number in numbers.items() if plain_letters(other) == plain), None)
    if found is None:
        raise LexitreeError(f"line {line}: {word!r} is not among the 1-grams; add it there")
    return found


def _lines(text: str, position: int) -> Iterator[str]:
    """Split a piece at a time: a list of all lines would take several times the file's size."""
    while (stop := text.find("\n", position + _BLOCK)) >= 0:
        yield from text[position:stop].split("\n")
        position = stop + 1
    yield from text[position:].split("\n")


def _add_ngram(
    fields: list[str], line: int, order: int, numbers: dict[str, int], words: array, log_probs: array, backoffs: array
) -> None:
    try:
        log_prob = float(fields[0])
        backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
        if len(fields) - order not in (1, 2):
            raise ValueError
    except ValueError:
        raise LexitreeError(f"line {line}: expected a log probability, {order} word(s) and maybe a back-off") from None
    if not (log_prob < 0.01 and backoff < 99):
        raise LexitreeError(f"line {line}: scores must be base-10 logs, and a probability at most 1")
    if order == 1:
        numbers.setdefault(fields[1], len(numbers))
    try:
        words.extend([numbers[word] for word in fields[1 : order + 1]])
    except KeyError:
        words.extend([_number_of_variant(word, numbers, line) for word in fields[1 : order + 1]])
    log_probs.append(log_prob)
    backoffs.append(backoff)


def write_arpa(model: NgramModel, file: TextIO) -> None:
    # kenlm refuses models of order 1, but takes an empty section of bigrams.
    counts = [len(level.keys) for level in model.levels] + [0] * (model.order == 1)
    file.write("\\data\\\n" + "".join(f"ngram {order}={count}\n" for order, count in enumerate(counts, 1)))
    spellings = np.array(model.words, object)
    for order, count in enumerate(counts, 1):
        file.write(f"\n\\{order}-grams:\n")
        if not count:
            continue
        ngrams = model.ngrams(order)
        for first in range(0, count, _BLOCK):
            words, log_probs, backoffs = (values[first : first + _BLOCK] for values in ngrams)
            texts = map(" ".join, spellings[words].tolist())
            rows = zip((np.clip(log_probs, NEVER, 0) / LN_10).tolist(), texts, (backoffs / LN_10).tolist(), strict=True)
            file.writelines(f"{p:.7g}\t{text}\t{b:.7g}\n" if b else f"{p:.7g}\t{text}\n" for p, text, b in rows)
    file.write("\n\\end\\\n")
