"""CTC models whose labels are pieces of words."""

import itertools

import numpy as np
import pytest
from lexitree.decoder import CtcDecoder
from lexitree.lm import build_lm, load_lm, save_lm
from lexitree.lm.ngram.evaluation import perplexity

PIECES = ["<unk>", "▁the", "▁c", "▁s", "▁cat", "▁go", "▁to", "▁a", "▁e", "▁mail", "▁", "at", "ot", "ing"]
PIECES += ["o", "x", "z", ".", "<blank>"]
TEXTS = ["the cat sat", "the cat sat", "go to the cat", "a cot", "going too", "an e-mail"]


def heard(frames, doubts=(), labels=PIECES):
    """_ is the blank. A doubt is a frame, and a label that is a little likelier there."""
    logits = 14 * np.eye(len(labels))[[-1 if piece == "_" else labels.index(piece) for piece in frames.split()]]
    for frame, label in doubts:
        logits[frame, labels.index(label)] = 14.5
    return logits


@pytest.fixture(scope="module")
def lm(tmp_path_factory):
    save_lm(build_lm(TEXTS * 3, order=2), path := tmp_path_factory.mktemp("pieces") / "lm.arpa")
    return path


@pytest.fixture(scope="module")
def decoder(lm):
    return CtcDecoder(PIECES, lm=lm, frame_seconds=0.08)


@pytest.mark.parametrize(
    ("frames", "text"),
    [
        ("_ ▁the ▁the _ ▁c _ at at ▁s at _", "the cat sat"),
        ("▁go ing ▁to o .", "going too"),
        ("▁the _ ▁the", "the the"),
        ("▁the ▁ z _ z o x ▁cat", "the zzox cat"),
        ("_ _", ""),
        ("", ""),
    ],
)
def test_pieces_make_words_however_they_are_cut(decoder, frames, text):
    assert decoder.decode(heard(frames)).text == text


def test_the_language_model_settles_a_doubt(decoder, lm):
    logits = heard("▁the _ ▁c at _ _ _ _ ▁s at", [(3, "ot")])
    assert CtcDecoder(PIECES, greedy=True).decode(logits).text == "the cot sat"
    result = decoder.decode(logits, lattice=True)
    assert [a.text for a in result.lattice.nbest(2)] == [
        "the cat sat",
        "the cot sat",
    ] and "W=cot" in result.lattice.to_slf()
    assert (result.text, result.words[1].start, result.words[1].end) == (
        "the cat sat",
        0.16,
        pytest.approx(0.5, abs=0.08),
    )
    assert CtcDecoder(PIECES, lm=lm, rescore=lm).decode(logits).text == "the cat sat"
    doubtful = heard("▁the ▁s o", [(2, "x")])
    assert decoder.decode(doubtful).text == "the sx"
    assert CtcDecoder(PIECES, lm=lm, boost=["so"]).decode(doubtful).text == "the so"


@pytest.mark.parametrize("seed", range(4))
def test_the_best_path_is_that_of_trying_all_labels_in_all_frames(lm, seed, tmp_path):
    labels, model = ["▁the", "▁c", "▁s", "at", "ot", "▁a", "<blank>"], load_lm(lm)
    logits = np.random.default_rng(seed).normal(0, 2, (5, len(labels)))
    # The sentence is not empty.
    logits[0, -1], best = -30, {}
    for path in itertools.product(range(len(labels)), repeat=len(logits)):
        text = (
            "".join(labels[label] for label, _ in itertools.groupby(path))
            .replace("<blank>", "")
            .replace("▁", " ")
            .strip()
        )
        if text and set(text.split()) <= set(model.words):
            best[text] = max(best.get(text, -np.inf), logits[range(len(logits)), path].sum())

    def score(text):
        count = len(text.split())
        return best[text] - 0.7 * (count + 1) * np.log(perplexity(model, [text]).perplexity) + 0.2 * count

    search = {"noise_penalty": -1000, "minimum_risk": False}
    assert CtcDecoder(labels, lm=lm, search=search).decode(logits).text == max(best, key=score)


@pytest.mark.parametrize(
    "labels",
    [
        ["▁go", "ing", "▁to"],
        ["go", "##ing", "to"],
        ["go@@", "ing", "to"],
        ["go", "ing</w>", "to</w>"],
        ["Ġgo", "ing", "Ġto"],
    ],
)
def test_each_way_to_mark_pieces(labels):
    assert CtcDecoder(labels, greedy=True).decode(9 * np.eye(4)[[0, 3, 1, 2, 2]]).text == "going to"


def test_a_grammar_holds_and_rejects():
    decoder = CtcDecoder(PIECES, grammar=["the cat sat", "go to the cot"], reject=True)
    assert decoder.decode(heard("▁the ▁c at ▁s at", [(2, "ot")])).text == "the cat sat"
    assert decoder.decode(heard("▁a _ ▁mail _ ing _ ▁e")).rejected
    assert not decoder.decode(heard("_ _")).rejected


def test_a_long_array(decoder):
    assert decoder.decode(heard("▁the ▁cat _ ▁s at _ " * 300)).text == " ".join(["the cat sat"] * 300)
