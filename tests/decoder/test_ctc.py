import itertools

import numpy as np
import pytest
from lexitree.decoder import ConfigError, CtcDecoder, LexitreeError
from lexitree.lm import build_lm, save_lm

LABELS = ["<pad>", "<unk>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'É"]


def heard(frames, doubts=(), sureness=14.0):
    """A frame for each character; _ is the blank. A doubt is a frame, and a label that is a little likelier there."""
    logits = np.zeros((len(frames), len(LABELS)), np.float32)
    logits[np.arange(len(frames)), [LABELS.index("<pad>" if c == "_" else c) for c in frames.upper()]] = sureness
    for frame, label in doubts:
        logits[frame, LABELS.index(label)] = sureness + 0.5
    return logits


@pytest.fixture(scope="module")
def lm(tmp_path_factory):
    texts = ["the cat sat", "the cat is too fat", "go to the café", "a cot", "an e-mail"] * 3
    save_lm(build_lm(texts, order=2), path := tmp_path_factory.mktemp("ctc") / "lm.arpa")
    return path


@pytest.fixture(scope="module")
def decoder(lm):
    return CtcDecoder(LABELS, lm=lm)


@pytest.mark.parametrize(
    ("frames", "text"),
    [
        ("__th_ee|_c_a_t||___", "the cat"),
        ("too|", "to"),
        ("to_o|", "too"),
        ("the|café", "the café"),
        ("___|__", ""),
        ("", ""),
    ],
)
def test_repeats_collapse_unless_a_blank_parts_them(decoder, frames, text):
    assert decoder.decode(heard(frames)).text == text


def test_the_language_model_settles_a_doubt_and_lowers_the_confidence(decoder):
    result = decoder.decode(heard("the|cat|sat|", [(5, "O")]), lattice=True)
    assert result.text == "the cat sat" and result.words[1].confidence < result.words[0].confidence - 0.05
    assert [a.text for a in result.lattice.nbest(2)] == ["the cat sat", "the cot sat"]


def test_a_clear_word_outside_the_lexicon_is_spelt_out_everywhere(decoder, lm):
    result = decoder.decode(heard("the|z_orb_bl_ax|||sat|"), lattice=True)
    assert result.text == result.lattice.nbest(1)[0].text == "the zorbblax sat"
    assert "W=zorbblax" in result.lattice.to_slf()
    doubtful = heard("the|numba|sat|", [(5, "O")])
    assert decoder.decode(doubtful).text == "the nomba sat"
    assert CtcDecoder(LABELS, lm=lm, words=["numba"]).decode(doubtful).text == "the numba sat"
    assert CtcDecoder(LABELS, lm=lm, rescore=lm).decode(doubtful).text == "the nomba sat"


@pytest.mark.parametrize("seed", range(5))
def test_greedy_decoding_is_the_likeliest_label_of_each_frame(seed):
    logits = np.random.default_rng(seed).normal(0, 2, (2500, len(LABELS)))
    logits[:, 1], logits[:, [0, 2]] = -50, logits[:, [0, 2]] + [4, 2]
    labels = [LABELS[label] for label, _ in itertools.groupby(logits.argmax(axis=1)) if label]
    assert (
        CtcDecoder(LABELS, greedy=True).decode(logits).text.split() == "".join(labels).lower().replace("|", " ").split()
    )


def test_words_do_not_swallow_pauses(decoder):
    words = decoder.decode(heard("_" * 50 + "the" + "_" * 50 + "|" + "_" * 50 + "cat|" + "_" * 50)).words
    np.testing.assert_allclose([(word.start, word.end) for word in words], [(1.0, 1.06), (3.08, 3.14)], atol=0.11)


def test_a_long_array_loses_no_word_at_the_cuts(decoder):
    assert decoder.decode(heard("the|_cat_|qu_ux|sat|__" * 300)).text == " ".join(["the cat quux sat"] * 300)


def test_a_grammar_holds_and_rejects(tmp_path):
    (grammar := tmp_path / "g.txt").write_text("lights on\nlights off\n")
    decoder = CtcDecoder(LABELS, grammar=grammar, reject=True)
    assert decoder.decode(heard("__lig_ts|_of_f|")).text == "lights off"
    assert decoder.decode(heard("__what|_is|_the|_time|")).rejected


def test_the_conventions_of_pyctcdecode(lm):
    logits = heard("the|cat|")
    probabilities = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
    lower = ["", "⁇", " ", *(label.lower() for label in LABELS[3:])]
    assert CtcDecoder(lower, lm=lm).decode(probabilities[None]).text == "the cat"
    assert CtcDecoder(lower[1:], lm=lm).decode(np.roll(logits, -1, axis=1).tolist()).text == "the cat"


def test_a_vocabulary_is_read_by_its_numbers():
    assert CtcDecoder({"b": 3, "a": 2, "<pad>": 0, "|": 1}, greedy=True).decode(9 * np.eye(4)[[2, 3]]).text == "ab"


def test_a_script_with_no_spaces_loses_nothing_at_the_cuts():
    logits = 12 * np.eye(5)[1 + np.arange(4000) % 4]
    assert CtcDecoder(["", *"你好世界"], greedy=True).decode(logits).text.replace(" ", "") == "你好世界" * 1000


@pytest.mark.parametrize(
    ("first", "arguments"), [(["<blank>", "<pad>"], {}), (["<s>", "<pad>"], {}), (["-", "<pad>"], {"blank": "-"})]
)
def test_the_blank_is_not_always_the_padding(lm, first, arguments):
    assert CtcDecoder(first + LABELS[2:], lm=lm, **arguments).decode(heard("the|_to_o|")).text == "the too"


def test_bad_input_is_named(decoder, lm):
    for given, cause in ((np.zeros((4, 5)), "frames x 31"), (heard("a") * np.nan, "NaN"), ("text", "numbers")):
        with pytest.raises(LexitreeError, match=cause):
            decoder.decode(given)
    for labels, cause in ((["", "th", "ing", "a"], "single letters"), (["", " ", *"абв"], "give an `lm`")):
        with pytest.raises(LexitreeError, match=cause):
            CtcDecoder(labels, lm=lm)
    with pytest.raises(ConfigError, match="greedy"):
        CtcDecoder(LABELS, lm=lm, greedy=True)
