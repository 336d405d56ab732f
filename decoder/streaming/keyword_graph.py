"""The HMM states that key phrases pass through, and those of the free phones that they compete with, as flat arrays."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, frozen, offsets, records
from ...lm.words.dictionary import Pronunciation
from ...models.phones import BEGIN, END, INTERNAL, SINGLE, PhoneSet

# The pronunciations of each word.
Phrase: TypeAlias = Sequence[Sequence[Pronunciation]]
# States, each with the log weight of coming from it.
_Ways: TypeAlias = list[tuple[int, float]]
# The source of the arcs into a first phone.
OUTSIDE = -1
# In place of a word's number, for the states between two words.
PAUSE = -1
_ARC = np.dtype([("source", np.int32), ("weight", np.float32)])
_TRANSITION_WEIGHT = 0.7


class StateGraph(NamedTuple):
    """No arc leads backwards. After the HMMs' states come the endings, which have arcs but no sound."""

    first_arc: Array  # [states + endings + 1]: arcs are sorted by where they lead
    arcs: Array
    sound: Array  # [states]
    # A sound is a state of a phone in any of some contexts: the best of those columns of a row of scores.
    first_column: Array  # [sounds + 1]
    columns: Array
    general_column: Array  # [sounds]: the state's, in no context
    first_state: Array  # [endings + 1]: the states that lead to one ending lie together
    word: Array  # [states]: its number within its phrase
    # [states]: whether it is of a pause, or of a phone beside one. A word that the phrase lacks would lie there.
    is_joint: Array


def phrase_graph(phrases: Sequence[Phrase], phones: PhoneSet, columns: Array, frame_step: int) -> StateGraph:
    """An ending for each phrase. `columns` says where each senone stands in a row of scores."""
    builder = _Builder(phones, columns, frame_step)
    return builder.graph([builder.phrase(words) for words in phrases])


def phone_graph(members: Sequence[int], phones: PhoneSet, columns: Array, frame_step: int) -> StateGraph:
    """Any one of the phones `members`, in any context, and one ending."""
    builder, bases = _Builder(phones, columns, frame_step), phones.base_of_row
    exits = [builder.hmm(phone, np.flatnonzero(bases == phone), [(OUTSIDE, 0.0)]) for phone in members]
    return builder.graph([[way for ways in exits for way in ways]])


class _Builder:
    """Each method adds states that are entered by some ways, and returns the ways out of them."""

    def __init__(self, phones: PhoneSet, columns: Array, frame_step: int) -> None:
        self._phones, self._columns = phones, columns
        self._weights = _transition_weights(phones.transitions, frame_step)
        self._ways_in: list[_Ways] = []
        self._sound: list[int] = []
        self._first_state, self._word_of, self._is_joint = [0], list[int](), list[bool]()
        self._sounds: dict[tuple[int, tuple[int, ...]], int] = {}

    def phrase(self, words: Phrase) -> _Ways:
        """Anything may come before and after it, and a pause between its words."""
        silence, anything = self._phones.silence, list(range(len(self._phones.names)))
        ways: _Ways = [(OUTSIDE, 0.0)]
        for place, variants in enumerate(words):
            lefts = [silence, *(spoken[-1] for spoken in words[place - 1])] if place else anything
            rights = [silence, *(spoken[0] for spoken in words[place + 1])] if place + 1 < len(words) else anything
            if place:
                ways = ways + self.hmm(silence, np.array([silence]), ways, PAUSE, is_joint=True)
            joins = place > 0, place + 1 < len(words)
            ways = [way for spoken in variants for way in self._word(spoken, lefts, rights, ways, place, joins)]
        self._first_state.append(len(self._sound))
        return ways

    def _word(
        self,
        spoken: Pronunciation,
        lefts: list[int],
        rights: list[int],
        ways: _Ways,
        word: int,
        joins: tuple[bool, bool],
    ) -> _Ways:
        """`joins` says whether the phrase has a word before it, and one after it."""
        for place, phone in enumerate(spoken):
            is_first, is_last = place == 0, place == len(spoken) - 1
            position = (SINGLE if is_last else BEGIN) if is_first else (END if is_last else INTERNAL)
            contexts = np.ix_(lefts if is_first else [spoken[place - 1]], rights if is_last else [spoken[place + 1]])
            rows = np.unique(self._phones.row_in_context[position, phone][contexts])
            ways = self.hmm(phone, rows, ways, word, (is_first and joins[0]) or (is_last and joins[1]))
        return ways

    def hmm(self, phone: int, rows: Array, ways: _Ways, word: int = 0, is_joint: bool = False) -> _Ways:
        """One HMM that stands for all those `rows` of the phone set."""
        weights, first = self._weights[self._phones.matrix[rows[0]]], len(self._sound)
        for state, senones in enumerate(self._phones.senones[rows].T):
            self._ways_in.append(_possible(weights[:, state], first) + (ways if state == 0 else []))
            sound = self._columns[self._phones.senones[phone, state]], tuple(np.unique(self._columns[senones]))
            self._sound.append(self._sounds.setdefault(sound, len(self._sounds)))
            self._word_of.append(word)
            self._is_joint.append(is_joint)
        return _possible(weights[:, -1], first)

    def graph(self, endings: list[_Ways]) -> StateGraph:
        ways_in = self._ways_in + endings
        sources, weights = zip(*(way for ways in ways_in for way in ways), strict=True)
        return StateGraph(
            first_arc=frozen(offsets([len(ways) for ways in ways_in]), np.uint32),
            arcs=records(_ARC, source=sources, weight=weights),
            sound=frozen(self._sound, np.uint32),
            first_column=frozen(offsets([len(columns) for _, columns in self._sounds]), np.uint32),
            columns=frozen([column for _, columns in self._sounds for column in columns], np.uint32),
            general_column=frozen([general for general, _ in self._sounds], np.uint32),
            first_state=frozen([*self._first_state[: len(endings)], len(self._sound)], np.uint32),
            word=frozen(self._word_of, np.int32),
            is_joint=frozen(self._is_joint, np.bool_),
        )


def _possible(weights: Array, first_state: int) -> _Ways:
    return [(first_state + int(state), float(weights[state])) for state in np.flatnonzero(weights > IMPOSSIBLE)]


def _transition_weights(transitions: Array, frame_step: int) -> Array:
    """[matrices, states, states + 1], over `frame_step` frames."""
    square = np.pad(transitions, ((0, 0), (0, 1), (0, 0)))
    square[:, -1, -1] = 1
    chances = np.linalg.matrix_power(square, frame_step)[:, :-1]
    return np.where(chances > 0, _TRANSITION_WEIGHT * np.log(np.maximum(chances, 1e-30)), IMPOSSIBLE)
