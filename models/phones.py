"""Phones, their HMMs, and which HMM a phone takes in each context."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from ..common import cache
from ..common.arrays import Array, checked, frozen
from ..common.errors import require

# Where in a word a phone stands.
INTERNAL, BEGIN, END, SINGLE = POSITIONS = range(4)
SILENCE = "SIL"
MAX_PHONES = 254
MAX_SENONES = 50_000
MAX_TRANSITION_MATRICES = 2**16 - 1


@dataclass(frozen=True, eq=False)
class PhoneSet:
    names: tuple[str, ...]
    is_filler: Array  # [phones]
    # One row for each base phone, then one for each triphone.
    senones: Array  # [rows, states]
    matrix: Array  # [rows], into transitions
    contexts: Array  # [triphones, 4]: position, base, left, right
    transitions: Array  # [matrices, states, states + 1] probabilities; the last column leaves the phone

    @classmethod
    def from_arrays(cls, names: tuple[str, ...], arrays: Mapping[str, Array], senone_count: int) -> Self:
        require(0 < len(names) <= MAX_PHONES, f"a model needs 1 to {MAX_PHONES} phones, not {len(names)}")
        require(len(set(names)) == len(names) and all(n.split() == [n] for n in names), "phone names are damaged")
        require(SILENCE in names, f"the model has no {SILENCE} phone")
        require(0 < senone_count <= MAX_SENONES, f"a model needs 1 to {MAX_SENONES} senones, not {senone_count}")
        contexts = checked(arrays, "contexts", int, (None, 4), 0, max(len(names), len(POSITIONS)) - 1)
        require(np.all(contexts[:, 0] < len(POSITIONS)) and np.all(contexts[:, 1:] < len(names)), "bad triphones")
        rows = len(names) + len(contexts)
        senones = checked(arrays, "senones", int, (rows, None), 0, senone_count - 1)
        states = senones.shape[1]
        require(states in (3, 5), f"HMMs must have 3 or 5 states, not {states}")
        transitions = checked(arrays, "transitions", float, (None, states, states + 1), 0, 1)
        require(len(transitions) <= MAX_TRANSITION_MATRICES, "too many transition matrices")
        require(np.allclose(transitions.sum(axis=2), 1, atol=1e-3), "transition probabilities do not sum to one")
        forward = np.triu(np.tril(transitions, 2))
        require(np.array_equal(forward, transitions), "transitions must go forward, skipping one state at most")
        return cls(
            names=names,
            is_filler=frozen(checked(arrays, "is_filler", int, (len(names),), 0, 1), bool),
            senones=frozen(senones, np.int32),
            matrix=frozen(checked(arrays, "matrix", int, (rows,), 0, len(transitions) - 1), np.int32),
            contexts=frozen(contexts, np.uint8),
            transitions=frozen(transitions, np.float32),
        )

    def to_arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("is_filler", "senones", "matrix", "contexts", "transitions")}

    @property
    def states(self) -> int:
        return self.senones.shape[1]

    @property
    def silence(self) -> int:
        return self.names.index(SILENCE)

    @cached_property
    def digest(self) -> str:
        return cache.digest(self.names, *(array.view(array.dtype.str) for array in self.to_arrays().values()))

    def has_digest(self, digest: str) -> bool:
        """Saved transforms may hold one that tells whether each array's type named its byte order."""
        spellings = ([a.view(a.dtype.str), a.view(a.dtype.newbyteorder("<"))] for a in self.to_arrays().values())
        return digest == self.digest or any(digest == cache.digest(self.names, *s) for s in product(*spellings))

    @property
    def base_of_row(self) -> Array:
        return np.concatenate([np.arange(len(self.names)), self.contexts[:, 1]])

    def senone_owners(self, senone_count: int) -> tuple[Array, Array]:
        """The base phone and the state of each senone. An unused senone counts as phone 0, state 0."""
        phone, state = np.zeros((2, senone_count), np.int32)
        phone[self.senones], state[self.senones] = self.base_of_row[:, None], np.arange(self.states)
        return phone, state

    @cached_property
    def row_in_context(self) -> Array:
        """[position, base, left, right] to a row.

        A missing triphone falls back to another position, then to silence at the word's edges, then to
        the base phone. Fillers are silence as contexts.
        """
        count, silence = len(self.names), self.silence
        table = np.full((len(POSITIONS), count, count, count), -1, np.int32)
        table[tuple(self.contexts.T)] = np.arange(count, len(self.senones))
        for listed in table.copy():
            table = np.where(table < 0, listed, table)
        as_context = np.where(self.is_filler, silence, np.arange(count))
        table = table[:, :, as_context][:, :, :, as_context]
        at_silence = np.stack(
            np.broadcast_arrays(
                table[INTERNAL],
                table[BEGIN][:, [silence], :],
                table[END][:, :, [silence]],
                table[SINGLE][:, [silence]][:, :, [silence]],
            )
        )
        table = np.where(table < 0, at_silence, table)
        return frozen(np.where(table < 0, np.arange(count)[:, None, None], table), np.int32)
