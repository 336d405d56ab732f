"""The words that a search chose, as one chain of HMM states, with the frames that each phone may take."""

import functools
from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, Array, frozen, offsets, spans
from ...models.phones import BEGIN, END, INTERNAL, SINGLE, PhoneSet
from ..engine import Engine
from ..streaming.segmenter import SearchSegment

# The log probability of leaving a phone before its HMM allows. So there is a path, however fast the speech.
_HURRY = -100.0


class Chain(NamedTuple):
    # By state.
    senones: Array
    moves: Array  # [states, how many states on]: log probabilities
    # By phone.
    phones: Array
    spans: Array  # places among the segment's spans
    is_silence: Array
    earliest: Array  # the first frame that it may take
    deadline: Array  # the first that it may not


def chain_of(engine: Engine, segment: SearchSegment, slack_seconds: float, foreign_phone: int | None = None) -> Chain:
    """Each boundary between two spans may move by up to `slack_seconds`.

    A `foreign_phone` is a filler with no Gaussians. It stays where it is, and passes for silence.
    """
    phones, (phone, lengths) = engine.phones, _phones_of(engine, segment)
    span = np.repeat(np.arange(len(lengths)), lengths)
    is_filler = (segment.spans["pronunciation"] >= len(engine.graph.word_of))[span]
    rows = np.where(is_filler, phone, _rows_in_context(engine, segment, phone, lengths, is_filler))

    is_foreign = phone == foreign_phone
    rows[is_foreign] = phones.silence
    is_fixed = np.ones(len(lengths) + 1, bool)
    is_fixed[1:-1] = False
    is_fixed[span[is_foreign]] = is_fixed[span[is_foreign] + 1] = True
    slack = np.where(is_fixed, 0, engine.clock.frames(slack_seconds))

    bounds = np.append(segment.spans["start"][:1], segment.spans["stop"]).astype(np.int64)
    earliest, latest = bounds[span] - slack[span], bounds[span + 1] + slack[span + 1]
    # Each phone must leave a frame for every one that is still to come.
    numbers = np.arange(len(phone))
    deadline = np.minimum.accumulate((latest - numbers)[::-1])[::-1] + numbers
    return Chain(
        senones=frozen(phones.senones[rows].ravel(), np.int64),
        moves=frozen(_log_moves(phones)[phones.matrix[rows]].reshape(-1, phones.states + 1), np.float32),
        phones=phone,
        spans=span,
        is_silence=frozen(rows == phones.silence),
        earliest=np.maximum.accumulate(earliest),
        deadline=deadline,
    )


def _phones_of(engine: Engine, segment: SearchSegment) -> tuple[Array, Array]:
    """All phones of the spans, and how many each span has."""
    graph, numbers = engine.graph, segment.spans["pronunciation"].astype(np.int64)
    is_word = numbers < len(graph.word_of)
    firsts = graph.phone_offsets[numbers[is_word]]
    lengths = np.ones(len(numbers), np.int64)
    lengths[is_word] = graph.phone_offsets[numbers[is_word] + 1] - firsts
    phone, in_word = np.zeros(lengths.sum(), np.int64), np.repeat(is_word, lengths)
    phone[in_word] = graph.phones[spans(firsts, lengths[is_word])]
    phone[~in_word] = engine.search_graph.phonetics.filler_phones[numbers[~is_word] - len(graph.word_of)]
    return phone, lengths


def _rows_in_context(engine: Engine, segment: SearchSegment, phone: Array, lengths: Array, is_filler: Array) -> Array:
    phones, phonetics = engine.phones, engine.search_graph.phonetics
    following = phones.silence if segment.exit is None else phonetics.rights[phonetics.first_right[segment.exit]]
    following = following if following < len(phones.names) else phones.silence
    context = np.concatenate([[segment.left_phone], np.where(is_filler, phones.silence, phone), [following]])
    position, bounds = np.full(len(phone), INTERNAL), offsets(lengths)
    position[bounds[:-1]], position[bounds[1:] - 1] = BEGIN, np.where(lengths == 1, SINGLE, END)
    return phones.row_in_context[position, phone, context[:-2], context[2:]]


@functools.lru_cache(maxsize=4)
def _log_moves(phones: PhoneSet) -> Array:
    """[matrices, state, how many states on]. Leaving a phone is a move to the next one's first state."""
    own = np.arange(phones.states)
    targets = own[:, None] + np.arange(phones.states + 1)
    chances = phones.transitions[:, own[:, None], np.minimum(targets, phones.states)] * (targets <= phones.states)
    logs = np.log(chances, where=chances > 0, out=np.full_like(chances, IMPOSSIBLE))
    return np.where(targets == phones.states, np.maximum(logs, _HURRY), logs)
