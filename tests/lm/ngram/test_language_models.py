import gzip
import itertools
import math
from collections import Counter

import kenlm
import numpy as np
import pocketsphinx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import LexitreeError, Recognizer
from lexitree.lm import build_lm, load_lm, mix_lms, perplexity, save_lm
from lexitree.lm.ngram.formats import lm_path, parse_lm
from lexitree.lm.ngram.model import LN_10, NgramModel, Ngrams
from lexitree.lm.word_graph import ngram_graph
from lexitree.lm.words.dictionary import Dictionary, parse_dictionary
from lexitree.lm.words.text import normalise, sentences_of, spoken_words
from support import PHONES, TINY_ARPA


def random_text(seed, sentences=60, words=12):
    random = np.random.default_rng(seed)
    return [" ".join(f"w{n}" for n in random.zipf(1.4, random.integers(1, 9)) % words) for _ in range(sentences)]


def sentence_score(model, sentence):
    tokens = [-1] * model.order + [model.numbers[word] for word in ["<s>", *sentence.split(), "</s>"]]
    return model.score(np.lib.stride_tricks.sliding_window_view(tokens, model.order)[2:]).sum()


def graph_score(graph, sentence):
    state, total = graph.start, 0.0
    for word in sentence.split():
        while True:
            arcs = graph.arcs[graph.states["first_arc"][state] : graph.states["first_arc"][state + 1]]
            if len(found := arcs[graph.word_of[arcs["pronunciation"]] == graph.words.index(word)]):
                break
            total, state = total + graph.states["backoff"][state], graph.states["backoff_state"][state]
        total, state = total + found[0]["score"], found[0]["next_state"]
    return total + graph.states["final"][state]


@pytest.mark.parametrize("order", range(1, 7))
def test_model_and_graph_score_as_kenlm_does(order, tmp_path):
    save_lm(build_lm(random_text(order), order), tmp_path / "model.arpa.gz")
    (tmp_path / "model.arpa").write_bytes(gzip.decompress((tmp_path / "model.arpa.gz").read_bytes()))
    model, oracle = load_lm(tmp_path / "model.arpa.gz"), kenlm.Model(str(tmp_path / "model.arpa"))
    graph = ngram_graph(model, [[bytes([n % 3, 1]), bytes([2, n % 2])] for n in range(len(model.words))])
    sentences = [s for s in random_text(order) + random_text(99) if set(s.split()) <= set(model.words)]
    for sentence in sentences:
        assert sentence_score(model, sentence) == pytest.approx(oracle.score(sentence) * LN_10, abs=1e-3)
        assert graph_score(graph, sentence) == pytest.approx(oracle.score(sentence) * LN_10, abs=1e-3)
    total = sum(map(oracle.score, sentences))
    tokens = sum(len(sentence.split()) + 1 for sentence in sentences)
    assert perplexity(model, sentences).perplexity == pytest.approx(10 ** (-total / tokens), rel=1e-4)


@given(seed=st.integers(0, 1000))
def test_a_graph_of_a_carelessly_pruned_model_is_exact(seed):
    random, full = np.random.default_rng(seed), build_lm(random_text(seed, words=5), 4)
    levels = [full.ngrams(order) for order in range(1, full.order + 1)]
    keep = [random.random(len(level.words)) < (0.5 if number else 1) for number, level in enumerate(levels)]
    model = NgramModel.from_ngrams(
        full.words, [Ngrams(*(a[k] for a in level)) for level, k in zip(levels, keep, strict=True)]
    )
    graph = ngram_graph(model, [[b"\0"]] * len(model.words))
    for sentence in random_text(seed, words=5)[:20]:
        assert graph_score(graph, sentence) == pytest.approx(sentence_score(model, sentence), abs=1e-3)


