"""The search as Python sees it: begin, feed rows of senone scores, end."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import CACHE_LINE, IMPOSSIBLE, LEAST_POSSIBLE, Array, aligned_zeros, single
from ...common.kernels.decorators import specialised
from . import viterbi
from .cache_sharing import CachePool, Turn
from .layout import (
    ANYTHING,
    BOUNDARY,
    NAMING,
    NODE,
    NOTHING,
    PATH,
    STATUS,
    WORD_END,
    Beams,
    Cache,
    Network,
    Phonetics,
    Scores,
    Tokens,
    Trace,
    future_dtype,
    token_dtype,
)
from .lookahead import HOP_FRAMES
from .options import SearchOptions
from .pages import paged_zeros

BLOCK_FRAMES = 32
_RING_FRAMES = 2 * BLOCK_FRAMES
_HISTOGRAM_BINS = 256
# Between prunings the HMMs can outnumber `max_hmms` by far; beyond this, no more are entered.
_TOKEN_HEADROOM, _MIN_TOKENS = 8, 1 << 14
# The exit of a filler, which lets anything follow silence.
AFTER_PAUSE = 0


class Origin(NamedTuple):
    """Where a search starts: a state of the word graph, and the exit of the word before."""

    state: int
    exit: int = AFTER_PAUSE


class WordEnd(NamedTuple):
    """A WORD_END record."""

    previous: int
    word_arc: int
    frame: int
    score: float
    state: int
    exit: int


class Outcome(NamedTuple):
    """The word ends of a search. Paths close at the last `len(closing)` of them, with those log probabilities."""

    ends: Array
    closing: Array
    # Whether the closing paths are whole sentences of the word graph.
    complete: bool


def _new_tokens(phonetics: Phonetics, capacity: int) -> Tokens:
    return Tokens(
        slots=paged_zeros(capacity + 1, token_dtype(phonetics.transitions.shape[2])),
        active=paged_zeros(capacity + 1, np.uint32),
        free=paged_zeros(capacity + 1, np.uint32),
        fitness=paged_zeros(capacity + 1, np.float32),
        leaving=paged_zeros(capacity + 1, np.float32),
        histogram=np.zeros(_HISTOGRAM_BINS + 1, np.int64),
        crossings=paged_zeros(2 * capacity, PATH),
        entries=paged_zeros(2 * capacity, PATH),
        candidates=paged_zeros(2 * capacity, PATH),
        chosen=paged_zeros(2 * capacity, np.uint32),
    )


def _new_scores(phonetics: Phonetics, width: int, row_type: type, hop: int) -> Scores:
    phones, lanes = len(phonetics.base_hmms), phonetics.transitions.shape[2]
    followers = len(phonetics.first_member) - 1
    # The look-ahead reads whole vectors, which may reach past the last row.
    cells = paged_zeros(_RING_FRAMES * width + CACHE_LINE, row_type)
    return Scores(
        rows=cells[: _RING_FRAMES * width].reshape(_RING_FRAMES, width),
        in_context=np.zeros((phones, lanes), np.float32),
        moves=aligned_zeros((_RING_FRAMES, phones, *phonetics.transitions.shape[1:]), np.float32),
        ceiling=np.zeros(_RING_FRAMES, np.float32),
        futures=aligned_zeros((hop, (1 + phones) * followers), future_dtype(lanes)),
    )


@functools.cache
def _frame_loop(row_type: np.dtype, token_type: np.dtype) -> Callable[..., Any]:
    """Only these two change the kernel's types, and working those out takes longer than searching a sentence."""
    return specialised(viterbi.run_frames)


