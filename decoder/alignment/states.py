"""From the words of a segment to the HMM state of every frame."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Array, aligned_zeros, frozen, offsets, signed
from ...common.kernels.decorators import kernel
from ...frontend.voice.normalisation import Features
from ...models.phones import BEGIN, END, INTERNAL, SINGLE
from ..acoustics.interface import Acoustics
from ..engine import Engine
from ..search.search import BLOCK_FRAMES
from ..streaming.segmenter import Segment

UNALIGNED = -1


class StateAlignment(NamedTuple):
    # By frame; UNALIGNED outside the words, and in one too short for its states.
    senone: Array
    phone_number: Array  # counts the phones of all spans in turn
    # By phone.
    phone: Array
    span: Array


def score_blocks(acoustics: Acoustics, features: Features) -> Iterator[Array]:
    """Rows of senone scores, a block at a time. Each block is overwritten by the next."""
    score, block = acoustics.start(), aligned_zeros((BLOCK_FRAMES, acoustics.layout.width), acoustics.layout.row_type)
    for first in range(0, len(features.silent), BLOCK_FRAMES):
        rows = block[: len(features.silent) - first]
        score(features.part(first, first + BLOCK_FRAMES), rows)
        yield rows


def align_states(engine: Engine, segment: Segment, blocks: Iterable[Array]) -> StateAlignment:
    """Keep the search's word boundaries, and run Viterbi through each word's chain of states.

    `blocks` hold the scores of all the segment's frames.
    """
    phones, spans = engine.phones, frozen(segment.spans)
    phone, rows, lengths = _phones_in_context(engine, segment)
    senones, first_state = phones.senones[rows].ravel(), frozen(offsets(lengths * phones.states))
    # [state, 0 to 2 states on]. Leaving a phone is a move to the next one's first state.
    own = np.arange(phones.states)[:, None]
    moves = np.pad(phones.transitions, ((0, 0), (0, 0), (0, 1)))[:, own, own + np.arange(3)][phones.matrix[rows]]
    log_moves = np.log(moves, where=moves > 0, out=np.full_like(moves, IMPOSSIBLE)).reshape(-1, 3)

    frames, widest = len(segment.features.silent), int(lengths.max(initial=0)) * phones.states
    span_of = np.searchsorted(spans["stop"][:-1], np.arange(frames), side="right")
    candidates = np.minimum(first_state[:-1, None] + np.arange(widest), len(senones) - 1)
    columns = engine.acoustics.layout.columns[senones[candidates]]
    scores = np.zeros((frames, widest), "f4")
    done = 0
    for block in blocks if len(spans) else ():
        # The filler for other speech has no column in these rows, but its states mean nothing anyway.
        wanted = np.minimum(columns[span_of[done : done + len(block)]], block.shape[1] - 1)
        scores[done : done + len(block)] = block[np.arange(len(block))[:, None], wanted]
        done += len(block)
    scores *= engine.acoustics.layout.unit

    state = np.full(frames, UNALIGNED, np.int64)
    came_by, totals = np.zeros((frames + 1, widest + 1), np.uint8), np.zeros(widest + 1, np.float32)
    _viterbi(spans, first_state, frozen(log_moves), scores, came_by, totals, state)
    return StateAlignment(
        senone=np.append(senones, UNALIGNED)[state],
        phone_number=np.where(state == UNALIGNED, UNALIGNED, state // phones.states),
        phone=phone,
        span=np.repeat(np.arange(len(spans)), lengths),
    )


def _phones_in_context(engine: Engine, segment: Segment) -> tuple[Array, Array, Array]:
    """All phones of the spans, their rows in the phone set, and how many each span has."""
    phones, graph, phonetics = engine.phones, engine.graph, engine.network.phonetics
    numbers = segment.spans["pronunciation"].astype(np.int64)
    fillers = numbers - len(graph.word_of)
    spoken = [
        graph.pronunciation(number) if filler < 0 else phonetics.filler_phones[filler : filler + 1]
        for number, filler in zip(numbers, fillers, strict=True)
    ]
    lengths = np.array([len(word) for word in spoken], np.int64)
    phone = np.concatenate([np.zeros(0, np.int64), *spoken])
    is_filler = np.repeat(fillers >= 0, lengths)
    following = phones.silence if segment.exit is None else phonetics.rights[phonetics.first_right[segment.exit]]
    following = following if following < len(phones.names) else phones.silence
    context = np.concatenate([[segment.left_phone], np.where(is_filler, phones.silence, phone), [following]])
    position, bounds = np.full(len(phone), INTERNAL), offsets(lengths)
    position[bounds[:-1]], position[bounds[1:] - 1] = BEGIN, np.where(lengths == 1, SINGLE, END)
    rows = np.where(is_filler, phone, phones.row_in_context[position, phone, context[:-2], context[2:]])
    return phone, rows, lengths


@kernel
def _viterbi(
    spans: Array, first_state: Array, moves: Array, scores: Array, came_by: Array, totals: Array, state: Array
) -> None:
    for number in range(len(spans)):
        start, stop = signed(spans[number].start), signed(spans[number].stop)
        first, count = first_state[number], first_state[number + 1] - first_state[number]
        if start == stop:
            continue
        for at in range(count + 1):
            totals[at] = IMPOSSIBLE
        totals[0] = scores[start, 0]
        # State `count` is the end of the word, reached in the frame after its last.
        for frame in range(start + 1, stop + 1):
            for at in range(count, -1, -1):
                best = IMPOSSIBLE
                for step in range(at == count, min(at, 2) + 1):
                    if totals[at - step] + moves[first + at - step, step] > best:
                        best, came_by[frame, at] = totals[at - step] + moves[first + at - step, step], step
                totals[at] = best + scores[frame, at] if at < count and frame < stop else best
        if totals[count] > LEAST_POSSIBLE:
            at = count
            for frame in range(stop, start, -1):
                at -= came_by[frame, at]
                state[frame - 1] = first + at