def assert_scores_as_pocketsphinx(name):
    model, oracle = load_lm(name), pocketsphinx.NGramModel.readfile(str(lm_path(name)))
    random, top = np.random.default_rng(0), model.ngrams(model.order).words
    rows = np.vstack([top[random.integers(len(top), size=500)], top[[0, -1]]])
    rows = np.vstack(
        [rows, *(np.where(np.arange(model.order) == n, np.roll(rows, 1, 0), rows) for n in range(model.order))]
    )
    rows = rows[np.all(rows != model.numbers.get("<unk>", -1), axis=1) & (rows[:, -1] != model.numbers["<s>"])]
    expected = [oracle.prob([model.words[word] for word in reversed(row)]) * math.log(1.0001) for row in rows]
    # PocketSphinx quantizes scores again as it loads.
    np.testing.assert_allclose(model.score(rows), expected, atol=5e-3)


def test_the_default_model_scores_as_in_pocketsphinx():
    assert_scores_as_pocketsphinx("en-us")


def test_a_dmp_scores_as_in_pocketsphinx(data):
    assert_scores_as_pocketsphinx(data / "models/wsj-5k-lm/wlist5o.nvp.lm.DMP")


@pytest.mark.parametrize("order", [2, 3, 5])
def test_tries_written_by_pocketsphinx_load(order, tmp_path):
    save_lm(build_lm(random_text(0), order), tmp_path / "model.arpa")
    written = pocketsphinx.NGramModel.readfile(str(tmp_path / "model.arpa"))
    written.write(str(tmp_path / "model.lm.bin"), written.str_to_type("bin"))
    text, binary = load_lm(tmp_path / "model.arpa"), load_lm(tmp_path / "model.lm.bin")
    for sentence in random_text(0):
        assert sentence_score(binary, sentence) == pytest.approx(sentence_score(text, sentence), abs=0.01)


def assert_sums_to_one(model):
    predicted = [number for number, word in enumerate(model.words) if word != "<s>"]
    histories = list(itertools.product(range(len(model.words)), repeat=model.order - 1))[::3]
    rows = np.array([[*history, word] for history in histories for word in predicted])
    np.testing.assert_allclose(np.exp(model.score(rows)).reshape(len(histories), -1).sum(axis=1), 1, atol=1e-4)


@given(seed=st.integers(0, 1000), sentences=st.sampled_from([1, 10, 400]), order=st.integers(1, 4))
def test_built_and_mixed_distributions_sum_to_one(seed, sentences, order):
    model = build_lm(random_text(seed, sentences, words=7), order)
    assert_sums_to_one(model)
    assert_sums_to_one(mix_lms(model, build_lm(random_text(seed + 1, 30, words=9), 3), 0.3))


def test_kneser_ney_matches_a_plain_implementation():
    text = random_text(3, sentences=300, words=150)
    model, padded = build_lm(text, 3), [("<s>", *line.split(), "</s>") for line in text]
    raw = Counter(s[at : at + n] for s in padded for n in (1, 2, 3) for at in range(len(s) - n + 1))
    before = Counter(ngram[1:] for ngram in raw)
    counts = {g: c if len(g) == 3 or g[0] == "<s>" else before[g] for g, c in raw.items() if g != ("<s>",)}

    def probability(ngram):
        if not ngram:
            return 1 / (len(model.words) - 1)
        seen = Counter(count for other, count in counts.items() if len(other) == len(ngram))
        y = seen[1] / (seen[1] + 2 * seen[2])
        discounts = [0] + [k - (k + 1) * y * seen[k + 1] / seen[k] for k in (1, 2, 3)]
        assert min(discounts[1:]) > 0
        family = [count for other, count in counts.items() if other[:-1] == ngram[:-1]]
        own, spare = counts.get(ngram, 0), sum(discounts[min(count, 3)] for count in family)
        lower = probability(ngram[1:])
        return (own - discounts[min(own, 3)] + spare * lower) / sum(family) if family else lower

    for ngram in [*list(counts)[:40], ("w3", "w2", "w9"), ("w1", "<unk>")]:
        row = np.array([[model.numbers[word] for word in ngram]])
        assert math.exp(model.score(row)[0]) == pytest.approx(probability(ngram), rel=1e-4)


