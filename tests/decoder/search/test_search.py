"""The search and the lattice, from score matrices alone, against exhaustive Viterbi over the fully expanded graph."""

import functools
import itertools

import numpy as np
import pytest
from lexitree.decoder.lattice.building import build_lattice
from lexitree.decoder.lattice.lattice import Scales
from lexitree.decoder.search.cache_sharing import CachePool
from lexitree.decoder.search.layout import ANYTHING
from lexitree.decoder.search.lookahead import PHONE_LOG_PROB
from lexitree.decoder.search.network import build_network, build_phonetics
from lexitree.decoder.search.options import SearchOptions
from lexitree.decoder.search.search import Origin, Search
from lexitree.lm import build_lm
from lexitree.lm.word_graph import WordArcs, build_graph, ngram_graph
from lexitree.models.phones import BEGIN, END, INTERNAL, SINGLE
from support import random_phones

SENONES, SILENCE, NOISE, PAUSE = 46, 3, 4, "pause"
WEIGHTS = {"lm_weight": 1.5, "word_penalty": -0.5, "silence_penalty": -0.7, "noise_penalty": -1.5}
WEIGHTS |= {"transition_weight": 1.25, "phone_bonus": 0.3}
UNPRUNED = {"beam": 1e9, "phone_beam": 1e9, "word_beam": 1e9, "exit_beam": 1e9, "max_hmms": 5000, **WEIGHTS}


def random_task(seed, is_grammar=False):
    random = np.random.default_rng(seed)
    phones = random_phones(random, states=[3, 5][seed % 2], senones=SENONES, skips=seed % 4 > 0)

    def variants():
        return list(
            {bytes(random.integers(3, size=random.integers(1, 5)).tolist()) for _ in range(random.integers(1, 3))}
        )

    if is_grammar:
        source, word, target = random.integers(4, size=(3, 9))
        arcs, final = WordArcs(np.append(source[1:], 0), word, -random.random(9), target), -random.random(4)
        graph = build_graph(list("abcd"), [variants() for _ in range(4)], arcs, final)
    else:
        model = build_lm([" ".join(random.choice(list("abcd"), random.integers(1, 5))) for _ in range(4)], 1 + seed % 3)
        graph = ngram_graph(model, [variants() for _ in model.words])
    # Silence is made unlikely, so that paths have several words.
    scores = random.normal(0, 3, (45, SENONES)).astype(np.float32)
    scores[:, phones.senones[[SILENCE, NOISE]].ravel()] -= 0.5
    return phones, graph, scores


def run_search(phones, graph, scores, sizes=(32,), unit=1.0, **options):
    options = SearchOptions(**options)
    network = build_network(build_phonetics(phones, [NOISE], np.arange(SENONES), options.timing), graph, options, unit)
    search, done, sizes = Search(network, options, SENONES, scores.dtype), 0, itertools.cycle(sizes)
    search.begin(Origin(graph.start))
    while done < len(scores):
        rows = search.next_rows(min(next(sizes), len(scores) - done))
        rows[:] = scores[done : done + len(rows)]
        search.advance(len(rows))
        done += len(rows)
    search.flush()
    return search, search.end()


def best_total(search, outcome):
    closing = outcome.ends["score"][-len(outcome.closing) :] + WEIGHTS["lm_weight"] * outcome.closing
    return closing.max() + search.score_offset


def word_arcs(graph, state, exact):
    """(pronunciation, log probability, next state). Unless `exact`, a word may back off past its own n-gram."""
    arcs, backoff = [], 0.0
    while state >= 0:
        listed = {pronunciation for pronunciation, _, _ in arcs} if exact else set()
        own = graph.arcs[graph.states["first_arc"][state] : graph.states["first_arc"][state + 1]].tolist()
        arcs += [
            (pronunciation, score + backoff, to) for pronunciation, score, to in own if pronunciation not in listed
        ]
        backoff, state = backoff + graph.states["backoff"][state], graph.states["backoff_state"][state]
    return arcs


