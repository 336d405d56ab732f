"""A CTC model's labels as phones, so that the search takes it as it takes any model.

A letter is an HMM of two states, the letter and a blank, and may be left from either. Before the same letter the
blank is needed, which is a right context as a triphone's is. A word is its letters and then the separator.
Two fillers take the rest: a pause is blanks and separators, and an unknown word is whatever letters are likeliest.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array, frozen, round_up
from ..common.errors import require
from .phones import POSITIONS, SILENCE, PhoneSet

SEPARATOR, UNKNOWN = "<separator>", "<unk>"
# A label with one of these names is the blank, even beside one for padding.
BLANK_NAMES = ("<blank>", "<blk>", "[blank]", "<ctc_blank>")
# The search's tables grow with the cube of this.
MAX_LETTERS = 160
_SPECIAL = re.compile(r"<.*>|\[.*\]|⁇|")
_WORD_PIECE = re.compile(r"(▁|##)\w")
# A row holds the letters and the separator, then these.
_BLANK, _PAUSE, _ANY_LETTER, _INSIDE_WORD = _EXTRA_COLUMNS = range(4)
# Rows are the states; columns are the states, then the way out. All moves are free but one: a pause is
# preferred to blanks after the separator, or no utterance would be seen to end.
_LETTER, _DOUBLED, _AFTER_WORD, _SILENT, _UNKNOWN_WORD = range(5)
_TRANSITIONS = [
    [[1, 1, 0, 1], [0, 1, 0, 1], [0, 0, 0, 0]],
    [[1, 1, 0, 0], [0, 1, 0, 1], [0, 0, 0, 0]],
    [[1, 0.9, 0, 1], [0, 0.9, 0, 1], [0, 0, 0, 0]],
    [[1, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]],
    [[1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 1, 1]],
]
_LEAST_LOG_PROB = -60.0


class Alphabet:
    """Has the attributes of a `Scorer`, but its rows come from the labels' log probabilities."""

    row_type: type = np.float32
    unit = 1.0

    def __init__(self, labels: Sequence[str], blank: int, separator: int | None, has_lexicon: bool = True) -> None:
        """With no lexicon every word is spelt out, so the labels need not be single letters, nor few."""
        self.labels, self.blank = tuple(labels), blank
        self.separator = blank if separator is None else separator
        self.spoken = np.array([not _SPECIAL.fullmatch(label) for label in labels])
        self.spoken[[blank, self.separator]] = False
        require(self.spoken.any(), "the model's labels hold no letters")
        are_pieces = any(_WORD_PIECE.match(label) for label in labels)
        require(
            not are_pieces, "the model's labels are word pieces; run it yourself, and give its output to CtcDecoder"
        )
        by_letter: dict[str, list[int]] = {}
        for label in np.flatnonzero(self.spoken).tolist()[: None if has_lexicon else 1]:
            by_letter.setdefault(labels[label].lower(), []).append(label)
        if has_lexicon:
            are_letters = 2 * sum(len(letter) == 1 for letter in by_letter) > len(by_letter)
            require(are_letters, "the model's labels are not single letters; only --greedy can decode it")
            require(len(by_letter) <= MAX_LETTERS, f"the model has over {MAX_LETTERS} letters; use --greedy")
        self.letters = tuple(by_letter)
        # A letter may have a label in each case.
        self._labels_of = np.array([[found[0], found[-1]] for found in [*by_letter.values(), [self.separator]]])
        self.columns = frozen(np.arange(len(self._labels_of) + len(_EXTRA_COLUMNS)))
        self.width = round_up(len(self.columns), 16)
        self.phones = _phone_set(self.letters)

    def pauses(self, count: int) -> Array:
        """Log probabilities for frames with nothing to hear. Any of them may end a word."""
        rows = np.full((count, len(self.labels)), _LEAST_LOG_PROB, np.float32)
        rows[:, [self.blank, self.separator]] = 0
        return rows

    def score(self, log_probs: Array, letter_penalty: float, out: Array) -> None:
        """`letter_penalty` is added for each frame in which an unknown word takes a letter."""
        log_probs = np.maximum(log_probs, _LEAST_LOG_PROB)
        own, extra = np.split(out, [len(self._labels_of)], axis=1)
        own[:] = log_probs[:, self._labels_of].max(axis=2)
        extra[:, _BLANK] = log_probs[:, self.blank]
        extra[:, _PAUSE] = np.maximum(extra[:, _BLANK], own[:, -1])
        extra[:, _ANY_LETTER] = log_probs[:, self.spoken].max(axis=1) + letter_penalty
        extra[:, _INSIDE_WORD] = np.maximum(extra[:, _BLANK], extra[:, _ANY_LETTER])
        # No word runs on through `pauses`.
        is_certain = (extra[:, _BLANK] == 0) & (own[:, -1] == 0)
        extra[is_certain & (log_probs[:, self.spoken].max(axis=1) == _LEAST_LOG_PROB), _INSIDE_WORD] = _LEAST_LOG_PROB

    def spelling(self, log_probs: Array) -> str:
        """The likeliest letters of one word's frames."""
        letters = np.where(self.spoken, log_probs, -np.inf)
        best = letters.argmax(axis=1)
        is_letter = letters.max(axis=1) > log_probs[:, [self.blank, self.separator]].max(axis=1)
        is_letter[0] = True
        is_new = np.append(True, (best[1:] != best[:-1]) | ~is_letter[:-1])
        return "".join(self.labels[label] for label in best[is_letter & is_new]).lower()


def _phone_set(letters: Sequence[str]) -> PhoneSet:
    count = len(letters)
    blank, pause, any_letter, inside = count + 1 + np.array(_EXTRA_COLUMNS)
    spoken = [[letter, blank, blank] for letter in range(count + 1)]
    doubled = [(at, letter, left, letter) for at in POSITIONS for letter in range(count) for left in range(count + 3)]
    senones = [*spoken, [pause] * 3, [any_letter, inside, count], *(spoken[context[1]] for context in doubled)]
    return PhoneSet(
        names=(*letters, SEPARATOR, SILENCE, UNKNOWN),
        is_filler=frozen(np.arange(count + 3) > count),
        senones=frozen(senones, np.int32),
        matrix=frozen([_LETTER] * count + [_AFTER_WORD, _SILENT, _UNKNOWN_WORD] + [_DOUBLED] * len(doubled), np.int32),
        contexts=frozen(doubled, np.uint8),
        transitions=frozen(_TRANSITIONS, np.float32),
    )
