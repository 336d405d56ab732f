"""Giving each word of a text the punctuation that touches it."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

# One for one, as the lexicon reads them.
_APOSTROPHES = str.maketrans("’‘ʼ`´", "'''''")
# In what lies between two words, the first of these that is there parts them.
_BREAKS = tuple(map(re.compile, (r"\s*\n\s*", r"\s+(?=[«‹(\[“¿¡])", r"\s+(?=\S*$)", r"(?=[«(\[“¿¡])", r"\Z")))


class Extent(NamedTuple):
    """Places in the text."""

    start: int
    stop: int


def extents(text: str, words: Sequence[str]) -> list[Extent]:
    """Only white space is left between them. `words` are what a lexicon read in `text`."""
    searched, bare, reached = text.translate(_APOSTROPHES), [], 0
    for word in words:
        found = searched.find(word.translate(_APOSTROPHES), reached)
        bare.append(Extent(found, found + len(word)) if found >= 0 else Extent(reached, reached))
        reached = bare[-1].stop
    starts, stops = [len(text) - len(text.lstrip())], []
    for before, after in itertools.pairwise(bare):
        parting = next(filter(None, (pattern.search(text, before.stop, after.start) for pattern in _BREAKS)))
        stops.append(parting.start())
        starts.append(parting.end())
    return list(map(Extent, starts, [*stops, len(text.rstrip())]))