def segment_scores(phones, rows, scores):
    """[start, stop]: the best path through the HMMs `rows`, over just those frames."""
    states = phones.states
    moves = np.full((len(rows) * states, len(rows) * states + 1), -np.inf)
    for place, row in enumerate(rows):
        with np.errstate(divide="ignore"):
            block = WEIGHTS["transition_weight"] * np.log(phones.transitions[phones.matrix[row]])
        block[:, -1] += WEIGHTS["phone_bonus"]
        moves[place * states : (place + 1) * states, place * states : (place + 1) * states + 1] = block
    emitted = scores[:, phones.senones[rows].ravel()]
    table = np.full((len(scores), len(scores) + 1), -np.inf)
    arriving = np.full((len(scores), len(moves)), -np.inf)
    for frame in range(len(scores)):
        arriving[frame, 0] = 0
        moved = ((arriving + emitted[frame])[:, :, None] + moves).max(axis=1)
        arriving, table[:, frame + 1] = moved[:, :-1], moved[:, -1]
    return table


def exhaustive(phones, graph, scores, exact=False, only=None):
    """The best score over all paths, or over those that say the words `only`."""
    rights = [0, 1, 2, PAUSE]

    @functools.cache
    def spans(spoken, left, right):
        context = [left, *spoken, SILENCE if right == PAUSE else right]
        places = [SINGLE] if len(spoken) == 1 else [BEGIN, *[INTERNAL] * (len(spoken) - 2), END]
        rows = [phones.row_in_context[p, context[n + 1], context[n], context[n + 2]] for n, p in enumerate(places)]
        return segment_scores(phones, list(spoken) if spoken[0] >= SILENCE else rows, scores)

    @functools.cache
    def steps(said, state, first):
        """(phones, language score, next state, words said) of all that may come next."""
        if first == PAUSE:
            return [
                ((SILENCE,), WEIGHTS["silence_penalty"], state, said),
                ((NOISE,), WEIGHTS["noise_penalty"], state, said),
            ]
        return [
            (
                tuple(graph.pronunciation(p).tolist()),
                WEIGHTS["lm_weight"] * log_prob + WEIGHTS["word_penalty"],
                to,
                said + (only is not None),
            )
            for p, log_prob, to in word_arcs(graph, state, exact)
            if graph.pronunciation(p)[0] == first and (only is None or only[said : said + 1] == [graph.word_of[p]])
        ]

    # By frame: (words said, state, left phone, next phone) to the best score.
    best = [{} for _ in range(len(scores) + 1)]
    best[0] = {(0, graph.start, SILENCE, right): 0.0 for right in rights}
    for frame, arrivals in enumerate(best[:-1]):
        entered = {}
        for (said, state, left, first), score in arrivals.items():
            for spoken, language, to, now_said in steps(said, state, first):
                key = (spoken, left, to, now_said)
                entered[key] = max(entered.get(key, -np.inf), score + language)
        for ((spoken, left, to, said), score), right in itertools.product(entered.items(), rights):
            totals, key = score + spans(spoken, left, right)[frame], (said, to, min(spoken[-1], SILENCE), right)
            for stop in np.flatnonzero(np.isfinite(totals)).tolist():
                best[stop][key] = max(best[stop].get(key, -np.inf), totals[stop])
    return max(
        score + WEIGHTS["lm_weight"] * graph.states["final"][state]
        for (said, state, _, right), score in best[-1].items()
        if right == PAUSE and said == len(only or ())
    )


