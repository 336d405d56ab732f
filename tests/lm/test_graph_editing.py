"""Adding and boosting words in a compiled graph, against compiling anew and against scoring sentences."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lexitree.decoder import ConfigError, LexitreeError
from lexitree.lm import boosting, build_lm, graph_editing
from lexitree.lm.boosting import boost_phrases
from lexitree.lm.graph_editing import ADDED_WORD_LOG_PROB, add_words
from lexitree.lm.word_graph import END_OF_WORD, SPLIT_DEPTHS, SPLIT_FROM, ngram_graph, sequence_graph


def variants(random):
    return list({bytes(random.integers(2, size=random.integers(1, 7)).tolist()) for _ in range(random.integers(1, 4))})


def random_model(random, order=3, sentences=200):
    model = build_lm([" ".join(f"w{n % 150}" for n in random.zipf(1.3, 6)) for _ in range(sentences)], order)
    return model, {word: variants(random) for word in model.words}


def steps(graph, sentence):
    """Each word's log probability, then that of ending."""
    state, scores = graph.start, []
    for word in sentence:
        score = 0.0
        while True:
            arcs = graph.arcs[graph.states["first_arc"][state] : graph.states["first_arc"][state + 1]]
            if len(found := arcs[graph.word_of[arcs["pronunciation"]] == graph.words.index(word)]):
                break
            score, state = score + graph.states["backoff"][state], graph.states["backoff_state"][state]
        state = found[0]["next_state"]
        scores.append(score + found[0]["score"])
    return np.array([*scores, graph.states["final"][state]])


def assert_splits_are_right(graph):
    def check(start, stop, depth):
        if stop - start < SPLIT_FROM or depth == SPLIT_DEPTHS:
            return
        spoken = [graph.pronunciation(number) for number in graph.arcs["pronunciation"][start:stop]]
        phones = np.array([p[depth] if depth < len(p) else END_OF_WORD for p in spoken])
        for number, phone in enumerate(dict.fromkeys(phones), graph.first_split[depth, start // SPLIT_FROM]):
            members = start + np.flatnonzero(phones == phone)
            assert graph.splits[number].tolist() == (members[-1] + 1, graph.arcs["score"][members].max(), phone)
            if phone != END_OF_WORD:
                check(members[0], members[-1] + 1, depth + 1)

    first_arc = graph.states["first_arc"].tolist()
    for start, stop in itertools.pairwise(first_arc):
        assert np.all(np.diff(graph.arcs["pronunciation"][start:stop].astype(int)) > 0)
        check(start, stop, 0)


@given(seed=st.integers(0, 1000), order=st.integers(1, 4))
def test_adding_words_gives_the_graph_that_compiling_would(seed, order):
    random = np.random.default_rng(seed)
    model, spoken = random_model(random, order)
    new = [f"new{number}" for number in range(random.integers(4))]
    added = {word: variants(random) for word in [*new, *map(str, random.choice(model.words[3:], random.integers(4)))]}
    with mock.patch.object(graph_editing, "_ARCS_AT_ONCE", int(random.choice([7, 64, 1 << 16]))):
        edited = add_words(ngram_graph(model, list(spoken.values())), added)
    whole = model.with_words(new, ADDED_WORD_LOG_PROB)
    compiled = ngram_graph(whole, [list({*spoken.get(word, []), *added.get(word, [])}) for word in whole.words])
    for name, array in compiled.to_arrays().items():
        np.testing.assert_array_equal(edited.to_arrays()[name], array, name, strict=True)
        assert name == "start" or not edited.to_arrays()[name].flags.writeable


def test_a_grammar_gains_pronunciations_but_no_words():
    graph = sequence_graph(["go", "Left", "go"], {"go": [b"\1"], "Left": [b"\2"]})
    edited = add_words(graph, {"GO": [b"\0", b"\1"], "right": [b"\3"]})
    expected = sequence_graph(["go", "Left", "go"], {"go": [b"\0", b"\1"], "Left": [b"\2"]})
    assert edited.words == expected.words and edited.arcs.tolist() == expected.arcs.tolist()
    with pytest.raises(ConfigError, match="needs a language model"):
        boost_phrases(graph, [["go"]])


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), most_arcs=st.sampled_from([0, 8, 10**6]))
def test_a_boost_raises_its_phrases_after_any_history_and_changes_nothing_else(seed, most_arcs):
    random = np.random.default_rng(seed)
    model, spoken = random_model(random, sentences=600)
    graph = ngram_graph(model, list(spoken.values()))
    # Few words, so that phrases overlap.
    pool = ["w1", "w2", *graph.words[-2:], "new"]
    phrases = [tuple(map(str, random.choice(pool, random.integers(1, 5)))) for _ in range(4)]
    with mock.patch.object(boosting, "_MOST_ARCS", most_arcs):
        plain, boosted = add_words(graph, {"new": [b"\1"]}), boost_phrases(graph, phrases, {"new": [b"\1"]})
    assert_splits_are_right(boosted)
    starts = {phrase[:length] for phrase in phrases for length in range(1, len(phrase) + 1)}
    for phrase in phrases:
        history = list(map(str, random.choice([*pool, "w3"], 4)))
        sentence = (*history, *phrase, *map(str, random.choice([*pool, "w3"], 4)))
        before, after = steps(plain, sentence), steps(boosted, sentence)
        for at, gain in enumerate(after - before):
            lengths = [n for n in range(1, at + 2) if at < len(sentence) and sentence[at + 1 - n : at + 1] in starts]
            if not lengths:
                assert gain == pytest.approx(0, abs=1e-4)
            elif max(lengths) > 1:
                assert gain > 0 or before[at] >= math.log(0.5)
            assert gain > -1e-4 and after[at] <= 0


def test_many_phrases_of_common_words_add_arcs_in_proportion(monkeypatch):
    monkeypatch.setattr(boosting, "_MOST_ARCS", 0)
    model, _ = random_model(np.random.default_rng(0), sentences=2000)
    graph = ngram_graph(model, [[b"\0"]] * len(model.words))
    phrases = [["w1", word, "w2"] for word in graph.words]
    assert len(boost_phrases(graph, phrases).arcs) - len(graph.arcs) <= 3 * len(phrases)


def test_an_unknown_phrase_becomes_as_likely_as_a_common_word():
    model, spoken = random_model(np.random.default_rng(0), order=1)
    graph = boost_phrases(ngram_graph(model, list(spoken.values())), [["a", "b", "c"]], {w: [b"\0"] for w in "abc"})
    assert steps(graph, "abc")[:-1].sum() > ADDED_WORD_LOG_PROB
    assert steps(graph, "bc")[:-1] == pytest.approx(ADDED_WORD_LOG_PROB)


def test_nothing_that_the_search_cannot_hold_is_let_in():
    model, spoken = random_model(np.random.default_rng(0))
    graph = ngram_graph(model, list(spoken.values()))
    for phones in ([], [b""], [b"\0" * 101]):
        with pytest.raises(LexitreeError, match="needs a pronunciation"):
            add_words(graph, {"odd": phones})
    with pytest.raises(LexitreeError, match="no pronunciation for: odd"):
        boost_phrases(graph, [["w1", "odd"]])
    with pytest.raises(LexitreeError, match="1 to 10 words"):
        boost_phrases(graph, [["w1"] * 11])
    with pytest.raises(LexitreeError, match="overlap too much"):
        boost_phrases(boost_phrases(graph, [["w1"] * 10]), [["w1"] * 10])
