"""Speakers from the turns that another program found."""

import math
from dataclasses import replace

import numpy as np

from ...common.errors import require
from ..results import Final, Word
from ..streaming.options import StreamOptions
from .interface import Stage
from .splitting import split_segment

# Turns that hold a word about equally well differ by less than this many seconds of it.
_TIE_SECONDS = 0.05


class SpeakerTurns(Stage):
    """A word goes to the turn that holds most of it, or else to the nearest. A new speaker starts a segment."""

    def __init__(self, options: StreamOptions) -> None:
        super().__init__(options)
        turns = list(options.speakers)
        require(all(map(_is_turn, turns)), "speakers must be (start, end, name) turns, such as read_turns gives")
        self._starts, self._ends = np.array([turn[:2] for turn in turns], float).T
        self._names = [name for _, _, name in turns]

    @staticmethod
    def is_wanted(options: StreamOptions) -> bool:
        return bool(options.speakers)

    def accept(self, segment: Final) -> list[Final]:
        speakers = list(map(self._speaker_of, segment.words))
        if not speakers:
            return [segment]
        cuts = [at for at in range(1, len(speakers)) if speakers[at] != speakers[at - 1]]
        parts = split_segment(segment, cuts)
        return [replace(part, speaker=speakers[first]) for part, first in zip(parts, [0, *cuts], strict=True)]

    def _speaker_of(self, word: Word) -> str:
        """Where people talk at once, what is recognised is mostly the words of the one who holds the floor."""
        # Outside a turn, this is the distance to it, negated.
        shared = np.minimum(self._ends, word.end) - np.maximum(self._starts, word.start)
        best = np.flatnonzero(shared >= shared.max() - _TIE_SECONDS)
        return self._names[best[np.argmax((self._ends - self._starts)[best])]]


def _is_turn(turn: object) -> bool:
    match turn:
        case (int() | float() | np.floating() as start, int() | float() | np.floating() as end, str(name)):
            return bool(name.strip() and -math.inf < start <= end < math.inf)
    return False
