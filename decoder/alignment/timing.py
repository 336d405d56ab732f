"""The exact times of the phones in one input's segments."""

import itertools
from typing import NamedTuple

import numpy as np

from ...frontend.voice.normalisation import joined_features
from ...models.estimation.densities import Densities
from ..engine import Engine
from ..results import Phone
from ..streaming.segmenter import SearchSegment
from .chains import chain_of
from .states import StateModels, align_states

_SLACK_SECONDS = 0.1


class Timed(NamedTuple):
    # The phones of each span. All are empty if the words have more phones than frames.
    spans: list[tuple[Phone, ...]]
    # Those of the last span of the segment before, if it was timed again.
    before: tuple[Phone, ...] = ()


class PhoneTimer:
    """The search's cuts are as rough as its other times, so the span before a cut is timed again with the next."""

    def __init__(self, engine: Engine, densities: Densities, foreign_phone: int) -> None:
        self._engine, self._foreign_phone = engine, foreign_phone
        self._models = StateModels(densities, engine.acoustics.senone_rows)
        self._last_span: SearchSegment | None = None

    def __call__(self, segment: SearchSegment) -> Timed:
        before, self._last_span = self._last_span, None
        if before is None or before.start + len(before.features.silent) != segment.start:
            return Timed(self._phones_by_span(segment))
        spans = self._phones_by_span(_joined(before, segment))
        return Timed(spans[1:], spans[0])

    def _phones_by_span(self, segment: SearchSegment) -> list[tuple[Phone, ...]]:
        chain, names = chain_of(self._engine, segment, _SLACK_SECONDS, self._foreign_phone), self._engine.phones.names
        numbers = align_states(self._models, chain, segment.features).phone_number
        bounds = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1))
        if not len(bounds):
            return [()] * len(segment.spans)
        firsts = np.searchsorted(chain.spans, np.arange(len(segment.spans) + 1)).tolist()
        if segment.continues and len(segment.spans) > 1:
            follows_word = segment.spans["word"][-2] < segment.lattice.word_count
            left = int(chain.phones[firsts[-2] - 1]) if follows_word else self._engine.phones.silence
            self._last_span = _last_span(segment, int(bounds[firsts[-2]]), left)
        times = itertools.pairwise(self._engine.clock.all_seconds(segment.start + bounds))
        phones = [Phone(names[phone], *own) for phone, own in zip(chain.phones.tolist(), times, strict=True)]
        return [tuple(phones[first:stop]) for first, stop in itertools.pairwise(firsts)]


def _last_span(segment: SearchSegment, first_frame: int, left_phone: int) -> SearchSegment:
    spans = segment.spans[-1:].copy()
    features = segment.features.part(first_frame, int(spans["stop"][0]))
    spans["start"], spans["stop"] = 0, len(features.silent)
    return segment._replace(start=segment.start + first_frame, features=features, spans=spans, left_phone=left_phone)


def _joined(first: SearchSegment, second: SearchSegment) -> SearchSegment:
    later = second.spans.copy()
    for name in ("start", "stop"):
        later[name] += len(first.features.silent)
    features, spans = joined_features([first.features, second.features]), np.append(first.spans, later)
    return second._replace(start=first.start, features=features, spans=spans, left_phone=first.left_phone)
