"""Sphinx's two binary n-gram formats: the bit-packed trie (.lm.bin) and the older .DMP."""

import math

import numpy as np

from ...common.arrays import Array
from ...common.binary import Cursor
from ...common.errors import require
from ...common.files import decode_text
from .model import LN_10, MAX_ORDER, NgramModel, Ngrams

TRIE_MAGIC = b"Trie Language Model"
DMP_MAGIC = b"Darpa Trigram LM\0"
_LN_BASE = math.log(1.0001)
_SCORE_BITS = 16
# A DMP bigram gives its first trigram as an offset from a base that 2^9 bigrams share.
_SEGMENT_BITS = 9
# So few that the arrays between steps stay in the processor's cache.
_RECORDS_AT_ONCE = 1 << 13

_TRIE_UNIGRAM = np.dtype([("log_prob", "f4"), ("backoff", "f4"), ("first_child", "u4")])
_DMP_UNIGRAM = np.dtype([("unused", "i4"), ("log_prob", "f4"), ("backoff", "f4"), ("first_child", "i4")])
_DMP_BIGRAM = np.dtype([("word", "u2"), ("log_prob", "u2"), ("backoff", "u2"), ("first_child", "u2")])
_DMP_TRIGRAM = np.dtype([("word", "u2"), ("log_prob", "u2")])


def parse_trie(data: bytes, source: object) -> NgramModel:
    """The trie runs backwards: a child puts one more word of history before its parent."""
    cursor = Cursor(data, len(TRIE_MAGIC))
    order = int(cursor.array(np.uint8, 1)[0])
    require(1 <= order <= MAX_ORDER, f"order {order} is outside 1 to {MAX_ORDER}")
    counts = cursor.array(np.uint32, order).tolist()
    if order > 1:
        cursor.integer()
    # For each order from 2: probabilities, then back-offs, which the highest order lacks.
    tables = [_natural(cursor.array(np.float32, 1 << _SCORE_BITS), _LN_BASE) for _ in range(2 * order - 3)]
    unigrams = cursor.array(_TRIE_UNIGRAM, counts[0] + 1)
    ngrams = [_unigrams(unigrams, _LN_BASE)]
    first_child = unigrams["first_child"]

    word_bits = counts[0].bit_length()
    for level in range(1, order):
        is_last = level == order - 1
        widths = [word_bits, _SCORE_BITS] + ([] if is_last else [_SCORE_BITS, counts[level + 1].bit_length()])
        packed = cursor.array(np.uint8, ((counts[level] + 1) * sum(widths) + 7) // 8 + 8)
        # The header's count sizes the table; the child pointers say how much of it is used.
        parents = _parents(first_child, counts[level])
        fields = _unpack(packed, len(parents) + 1, widths)
        words = np.column_stack([fields[0][:-1], ngrams[-1].words[parents]])
        if is_last:
            ngrams.append(Ngrams(words, tables[-1][fields[1][:-1]], np.zeros(len(words), np.float32)))
        else:
            log_probs, backoffs = tables[2 * level - 2 : 2 * level]
            ngrams.append(Ngrams(words, log_probs[fields[2][:-1]], backoffs[fields[1][:-1]]))
            first_child = fields[3]
    return NgramModel.from_ngrams(_words(cursor, counts[0], source), ngrams)


def parse_dmp(data: bytes, source: object) -> NgramModel:
    cursor = Cursor(data, byte_order="<" if data[0] else ">")
    cursor.string()
    cursor.string()
    word_count = cursor.integer()
    if word_count <= 0:  # It was a version; a date and a description follow.
        cursor.integer()
        while cursor.string():
            pass
        word_count = cursor.integer()
    bigram_count, trigram_count = cursor.integers(2)
    require(word_count > 0 and bigram_count >= 0 and trigram_count >= 0, "the n-gram counts are damaged")
    unigrams = cursor.array(_DMP_UNIGRAM, word_count + 1)
    ngrams = [_unigrams(unigrams, LN_10)]

    def scores(codes: Array) -> Array:
        table = _natural(cursor.counted(np.float32), LN_10)
        require(np.all(codes < len(table)), "a score's index is out of range; the file is damaged")
        return table[codes]

    if bigram_count:
        bigrams = cursor.array(_DMP_BIGRAM, bigram_count + 1)
        trigrams = cursor.array(_DMP_TRIGRAM, trigram_count)
        parents = _parents(unigrams["first_child"], bigram_count)
        used = bigrams[: len(parents)]
        log_probs = scores(used["log_prob"])
        backoffs = scores(used["backoff"]) if trigram_count else np.zeros(len(used))
        ngrams.append(Ngrams(np.column_stack([parents, used["word"]]), log_probs, backoffs))
        if trigram_count:
            log_probs = scores(trigrams["log_prob"])
            bases = cursor.counted(np.int32)
            require(len(bases) > bigram_count >> _SEGMENT_BITS, "the trigram index is damaged")
            places = np.arange(len(used) + 1)
            parents = _parents(bases[places >> _SEGMENT_BITS] + bigrams["first_child"][places], trigram_count)
            words = np.column_stack([ngrams[1].words[parents], trigrams["word"][: len(parents)]])
            ngrams.append(Ngrams(words, log_probs[: len(parents)], np.zeros(len(parents))))
    return NgramModel.from_ngrams(_words(cursor, word_count, source), ngrams)


def _natural(logs: Array, ln_base: float) -> Array:
    # Unused table entries hold anything; those in use are checked later.
    with np.errstate(all="ignore"):
        return logs * np.float32(ln_base)


def _unigrams(table: Array, ln_base: float) -> Ngrams:
    words = np.arange(len(table) - 1, dtype=np.int32)[:, None]
    return Ngrams(words, _natural(table["log_prob"][:-1], ln_base), _natural(table["backoff"][:-1], ln_base))


def _parents(first_child: Array, capacity: int) -> Array:
    sizes: Array = np.diff(first_child.astype(np.int64))
    in_order = first_child[0] == 0 and np.all(sizes >= 0) and first_child[-1] <= capacity
    require(in_order, "the n-gram index is damaged")
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


def _unpack(packed: Array, count: int, widths: list[int]) -> list[Array]:
    """The fields of `count` records that are packed without regard to byte boundaries."""
    from_each_byte = np.ndarray((len(packed) - 7,), "<i8", packed.data, strides=(1,))
    fields = [np.empty(count, np.int32) for _ in widths]
    for first in range(0, count, _RECORDS_AT_ONCE):
        bit = np.arange(first, min(first + _RECORDS_AT_ONCE, count), dtype=np.int64) * sum(widths)
        for field, width in zip(fields, widths, strict=True):
            field[first : first + len(bit)] = from_each_byte[bit >> 3] >> (bit & 7) & (1 << width) - 1
            bit += width
    return fields


def _words(cursor: Cursor, count: int, source: object) -> list[str]:
    words = decode_text(cursor.string().replace(b"\0", b"\n"), source).split("\n")[:-1]
    require(len(words) == count and all(words), "the word list is damaged")
    return words
