"""Assembling what the search reads from a phone set, a word graph and the options."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import LEAST_POSSIBLE, Array, aligned_copy, frozen, records, single
from ...common.errors import require
from ...lm.word_graph import NO_STATE, WordGraph
from ...lm.words.dictionary import MAX_PHONES_PER_WORD
from ...models.phones import PhoneSet
from .layout import SKIP, Network, Phonetics, ScoreScales, Words, hmm_dtype, lanes_for
from .lexicon_tree import lexicon_tree
from .options import SearchOptions, Timing
from .phonetics import phonetic_tables, transition_lanes

# The LM look-ahead not charged at a word's first phone is all charged by this one.
_FULLY_CHARGED_DEPTH = 9


def build_phonetics(phones: PhoneSet, noises: Sequence[int], columns: Array, timing: Timing) -> Phonetics:
    """`columns` says where each senone stands in a row of scores. Silence becomes filler 0, `noises` the rest."""
    require(columns.max() <= np.iinfo(np.uint16).max, "the model has too many senones and codebooks")
    fillers = [phones.silence, *noises]
    tables = dict(phonetic_tables(phones, fillers))
    lanes = lanes_for(phones.states)

    def hmms(rows: Array) -> Array:
        in_lanes = _in_lanes(columns[phones.senones[rows]], lanes)
        return records(hmm_dtype(lanes), columns=in_lanes, matrix=phones.matrix[rows], phone=phones.base_of_row[rows])

    transitions = aligned_copy(transition_lanes(phones.transitions, lanes, timing), np.float32)
    return Phonetics(
        hmms=hmms(tables.pop("row_of_hmm")),
        base_hmms=hmms(np.arange(len(phones.names))),
        variants=_variant_columns(phones, columns, lanes),
        transitions=transitions,
        has_skips=bool(np.any(transitions[:, SKIP] > LEAST_POSSIBLE)),
        filler_phones=frozen(fillers, np.uint8),
        **tables,
    )


def _in_lanes(columns: Array, lanes: int) -> Array:
    """[HMMs, states] to [HMMs, lanes]. A lane without a state repeats a neighbour; its transitions rule it out."""
    return columns[:, np.clip(np.arange(lanes) - 1, 0, columns.shape[1] - 1)]


def _variant_columns(phones: PhoneSet, columns: Array, lanes: int) -> Array:
    """For each phone's states, the longest run of columns that hold its senones. Sphinx numbers them together."""
    phone, state = phones.senone_owners(len(columns))
    by_column = np.argsort(columns)
    owners, ordered = (phone * lanes + state + 1)[by_column], columns[by_column]
    firsts = np.flatnonzero(np.append(True, (np.diff(owners) != 0) | (np.diff(ordered) != 1)))
    lengths = np.diff(firsts, append=len(columns))
    # A state that shares all its senones with others keeps just its context-independent one.
    own = _in_lanes(columns[phones.senones[: len(phones.names)]], lanes)
    runs = np.column_stack([own.ravel(), own.ravel() + 1])
    for first, length in sorted(zip(firsts.tolist(), lengths.tolist(), strict=True), key=lambda run: run[1]):
        runs[owners[first]] = ordered[first], ordered[first] + length
    return frozen(runs.reshape(-1, lanes, 2), np.uint32)


def build_network(phonetics: Phonetics, graph: WordGraph, options: SearchOptions, unit: float = 1.0) -> Network:
    """`unit` is the log likelihood that a score of 1 in a row stands for."""
    fillers, pause = len(phonetics.filler_phones), len(phonetics.base_hmms)
    words = Words(
        states=graph.states,
        arcs=graph.arcs,
        splits=graph.splits,
        first_split=graph.first_split,
        word_of=frozen(np.append(graph.word_of, len(graph.words) + np.arange(fillers)), np.uint32),
        first_phone=frozen(np.append(graph.phones[graph.phone_offsets[:-1]], [pause] * fillers), np.uint8),
        filler_penalties=frozen([options.silence_penalty] + [options.noise_penalty] * (fillers - 1), np.float32),
        backs_off=graph.backs_off,
        layer_state=NO_STATE,
        layer_tree=0,
    )
    depths = np.arange(MAX_PHONES_PER_WORD + 2)
    weights = ScoreScales(
        language=single(options.lm_weight),
        word_penalty=single(options.word_penalty),
        acoustic=single(options.frame_step * unit),
        lookahead=single(options.lookahead_weight),
        last_phone_share=single(options.last_phone_share),
        shares=frozen(np.interp(depths, [1, _FULLY_CHARGED_DEPTH], [options.first_phone_share, 1]), np.float32),
    )
    return Network(words, phonetics, lexicon_tree(graph, phonetics.hmm_of, phonetics.fan_of), weights)
