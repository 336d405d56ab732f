from pathlib import Path

import numpy as np
import pytest
from lexitree.decoder import Recognizer
from lexitree.decoder.evaluation.errors import align_words
from lexitree.lm import build_lm, save_lm
from lexitree.lm.words.text import normalise
from support import SENTENCE


@pytest.fixture(scope="module")
def blurred(samples):
    return samples / 32768 + np.random.default_rng(0).normal(0, 0.01, len(samples))


def slf_sentences(text):
    """Each word sequence of an SLF lattice, with its best score."""
    lines = [dict(field.split("=", 1) for field in line.split()) for line in text.splitlines()]
    header = {key: value for line in lines if not {"I", "J"} & set(line) for key, value in line.items()}
    times = {line["I"]: float(line["t"]) for line in lines if "I" in line}
    links = [line for line in lines if "J" in line]
    assert (len(times), len(links)) == (int(header["N"]), int(header["L"]))
    reaching = {node: {} for node in times} | {header["start"]: {(): 0.0}}
    for link in sorted(links, key=lambda link: int(link["S"])):
        assert times[link["S"]] <= times[link["E"]]
        word = (link["W"],) * (link["W"] != "!NULL")
        step = float(link["a"]) + float(header["lmscale"]) * float(link["l"]) + float(header["wdpenalty"]) * len(word)
        for words, score in reaching[link["S"]].items():
            reaching[link["E"]][words + word] = max(reaching[link["E"]].get(words + word, -np.inf), score + step)
    return reaching[header["end"]]


def test_nbest_lists_the_best_sentences_of_the_slf(samples):
    noisy = samples / 32768 + np.random.default_rng(0).normal(0, 0.02, len(samples))
    lattice = Recognizer(search={"lattice_beam": 45}).transcribe(noisy, lattice=True).lattice
    ranked = sorted(slf_sentences(lattice.to_slf("x")).items(), key=lambda item: -item[1])[:8]
    assert len(ranked) == 8
    assert [a.text for a in lattice.nbest(8)] == [" ".join(words) for words, _ in ranked]
    np.testing.assert_allclose(
        [a.score for a in lattice.nbest(8)], [score - ranked[0][1] for _, score in ranked], atol=0.05
    )


def test_rescoring_follows_the_new_model(recognizer, blurred, tmp_path):
    alternatives = recognizer.transcribe(blurred, lattice=True).lattice.nbest(3)
    save_lm(build_lm([alternatives[2].text] * 50, order=4), tmp_path / "own.arpa")
    assert Recognizer(rescore=tmp_path / "own.arpa").transcribe(blurred).text == alternatives[2].text


def test_rescoring_with_the_same_model_changes_no_score(sample, tmp_path):
    save_lm(
        build_lm([SENTENCE, "the weather will be better", "much in a morning", "be it the more"]), tmp_path / "lm.arpa"
    )
    shared = {"lm": tmp_path / "lm.arpa", "search": {"rescore_share": 1, "lattice_beam": 150}}
    own, rescored = (
        Recognizer(**shared, rescore=r).transcribe(sample, lattice=True).lattice.nbest(3) for r in (None, shared["lm"])
    )
    assert [a.text for a in own] == [a.text for a in rescored]
    np.testing.assert_allclose([a.score for a in own], [a.score for a in rescored], atol=0.01)


def test_kenlm_binaries(cli, sample, tmp_path):
    binary = Path(__file__).parents[2] / "stored" / "tiny.klm"
    assert cli("decode", "--lm", binary, sample).failed_with("--rescore")
    assert cli("decode", "--rescore", binary, sample).out == SENTENCE + "\n"
    (tmp_path / "cut.klm").write_bytes(binary.read_bytes()[:200])
    assert cli("decode", "--rescore", tmp_path / "cut.klm", sample).failed_with("cut.klm")


def test_confidence_separates_right_words_from_wrong(recognizer, quick):
    right, wrong = [], []
    for utterance in quick:
        words = [
            (piece, w.confidence) for w in recognizer.transcribe(utterance.audio).words for piece in normalise(w.word)
        ]
        pairs = [pair for pair in align_words(normalise(utterance.text), [word for word, _ in words]) if pair[1]]
        for (said, heard), (_, confidence) in zip(pairs, words, strict=True):
            (right if said == heard else wrong).append(confidence)
    assert np.mean(np.sign(np.subtract.outer(right, wrong))) / 2 + 0.5 > 0.8
