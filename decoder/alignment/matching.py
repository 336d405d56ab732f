"""Which of the words that the search heard are which words of the text."""

import difflib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .listener import Heard

# Fewer words than this, with unspoken text on both sides, are a common phrase that was said for another reason.
_FEWEST_ALONE = 5
# So few missing words do not part a passage from its neighbour.
_SMALL_GAP = 2
_GOOD_CONFIDENCE, _WHOLE_TEXT_SHARE = 0.75, 0.6
_SURE_FOR_EACH_DOUBTFUL = 4


class _Passage(NamedTuple):
    """Words of the text that were said in one go."""

    first_heard: int
    first_in_text: int
    size: int

    def of(self, heard: Sequence[Heard]) -> Sequence[Heard]:
        return heard[self.first_heard : self.first_heard + self.size]


def match(heard: Sequence[Heard], text: Sequence[int], least_evidence: float) -> dict[int, int]:
    """For the places in `text` that were spoken, their places in `heard`. Both rise together."""
    passages = list(_passages(heard, text))
    sure = [passage for passage in passages if _is_sure(passage.of(heard), len(text), least_evidence)]
    gaps = [after - before for before, after in _gaps(sure, len(text))]
    sure = [p for at, p in enumerate(sure) if min(gaps[at : at + 2]) <= _SMALL_GAP or _stands_alone(p.of(heard))]
    places, doubtful = _places(sure), _places(passages)
    # A few doubtful words count if they leave nothing unspoken between sure ones.
    most = len(places) / _SURE_FOR_EACH_DOUBTFUL
    for start, stop in _gaps(sure, len(text)):
        if stop - start <= most and all(place in doubtful for place in range(start, stop)):
            places |= {place: doubtful[place] for place in range(start, stop)}
    return dict(sorted(places.items()))


def _is_sure(words: Sequence[Heard], text_size: int, least_evidence: float) -> bool:
    """A whole text may be too short to gather much evidence, but then it must fit well."""
    evidence = sum(word.evidence for word in words)
    return evidence >= least_evidence * (_WHOLE_TEXT_SHARE if len(words) == text_size and _fits_well(words) else 1)


def _stands_alone(words: Sequence[Heard]) -> bool:
    return len(words) >= _FEWEST_ALONE * (1 if _fits_well(words) else 2)


def _fits_well(words: Sequence[Heard]) -> bool:
    return sum(word.word.confidence for word in words) >= _GOOD_CONFIDENCE * len(words)


def _gaps(passages: Sequence[_Passage], text_size: int) -> list[tuple[int, int]]:
    """The parts of the text before, between and after them."""
    stops = [0, *(passage.first_in_text + passage.size for passage in passages)]
    return list(zip(stops, [*(passage.first_in_text for passage in passages), text_size], strict=True))


def _places(passages: Sequence[_Passage]) -> dict[int, int]:
    return {p.first_in_text + offset: p.first_heard + offset for p in passages for offset in range(p.size)}


def _passages(heard: Sequence[Heard], text: Sequence[int]) -> Iterator[_Passage]:
    """The longest common run is taken first, so a stray word cannot take the place of one in a sentence."""
    numbers = [word.number for word in heard]
    if numbers == text:
        blocks: Sequence[tuple[int, int, int]] = [(0, 0, len(text))]
    else:
        blocks = difflib.SequenceMatcher(None, numbers, text, autojunk=False).get_matching_blocks()[:-1]
    for first, first_in_text, size in blocks:
        start = first
        for stop in range(first + 1, first + size + 1):
            if stop == first + size or heard[stop].interruptions != heard[start].interruptions:
                yield _Passage(start, first_in_text + start - first, stop - start)
                start = stop