def test_a_mix_interpolates_listed_ngrams_across_case():
    first, second = build_lm(["the weather today"]), parse_lm(TINY_ARPA.upper().encode(), "tiny")
    mixed = mix_lms(first, second, 0.25)
    own = [
        math.exp(m.score(np.array([[m.numbers[w] for w in ws]]))[0])
        for m, ws in ((first, ["the", "weather"]), (second, ["THE", "WEATHER"]), (mixed, ["THE", "WEATHER"]))
    ]
    assert own[2] == pytest.approx(0.25 * own[0] + 0.75 * own[1], rel=1e-4)
    assert "the" not in mixed.words


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: ("Prose that mentions \\data\\ and\n\\1-grams:\n\n" + text).encode(),
        lambda text: text.replace("\t", "  ").replace("\n", " \r\n\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("ngram 2=4", "ngram 2 = 9").encode(),
        lambda text: text.replace("<s> the weather", "<s> the weather\t-0.7").replace("-99", "-inf").encode(),
        lambda text: text.replace("\\end\\", "").encode(),
    ],
)
def test_arpa_as_people_write_it(rewrite, tmp_path):
    (tmp_path / "odd").write_bytes(rewrite(TINY_ARPA))
    models = load_lm(tmp_path / "odd"), parse_lm(TINY_ARPA.encode(), "clean")
    odd, clean = (sentence_score(model, "the weather the morning") for model in models)
    assert odd == clean


def test_an_arpa_without_markers_still_decodes(tmp_path, sample):
    words = ["the", "weather", "will", "be", "much", "better", "in", "morning"]
    (tmp_path / "bare.arpa").write_text(
        "\\data\\\nngram 1=8\n\\1-grams:\n" + "".join(f"-0.9 {w}\n" for w in words) + "\\end\\\n"
    )
    assert Recognizer(lm=tmp_path / "bare.arpa").transcribe(sample).text.startswith("the weather will be")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.5\tthe morning", "-0.5\tthe evening", "line 17: 'evening' is not among"),
        ("-0.5\tthe morning", "the morning", "line 17: expected"),
        ("-0.5\tthe morning", "nan\tthe morning", "line 17: scores"),
        ("-0.6\t<s> the morning\n\n\\end\\", "", "truncated"),
        ("\\data\\", "", "not a language model"),
    ],
)
def test_a_bad_arpa_gives_its_line(old, new, message):
    with pytest.raises(LexitreeError, match=f"^bad.arpa: .*{message}"):
        parse_lm(TINY_ARPA.replace(old, new).encode(), "bad.arpa")


def test_dictionaries_as_people_write_them():
    text = ";;; comment\nCAB\tC A1 B\nCAB(2)  c b0 # loan word\ncab C A B\nodd A ZZ\n"
    dictionary = Dictionary(parse_dictionary(text, "d"), PHONES)
    assert dictionary.pronunciations("Cab") == [bytes([2, 0, 1]), bytes([2, 1])]
    assert "1 pronunciation(s)" in dictionary.phone_problem()
    stressed = Dictionary(parse_dictionary("a A1\nb A2\n", "d"), ("A", "A1"))
    assert (stressed.pronunciations("a"), stressed.pronunciations("b")) == ([b"\1"], [])
    with pytest.raises(LexitreeError, match="d: no word has phones"):
        parse_dictionary("lonely\n", "d")


def test_text_normalisation():
    assert normalise("<s> It’s “well-known”, Mr. O'Neil(2)! ++UM++ 'Déjà' </s>") == [
        "it's",
        "well",
        "known",
        "mr",
        "o'neil",
        "déjà",
    ]
    assert sentences_of("Mr. Smith left. Did he?  Yes\nno") == ["Mr. Smith left.", "Did he?", "Yes", "no"]
    known = {"u.s.", "e-mail", "the", "well", "known", "'em", "d'", "un"}
    words = spoken_words("“The U.S. e-mail—well-known”, 'em... d'un", lambda word: word.lower() in known)
    assert words == ["The", "U.S.", "e-mail", "well", "known", "'em", "d'", "un"]
