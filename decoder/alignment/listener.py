"""From the search's segments to words with their phones."""

import dataclasses

import numpy as np

from ...common.arrays import Array, Records
from ..engine import Engine
from ..results import Phone, Word
from ..streaming.segmenter import Segment
from ..streaming.transcribing import Listener
from .recording import RecordingEngine
from .states import StateAlignment, align_states


class AlignmentListener(Listener):
    """Keeps the words and phones. A subclass can take the frames too."""

    def __init__(self, engine: Engine, with_phones: bool = True) -> None:
        super().__init__()
        assert isinstance(engine, RecordingEngine)
        self._engine, self._with_phones = engine, with_phones
        # The rows of scores of the segment being heard.
        self.blocks: list[Array] = []
        self.words: list[Word] = []
        self.is_complete = False

    def align(self, segment: Segment) -> StateAlignment:
        return align_states(self._engine, segment, self.blocks)

    def hear(self, segment: Segment) -> None:
        scored = self._engine.scored.popleft()
        self.blocks, self.is_complete = scored.blocks, segment.complete
        words = segment.words(self._engine, _confidences(segment.spans, self._engine.options.misfit_per_frame))
        if self._with_phones:
            phones = self._phones(segment)
            words = {place: dataclasses.replace(word, phones=tuple(phones[place])) for place, word in words.items()}
        self.keep(segment, words)
        self.blocks = []
        scored.release()

    def keep(self, segment: Segment, words: dict[int, Word]) -> None:
        """`words` go by their places among the segment's spans."""
        self.words += words.values()

    def _phones(self, segment: Segment) -> list[list[Phone]]:
        """For each span."""
        alignment, phones = self.align(segment), [list[Phone]() for _ in segment.spans]
        numbers, firsts, counts = np.unique(alignment.phone_number, return_index=True, return_counts=True)
        seconds, names = self._engine.clock.seconds, self._engine.phones.names
        spans, bases = alignment.span.tolist(), alignment.phone.tolist()
        for number, first, count in np.column_stack([numbers, segment.start + firsts, counts]).tolist():
            if number >= 0:
                phones[spans[number]].append(Phone(names[bases[number]], seconds(first), seconds(first + count)))
        return phones


def _confidences(spans: Records, allowance: float) -> Array:
    """Posteriors are all one when the words are given, so this is how well the sound fits: a half at the allowance."""
    fit = spans["acoustic"].astype(float) / np.maximum(spans["stop"] - spans["start"], 1)
    return 0.5 + 0.5 * np.tanh(2 * (fit / allowance + 1))
