"""The exact times of the phones in one input's segments."""

import itertools

import numpy as np

from ...frontend.voice.normalisation import joined_features
from ...models.estimation.densities import Densities
from ..engine import Engine
from ..results import Phone
from ..streaming.segmenter import Segment
from .chains import chain_of
from .states import align_states

_SLACK_SECONDS = 0.1


class PhoneTimer:
    """The search's cuts are as rough as its other times, so the span before a cut is timed again with the next."""

    def __init__(self, engine: Engine, densities: Densities, foreign_phone: int) -> None:
        self._engine, self._densities, self._foreign_phone = engine, densities, foreign_phone
        self._last_span: Segment | None = None

    def __call__(self, segment: Segment) -> dict[int, tuple[Phone, ...]]:
        """By the places of its spans. -1 is the last span of the segment before."""
        before, self._last_span = self._last_span, None
        goes_on = before is not None and before.start + len(before.features.silent) == segment.start
        segment = _joined(before, segment) if before and goes_on else segment
        chain, names = chain_of(self._engine, segment, _SLACK_SECONDS, self._foreign_phone), self._engine.phones.names
        numbers = align_states(self._densities, chain, segment.features).phone_number
        bounds = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1))
        if not len(bounds):
            return {}
        firsts = np.searchsorted(chain.spans, np.arange(len(segment.spans) + 1)).tolist()
        if segment.continues and (last := firsts[-2]):
            follows_word = segment.spans["word"][-2] < segment.lattice.word_count
            left = int(chain.phones[last - 1]) if follows_word else self._engine.phones.silence
            self._last_span = _last_span(segment, int(bounds[last]), left)
        times = itertools.pairwise(self._engine.clock.all_seconds(segment.start + bounds))
        phones = [Phone(names[phone], *own) for phone, own in zip(chain.phones.tolist(), times, strict=True)]
        return {place: tuple(phones[a:b]) for place, (a, b) in enumerate(itertools.pairwise(firsts), -goes_on)}


def _last_span(segment: Segment, first_frame: int, left_phone: int) -> Segment:
    spans = segment.spans[-1:].copy()
    features = segment.features.part(first_frame, int(spans["stop"][0]))
    spans["start"], spans["stop"] = 0, len(features.silent)
    return segment._replace(start=segment.start + first_frame, features=features, spans=spans, left_phone=left_phone)


def _joined(first: Segment, second: Segment) -> Segment:
    later = second.spans.copy()
    for name in ("start", "stop"):
        later[name] += len(first.features.silent)
    features, spans = joined_features([first.features, second.features]), np.append(first.spans, later)
    return second._replace(start=first.start, features=features, spans=spans, left_phone=first.left_phone)
