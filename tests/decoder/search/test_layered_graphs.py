"""Networks with layers, against exhaustive Viterbi over one plain graph that holds the model and the layer."""

import dataclasses

import numpy as np
import pytest
from lexitree.decoder.lattice.building import build_lattice
from lexitree.decoder.lattice.lattice import Scales
from lexitree.decoder.search import layers
from lexitree.decoder.search.network import build_network, build_phonetics
from lexitree.decoder.search.options import SearchOptions
from lexitree.decoder.search.search import Origin, Search
from lexitree.lm.hints import hint_layer, states_after_words
from lexitree.lm.word_graph import WordArcs, build_graph, split_slices
from lexitree.lm.words.lexicon import Token
from test_search import NOISE, SENONES, UNPRUNED, WEIGHTS, best_total, exhaustive, random_task

OPTIONS = SearchOptions(**UNPRUNED)


def random_layer(graph, random, count):
    """Over 32 phrases have their first arcs listed in parts."""
    names = [*graph.words, *(f"new{number}" for number in range(count))]
    words = [Token(name, [bytes(random.integers(3, size=random.integers(1, 4)).tolist())]) for name in names]
    phrases = [[word] for word in words] + [[words[place] for place in random.integers(4, size=3)] for _ in range(2)]
    numbers = {word: number for number, word in enumerate(graph.words)}
    layer, known = hint_layer(graph, phrases, numbers.get, states_after_words(graph))
    # So that best paths go through it.
    arcs = layer.arcs.copy()
    arcs["score"] += 4 + 3 * random.random(len(arcs)).astype(np.float32)
    splits, first_split = split_slices(arcs, layer.states["first_arc"], layer.phone_offsets, layer.phones)
    return dataclasses.replace(layer, arcs=arcs, splits=splits, first_split=first_split), known


def joined(graph, layer):
    """Each pronunciation is a word, and the sentinel of `graph` is a state without arcs."""
    spoken, arcs = [], []
    for part, first_state in ((graph, 0), (layer, len(graph.states))):
        sources = first_state + np.repeat(np.arange(len(part.states) - 1), np.diff(part.states["first_arc"]))
        arcs.append((sources, len(spoken) + part.arcs["pronunciation"], part.arcs["score"], part.arcs["next_state"]))
        spoken += [[part.pronunciation(number).tobytes()] for number in range(len(part.word_of))]
    states = np.concatenate([graph.states, layer.states[:-1]])
    states["backoff_state"][0] = len(graph.states)
    all_arcs, backoff = WordArcs(*map(np.concatenate, zip(*arcs, strict=True))), states[["backoff_state", "backoff"]]
    backoffs = backoff["backoff_state"], backoff["backoff"]
    return build_graph(["word"] * len(spoken), spoken, all_arcs, states["final"], graph.start, backoffs)


@pytest.mark.parametrize("seed", [0, 2])
def test_layers_that_share_tables_and_a_cache_each_find_their_own_best_path(seed, monkeypatch):
    monkeypatch.setattr(layers, "_SPARE_ROWS", 1024)
    (phones, graph, scores), random = random_task(seed), np.random.default_rng(seed)
    scores, phonetics = scores[:16], build_phonetics(phones, [NOISE], np.arange(SENONES), OPTIONS.timing)
    shared = layers.Layers(build_network(phonetics, graph, OPTIONS), len(graph.words), OPTIONS.cache_arcs)
    # The rows of the first are used again, and the third has too many new words for the tables.
    shared.add(*random_layer(graph, random, 10)).remove()
    own = [random_layer(graph, random, count) for count in (1, 2, 30)]
    placed = [shared.add(*layer) for layer in own]
    searches = [Search(one.network, OPTIONS, SENONES, np.float32, one.caches) for one in placed]
    for search in searches:
        search.begin(Origin(graph.start))
    for start in range(0, len(scores), 8):
        for search in searches:
            search.next_rows(8)[:] = scores[start : start + 8]
            search.advance(8)

    without = exhaustive(phones, graph, scores)
    for search, (layer, _) in zip(searches, own, strict=True):
        search.flush()
        outcome, plain = search.end(), joined(graph, layer)
        total = best_total(search, outcome)
        assert without + 0.1 < total == pytest.approx(exhaustive(phones, plain, scores), abs=1e-2)
        lattice = build_lattice(search.network, outcome, 30.0)
        scales = Scales(WEIGHTS["lm_weight"], WEIGHTS["word_penalty"], 1.0)
        best = lattice.best_remainders(lattice.link_scores(scales), lattice.closing_scores(scales))[0][0]
        # Only in a unigram model can no word back off past its own n-gram, which the lattice would correct.
        assert without < best + search.score_offset < total + 1e-2
        assert seed or best + search.score_offset == pytest.approx(total, abs=1e-2)
