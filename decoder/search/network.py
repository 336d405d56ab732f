"""Assembling what the search reads from a phone set, a word graph and the options."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import LEAST_POSSIBLE, Array, aligned_copy, frozen, records, single
from ...common.errors import require
from ...lm.dictionary import MAX_PHONES_PER_WORD
from ...lm.word_graph import WordGraph
from ...models.phones import PhoneSet
from .layout import SKIP, Network, Phonetics, Weights, Words, hmm_dtype, lanes_for
from .lexicon_tree import lexicon_tree
from .options import SearchOptions
from .phonetics import phonetic_tables, transition_lanes

# The LM look-ahead not charged at a word's first phone is all charged by this one.
_FULLY_CHARGED_DEPTH = 5


def build_phonetics(phones: PhoneSet, noises: Sequence[int], columns: Array, frame_step: int) -> Phonetics:
    """`columns` says where each senone stands in a row of scores. Silence becomes filler 0, `noises` the rest."""
    require(columns.max() <= np.iinfo(np.uint16).max, "the model has too many senones and codebooks")
    fillers = [phones.silence, *noises]
    tables = dict(phonetic_tables(phones, fillers))
    lanes = lanes_for(phones.states)

    def hmms(rows: Array) -> Array:
        # Lanes without a state repeat a neighbour's column; their transitions rule them out.
        in_lanes = np.pad(columns[phones.senones[rows]], ((0, 0), (1, lanes - 1 - phones.states)), "edge")
        return records(hmm_dtype(lanes), columns=in_lanes, matrix=phones.matrix[rows], phone=phones.base_of_row[rows])

    transitions = aligned_copy(transition_lanes(phones.transitions, lanes, frame_step), np.float32)
    return Phonetics(
        hmms=hmms(tables.pop("row_of_hmm")),
        base_hmms=hmms(np.arange(len(phones.names))),
        transitions=transitions,
        has_skips=bool(np.any(transitions[:, SKIP] > LEAST_POSSIBLE)),
        filler_phones=frozen(fillers, np.uint8),
        **tables,
    )


def build_network(phonetics: Phonetics, graph: WordGraph, options: SearchOptions) -> Network:
    fillers, pause = len(phonetics.filler_phones), len(phonetics.base_hmms)
    words = Words(
        states=graph.states,
        arcs=graph.arcs,
        runs=graph.runs,
        word_of=frozen(np.append(graph.word_of, len(graph.words) + np.arange(fillers)), np.uint32),
        first_phone=frozen(np.append(graph.phones[graph.phone_offsets[:-1]], [pause] * fillers), np.uint8),
        filler_penalties=frozen([options.silence_penalty] + [options.noise_penalty] * (fillers - 1), np.float32),
        backs_off=graph.backs_off,
    )
    depths = np.arange(MAX_PHONES_PER_WORD + 2)
    weights = Weights(
        language=single(options.lm_weight),
        word_penalty=single(options.word_penalty),
        acoustic=single(options.frame_step),
        lookahead=single(options.lookahead_weight),
        last_phone_share=single(options.last_phone_share),
        shares=frozen(np.interp(depths, [1, _FULLY_CHARGED_DEPTH], [options.first_phone_share, 1]), np.float32),
    )
    return Network(words, phonetics, lexicon_tree(graph, phonetics.hmm_of, phonetics.fan_of), weights)