@pytest.mark.parametrize("is_grammar", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_without_pruning_the_search_is_exhaustive(seed, is_grammar):
    phones, graph, scores = random_task(seed, is_grammar)
    found = best_total(*run_search(phones, graph, scores, **UNPRUNED))
    assert found == pytest.approx(exhaustive(phones, graph, scores), abs=2e-3)


@pytest.mark.parametrize("is_grammar", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_lattice_paths_have_true_scores(seed, is_grammar):
    phones, graph, scores = random_task(seed, is_grammar)
    search, outcome = run_search(phones, graph, scores, **UNPRUNED)
    lattice = build_lattice(search.network, outcome, 12)
    scales = Scales(WEIGHTS["lm_weight"], WEIGHTS["word_penalty"], 1)
    total = (
        lattice.best_remainders(lattice.link_scores(scales), lattice.closing_scores(scales))[0][0] + search.score_offset
    )
    spans, confidences = lattice.choose(scales, minimum_risk=False)
    words = [word for word in spans["word"].tolist() if word < lattice.word_count]
    assert total == pytest.approx(exhaustive(phones, graph, scores, exact=True, only=words), abs=2e-3)
    assert np.all((confidences > 0) & (confidences <= 1))
    # Every path crosses every frame once.
    posteriors, covered = lattice.link_posteriors(scales), lattice.spans[lattice.links["span"]]
    for frame in range(len(scores)):
        assert posteriors[(covered["start"] <= frame) & (frame < covered["stop"])].sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_results_depend_on_neither_blocks_nor_the_cache(seed):
    phones, graph, scores = random_task(seed)
    scores, pruned = np.tile(scores, (4, 1)), {"beam": 12, "word_beam": 9, "max_hmms": 40, **WEIGHTS}
    expected = run_search(phones, graph, scores, **pruned)[1].ends
    assert len(expected) > 20
    np.testing.assert_array_equal(run_search(phones, graph, scores, (1, 7, 3), **pruned)[1].ends, expected)
    np.testing.assert_array_equal(run_search(phones, graph, scores, cache_arcs=64, **pruned)[1].ends, expected)


@pytest.mark.parametrize("cache_arcs", [64, 400, 1 << 16])
@pytest.mark.parametrize("seed", range(4))
def test_searches_that_take_turns_at_shared_caches_find_what_they_do_alone(seed, cache_arcs):
    (phones, graph, scores), random = random_task(seed), np.random.default_rng(seed)
    pruned = {"beam": 12, "word_beam": 9, "max_hmms": 40, **WEIGHTS}
    inputs = [random.permuted(np.tile(scores, (3, 1)), axis=0) for _ in range(4)]
    alone = [run_search(phones, graph, own, **pruned) for own in inputs]
    network = alone[0][0].network
    caches, done = CachePool(cache_arcs), [0] * len(inputs)
    searches = [Search(network, SearchOptions(**pruned), SENONES, np.float32, caches) for _ in inputs]
    for search in searches:
        search.begin(Origin(graph.start))
    while waiting := [number for number, count in enumerate(done) if count < len(inputs[number])]:
        # As if another thread had the usual cache.
        busy = [caches.take(network)] if random.random() < 0.2 else []
        number = random.choice(waiting)
        rows = searches[number].next_rows(min(random.integers(1, 9), len(inputs[number]) - done[number]))
        rows[:] = inputs[number][done[number] : done[number] + len(rows)]
        searches[number].advance(len(rows))
        done[number] += len(rows)
        for cache in busy:
            caches.give_back(cache)
    for search in searches:
        search.flush()
    for search, (_, expected) in zip(searches, alone, strict=True):
        np.testing.assert_array_equal(search.end().ends, expected.ends)
    assert len(caches._idle) == 2


def test_the_search_is_exhaustive_over_long_lists_of_words():
    random = np.random.default_rng(0)
    phones, scores = random_task(0)[0], random_task(0)[2][:20]
    # Most words start alike, so that slices are long at every depth that is split.
    model = build_lm([f"w{number % 3} w{number}" for number in range(150)], 2)
    spoken = [[bytes(random.choice(3, random.integers(1, 6), p=[0.8, 0.1, 0.1]).tolist())] for _ in model.words]
    graph = ngram_graph(model, spoken)
    assert np.all(graph.first_split.max(axis=1) > 0)
    for seed in range(3):
        scores = np.random.default_rng(seed).permuted(scores, axis=0)
        scores[:, phones.senones[[SILENCE, NOISE]].ravel()] -= 5
        found = best_total(*run_search(phones, graph, scores, **UNPRUNED))
        assert found == pytest.approx(exhaustive(phones, graph, scores), abs=2e-3)


@pytest.mark.parametrize("seed", range(2))
def test_integer_rows_give_what_their_values_as_floats_do(seed):
    phones, graph, scores = random_task(seed)
    steps, pruned = np.rint(8 * scores).astype(np.int16), {"beam": 12, "word_beam": 9, **WEIGHTS}
    expected = run_search(phones, graph, (steps / 8).astype(np.float32), **pruned)[1].ends
    np.testing.assert_array_equal(run_search(phones, graph, steps, unit=1 / 8, **pruned)[1].ends, expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_look_ahead_is_a_backward_pass_through_a_phone_and_its_follower(seed):
    phones, graph, scores = random_task(seed)
    count, states = len(phones.names), phones.states
    search = run_search(phones, graph, scores[:4], lookahead_weight=0.5, **WEIGHTS)[0]
    phonetics, scores = search.network.phonetics, scores[:4]
    independent = scores[:, phones.senones[:count]]
    runs = phonetics.variants[:, 1 : 1 + states]
    in_context = np.moveaxis([[scores[:, start:stop].max(axis=1) for start, stop in own] for own in runs], 2, 0)
    heard = (independent + np.maximum(independent, in_context)) / 2 - independent.max(axis=(1, 2), keepdims=True)
    with np.errstate(divide="ignore"):
        moves = WEIGHTS["transition_weight"] * np.log(phones.transitions[phones.matrix[:count]])
    groups = [[phone] for phone in range(count)] + np.split(phonetics.members, phonetics.first_member[1:-1])[count:]
    # The number after the phones is the pause.
    groups = [[*(set(group) - {count}), *([SILENCE, NOISE] if count in group else [])] for group in groups]

    future = np.zeros((len(groups), count, states))
    for frame in range(len(scores) - 1, 0, -1):
        ahead = future + heard[frame]
        entering = np.array([ahead[count + ANYTHING, group, 0].max() for group in groups])
        leaving = (
            moves[:, :, -1] + WEIGHTS["phone_bonus"] + WEIGHTS["lm_weight"] * PHONE_LOG_PROB + entering[:, None, None]
        )
        future = np.maximum((moves[:, :, :-1] + ahead[:, :, None]).max(axis=3), leaving)
    found = search._scores.futures[0]["lanes"].reshape(1 + count, len(groups), -1)
    np.testing.assert_allclose(found[0, :, 0], 0.5 * entering, atol=1e-3)
    np.testing.assert_allclose(found[1:, :, 1 : 1 + states], 0.5 * future.transpose(1, 0, 2), atol=1e-3)
    for allowed, follower in zip(phonetics.exit_allows, phonetics.exit_follower, strict=True):
        rights = {*np.flatnonzero(allowed[:-1]), *([SILENCE, NOISE] if allowed[-1] else [])}
        assert rights <= set(groups[follower])


def test_the_caps_limit_hmms_and_words():
    phones, graph, scores = random_task(2)
    wide = {**WEIGHTS, "beam": 60, "phone_beam": 60, "word_beam": 60}
    free, capped = (run_search(phones, graph, scores, **wide, max_hmms=most)[0].hmm_frames for most in (5000, 20))
    assert capped < free / 3

    def most_words(limit):
        outcome = run_search(phones, graph, scores, **wide, max_words=limit)[1]
        ends = outcome.ends[1 : -len(outcome.closing)]
        words = np.append(graph.word_of[graph.arcs["pronunciation"]], [-1, -2])[ends["word_arc"]]
        return max(len(set(words[ends["frame"] == frame])) for frame in range(len(scores)))

    assert most_words(0) > most_words(2) == 2
