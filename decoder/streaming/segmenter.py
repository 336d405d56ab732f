"""Feature blocks in, finished segments out.

Memory is bounded by cutting long speech at a word end on the best path, a little in the past, and
searching on from there with the same history and phone context.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Records
from ...common.progress import working_time
from ...frontend.voice.normalisation import Features, joined_features
from ..engine import Engine
from ..lattice.building import build_lattice
from ..lattice.lattice import WordLattice
from ..results import Timings, Word
from ..search.search import Origin, Outcome
from .guessing import PathReader

# Words this far back hardly ever change.
_SETTLED_SECONDS = 2.0
# Enough for a rescoring model of any order.
_HISTORY_WORDS = 9


class SearchSegment(NamedTuple):
    """Frames are the frontend's, counted from `start`."""

    start: int
    features: Features
    lattice: WordLattice
    spans: Records  # the chosen path, fillers included
    confidences: Array
    left_phone: int
    exit: int | None  # the last word's, where speech goes on
    # Whether it was cut from longer speech, and if not, whether it ends a sentence of the word graph.
    continues: bool
    complete: bool

    @property
    def own_features(self) -> Features:
        """After a cut, the frames beyond the last span are the next segment's."""
        return self.features.part(0, int(self.spans["stop"].max(initial=0)))

    def words(self, engine: Engine, confidences: Array) -> dict[int, Word]:
        """The spans that are words, by their places."""
        lattice, places = self.lattice, np.flatnonzero(self.spans["word"] < self.lattice.word_count)
        numbers, confidences = self.spans["word"][places].tolist(), confidences[places]
        spelt = [number in lattice.spelt for number in numbers]
        spans = engine.acoustics.adjust_word_times(self.spans[places], confidences, self.own_features, spelt)
        starts, stops = (engine.clock.all_seconds(self.start + spans[name].astype(int)) for name in ("start", "stop"))
        spellings = (lattice.spelling(number, engine.spellings) for number in numbers)
        return dict(
            zip(places.tolist(), map(Word, spellings, starts, stops, confidences.round(4).tolist()), strict=True)
        )


class Guess(NamedTuple):
    words: list[str]
    has_speech: bool
    silent_frames: int  # at its end
    may_end: bool


class Segmenter:
    def __init__(self, engine: Engine, timings: Timings, max_seconds: float) -> None:
        self._engine, self._timings = engine, timings
        self._workspace = engine.borrow()
        self._search, self._step = self._workspace.search, engine.options.frame_step
        self._max_frames = engine.clock.frames(max_seconds)
        # Applied to features before they are scored; it may change between segments.
        self.transform: Callable[[Array], Array] | None = None
        self.start = 0
        self._held: list[Features] = []
        self._origin = Origin(engine.graph.start)
        self._history: tuple[str, ...] = ("<s>",)
        self._begin()

    @property
    def position(self) -> int:
        """The frame that the search has reached."""
        return self.start + min(self._search.frame * self._step, self._length)

    def feed(self, features: Features) -> list[SearchSegment]:
        if self._length + len(features.silent) <= self._max_frames and len(features.silent):
            self._run(features)
            return []
        segments, self._held = [], self._held or [features.part(0, 0)]
        while len(features.silent):
            if self._length >= self._max_frames:
                segments.append(self._cut())
            room = self._max_frames - self._length
            self._run(features.part(0, room))
            features = features.part(room)
        return segments

    def replay(self, features: Features) -> None:
        """Search the segment again, on new features for the same frames."""
        self._begin()
        self._run(features)

    def skip_to(self, frame: int) -> None:
        """Start a new utterance at a frame of this segment, dropping what came before."""
        self._origin, self._history = Origin(self._engine.graph.start), ("<s>",)
        self._restart_at(frame - self.start)

    def end_utterance(self, is_last: bool) -> SearchSegment:
        """End where the search stands. If more audio will come, the look-ahead's frames go to the next utterance."""
        began = working_time()
        if is_last:
            self._search.flush()
        segment = self._segment(self._search.end(), began, continues=False)
        if is_last:
            self._engine.give_back(self._workspace)
        else:
            self.skip_to(self.position)
        return segment

    def guess(self) -> Guess:
        words, has_speech, silent_from, may_end = self._paths.best()
        if silent_from is None:
            return Guess(words, has_speech, 0, may_end)
        waiting = self._quiet_frames_waiting() if has_speech else 0
        return Guess(words, has_speech, (self._search.frame - silent_from) * self._step + waiting, may_end)

    def _quiet_frames_waiting(self) -> int:
        """Of the frames that wait for their look-ahead, how many are known to go on with a pause."""
        count = self.start + self._length - self.position
        latest = joined_features(self._held[-count:]).part(-count) if count else None
        return count if latest and self._engine.acoustics.is_pause(latest) else 0

    def _begin(self) -> None:
        self._held, self._length = [], 0
        self._search.begin(self._origin)
        self._paths = PathReader(self._engine, self._search)

    def _restart_at(self, offset: int) -> None:
        rest = joined_features(self._held).part(offset)
        self.start += offset
        self._begin()
        self._run(rest)

    def _run(self, features: Features) -> None:
        searched = features.part(-self._length % self._step, None, self._step)
        self._held.append(features)
        self._length += len(features.silent)
        if self.transform is not None:
            searched = searched._replace(values=self.transform(searched.values))
        done, count, clock = 0, len(searched.silent), working_time()
        while done < count:
            rows = self._search.next_rows(count - done)
            self._workspace.score(searched if len(rows) == count else searched.part(done, done + len(rows)), rows)
            scored = working_time()
            self._search.advance(len(rows))
            self._timings.acoustic += scored - clock
            done, clock = done + len(rows), working_time()
            self._timings.search += clock - scored

    def _cut(self) -> SearchSegment:
        began, now = working_time(), self._search.frame
        settled = min(self._engine.clock.frames(_SETTLED_SECONDS) // self._step, now // 4)
        outcome = self._search.cut(now // 2, now - settled)
        segment = self._segment(outcome, began, continues=True)
        last = outcome.ends[-1]
        self._origin = Origin(int(last["state"]), int(last["exit"]))
        # With no word end in the later half, the unfinished word is given up.
        self._restart_at(self._step * (int(last["frame"]) if last["frame"] >= now // 2 else now))
        return segment

    def _segment(self, outcome: Outcome, began: float, continues: bool) -> SearchSegment:
        engine = self._engine
        lattice = build_lattice(engine.search_graph, outcome, engine.options.lattice_beam)
        lattice = lattice.finished(self._step, self._length, engine.variant_penalties)
        if engine.rescore is not None:
            lattice = engine.rescore(lattice, engine.scales, self._history, outcome.complete)
        features = joined_features(self._held)
        if engine.acoustics.spells:
            lattice = engine.acoustics.spelt_out(lattice, features, engine.number_of)
        spans, confidences = lattice.choose(engine.scales, engine.options.minimum_risk and engine.graph.backs_off)
        said = [
            lattice.spelling(word, engine.spellings) for word in spans["word"].tolist() if word < lattice.word_count
        ]
        self._history = (*self._history, *said)[-_HISTORY_WORDS:]
        self._timings.search += working_time() - began
        return SearchSegment(
            start=self.start,
            features=features,
            lattice=lattice,
            spans=spans,
            confidences=engine.acoustics.calibrated(confidences),
            left_phone=int(engine.search_graph.phonetics.exit_left[self._origin.exit]),
            exit=int(outcome.ends["exit"][-1]) if continues else None,
            continues=continues,
            complete=outcome.complete,
        )