class Search:
    """One stream's workspace. Searches of one network may share `caches`, which saves time and changes no result."""

    def __init__(
        self,
        network: Network,
        options: SearchOptions,
        width: int,
        row_type: type = np.float32,
        caches: CachePool | None = None,
    ) -> None:
        self.network = network
        beam = single(options.beam)
        phone_beam = min(beam, single(options.phone_beam))
        word_beam = min(phone_beam, single(options.word_beam))
        counts = (min(options.min_hmms, options.max_hmms // 2), options.max_hmms, options.max_words)
        self._beams = Beams(beam, phone_beam, word_beam, single(options.exit_beam), *counts, options.lookahead_frames)

        capacity = max(_TOKEN_HEADROOM * options.max_hmms, _MIN_TOKENS)
        self._tokens = _new_tokens(network.phonetics, capacity)
        # It grows when it must.
        self._trace = Trace(paged_zeros(8 * capacity, NAMING), paged_zeros(8 * capacity, WORD_END))
        self._scores = _new_scores(network.phonetics, width, row_type, HOP_FRAMES // options.frame_step)
        self._statuses = np.zeros(1, STATUS)
        self._status = self._statuses[0]
        caches = caches or CachePool(options.cache_arcs)
        self._turn = Turn(caches, network, self._tokens, self._statuses, paged_zeros(capacity, NODE))
        self._run_frames = _frame_loop(self._scores.rows.dtype, self._tokens.slots.dtype)
        self._available = self._frame = 0

    @property
    def frame(self) -> int:
        """How many frames have been searched. Those fed since are waiting for their look-ahead."""
        return max(self._frame, 0)

    @property
    def hmm_frames(self) -> int:
        """Active HMMs, summed over the frames searched."""
        return int(self._status["hmm_frames"])

    @property
    def score_offset(self) -> float:
        """What turns a score at the current frame into a true log likelihood."""
        return float(self._status["ceiling_total"] * self.network.weights.acoustic)

    def warm_up(self) -> None:
        """Compile what only long inputs, and streams that share a cache, would reach."""
        self._turn.warm_up()

    def begin(self, origin: Origin) -> None:
        tokens, status = self._tokens, self._status
        tokens.slots["arc"][tokens.active[: status["active"]]] = 0
        status["free"] = len(tokens.free) - 1
        tokens.free[:-1] = np.arange(len(tokens.free) - 1, 0, -1)
        status["active"] = status["prepared"] = status["namings"] = status["hmm_frames"] = status["ceiling_total"] = 0
        status["frame"], status["ends"], status["crossings"] = -1, 1, 1
        self._available, self._frame = 0, -1
        self._trace.ends[0] = (0, 0, 0, 0.0, origin.state, origin.exit)

    def _queue_first_path(self, cache: Cache) -> None:
        """The cache's last entry serves as the arc into the first node."""
        origin, anything = self._trace.ends[0], len(self.network.phonetics.base_hmms) + ANYTHING
        cache.arcs[-1] = (0.0, 0, 0, 0, origin["state"], BOUNDARY | int(origin["exit"]), 0, 0, anything, NOTHING)
        self._tokens.crossings[0] = (0, len(cache.arcs) - 1, 0.0, 0)

    def next_rows(self, wanted: int) -> Array:
        """Rows for the caller to fill with scores, at least one and at most `wanted`, before `advance`."""
        first = self._available % _RING_FRAMES
        return self._scores.rows[first : first + min(wanted, BLOCK_FRAMES)]

    def advance(self, filled: int) -> None:
        self._available += filled
        ready = self._available - self._beams.lookahead_frames
        self._run_to(ready - ready % len(self._scores.futures))

    def flush(self) -> None:
        """Search the frames that wait for a look-ahead which will not come."""
        self._run_to(self._available)

    def _run_to(self, stop: int) -> None:
        while self._frame < stop and stop > 0:
            self._make_room()
            with self._turn as cache:
                if self._frame < 0:
                    self._queue_first_path(cache)
                state = (cache, self._tokens, self._trace, self._scores, self._statuses)
                self._run_frames(self.network, self._beams, *state, self._available, stop)
            self._frame = int(self._status["frame"])

    def _make_room(self) -> None:
        status, margin = self._status, len(self._tokens.crossings)
        if max(status["namings"], status["ends"]) + margin > len(self._trace.ends):
            larger = Trace(*(paged_zeros(2 * len(table), table.dtype) for table in self._trace))
            larger.namings[: status["namings"]] = self._trace.namings[: status["namings"]]
            larger.ends[: status["ends"]] = self._trace.ends[: status["ends"]]
            self._trace = larger

    def best_tip(self) -> tuple[int, int | None]:
        """The number of the best path's last word end, and the word arc of the word in progress if it is named."""
        if self._frame <= 0 or not self._status["active"]:
            return 0, None
        token = self._tokens.slots[self._status["best_token"]]
        scores = token["scores"].tolist()
        link = token["links"].item(scores.index(max(scores[1:]), 1))
        return self._trace.namings.item(link) if token["ends_word"] else (link, None)

    def word_end(self, number: int) -> WordEnd:
        return WordEnd(*self._trace.ends.item(number))

    def _path_to(self, end: int) -> list[int]:
        previous, numbers = self._trace.ends["previous"], [end]
        while numbers[-1]:
            numbers.append(int(previous[numbers[-1]]))
        return numbers[::-1]

    def _is_wordless(self, end: int) -> bool:
        return bool(np.all(self._trace.ends["word_arc"][self._path_to(end)[1:]] >= len(self.network.words.arcs)))

    def end(self) -> Outcome:
        """Close the utterance here. If no path ends a sentence, take any word end, or the best partial path."""
        ends, fresh = self._end_open_words()
        before_pause = self.network.phonetics.exit_allows[fresh["exit"], -1]
        closing = np.where(before_pause, self.network.words.states["final"][fresh["state"]], IMPOSSIBLE)
        best = int(np.argmax(np.where(before_pause, fresh["score"], IMPOSSIBLE))) if len(fresh) else None
        if best is not None and closing[best] < LEAST_POSSIBLE and self._is_wordless(len(ends) - len(fresh) + best):
            # A grammar must not make a sentence out of silence.
            return self._closed_at(len(ends) - len(fresh) + best)
        if np.any(closing > LEAST_POSSIBLE):
            return Outcome(ends, closing, complete=True)
        if len(fresh):
            return Outcome(ends, np.zeros(len(fresh), np.float32), complete=False)
        return self._closed_at(self.best_tip()[0])

    def cut(self, earliest: int, latest: int) -> Outcome:
        """Close at one word end, from which another search can go on.

        It is the best path's last between those frames, where later speech has had its say; failing
        that, the best word end now; failing that, the best path's last.
        """
        path = self._path_to(self.best_tip()[0])
        settled = [number for number in path if earliest <= self._trace.ends["frame"][number] <= latest]
        if settled:
            return self._closed_at(settled[-1])
        ends, fresh = self._end_open_words()
        return self._closed_at(len(ends) - len(fresh) + int(np.argmax(fresh["score"])) if len(fresh) else path[-1])

    def _closed_at(self, number: int) -> Outcome:
        return Outcome(self._trace.ends[: number + 1], np.zeros(1, np.float32), complete=False)

    def _end_open_words(self) -> tuple[Array, Array]:
        self._make_room()
        first = int(self._status["ends"])
        with self._turn as cache:
            viterbi.end_open_words(self.network, cache, self._tokens, self._trace, self._statuses)
        ends = self._trace.ends[: self._status["ends"]]
        return ends, ends[first:]
