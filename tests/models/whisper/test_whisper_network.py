"""The encoder, the decoder and the search, against `transformers`."""

import json
import pickle

import numpy as np
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.frontend.features.whisper_mels import log_mel_spectra
from lexitree.models.whisper import load_whisper
from lexitree.models.whisper.encoder import levelled
from lexitree.models.whisper.model import Request
from lexitree.models.whisper.search import loop_start, phrase_trie
from support import SENTENCE
from tiny_whispers import END, SPECIALS, START, oracle, random_whisper, relative_error, save, spectra

TOKENS = [START, 5, 77, 200, 3, 3, 120, 9, 41, 250, 17, 66, 101, 8, 30, 31, 32, 33, 34]
PREFIX = [START, *(SPECIALS[f"<|{name}|>"] for name in ("en", "transcribe", "notimestamps"))]


def forced(worker, tokens):
    worker.decoder.restart(len(tokens))
    return worker.decoder.step(tokens, range(-1, len(tokens) - 1), [0] * len(tokens))


def centred(logits):
    return np.asarray(logits) - np.asarray(logits).mean(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def network():
    return random_whisper()


@pytest.fixture(scope="module")
def model(network, tmp_path_factory):
    generation = {"suppress_tokens": [7, 9], "alignment_heads": [[0, 1], [1, 0], [5, 0]]}
    return load_whisper(save(network, tmp_path_factory.mktemp("whisper"), generation=generation))


@pytest.mark.parametrize(
    ("changes", "saving"),
    [
        ({}, {}),
        # As large-v3 has more bands, and its turbo fewer layers in the decoder than in the encoder.
        ({"num_mel_bins": 128, "encoder_layers": 3, "decoder_layers": 1}, {"max_shard_size": "500KB"}),
        ({"tie_word_embeddings": False, "max_source_positions": 256}, {"old_tokenizer": True}),
    ],
)
def test_logits_are_the_oracles(changes, saving, tmp_path):
    network = random_whisper(**changes)
    model = load_whisper(save(network, tmp_path, **saving))
    mels = spectra(230, model.shape.bands)
    with model.worker() as worker:
        worker.encode(0, mels, is_whole=True)
        logits = worker.vocabulary.logits(forced(worker, TOKENS), 0)
    assert relative_error(centred(logits), centred(oracle(network, levelled(mels), TOKENS).logits[0])) < 0.08


def test_the_aligning_heads_attention_is_the_oracles(network, model):
    with model.worker() as worker:
        worker.encode(0, spectra(300), is_whole=True)
        forced(worker, TOKENS)
        found = worker.decoder.attention_of(list(range(len(TOKENS))), 300)
    layers = oracle(network, levelled(spectra(300)), TOKENS, output_attentions=True).cross_attentions
    assert relative_error(found, layers[0][0, 1] + layers[1][0, 0]) < 0.1


def test_the_shortlist_holds_the_best_of_the_exact_scores(model):
    with model.worker() as worker:
        worker.encode(0, spectra(100))
        outputs = forced(worker, TOKENS)
        exact, found = worker.vocabulary.logits(outputs, 0)[:, : END + 1], worker.vocabulary.likeliest(outputs)
    exact[:, [7, 9]] = -np.inf
    exact -= np.log(np.exp(exact).sum(axis=1, keepdims=True))
    assert (found.tokens[:, :4] == np.argsort(-exact)[:, :4]).all()
    assert np.abs(found.log_probabilities[:, :4] - -np.sort(-exact)[:, :4]).max() < 0.03


def test_padding_that_is_reused_is_exact_for_its_own_clip(model):
    with model.worker() as worker:
        inputs = levelled(spectra(40))
        padding = worker.encoder.padding_after(inputs)
        results = []
        for reused in (None, padding, model.padding):
            worker.encoder.encode(inputs, reused, worker.decoder.memory_of(0))
            results.append(forced(worker, TOKENS))
    assert np.array_equal(results[0], results[1]) and not np.array_equal(results[0], results[2])


@pytest.mark.parametrize("beams", [1, 3])
def test_a_window_does_not_depend_on_those_beside_it(model, beams):
    requests = [Request(0), Request(1, "de", True), Request(2, prompt=[4] * 60)]
    with model.worker() as worker:
        for window, frames in enumerate((300, 1, 70)):
            worker.encode(window, spectra(frames, seed=window))
        together, alone = worker.decode(requests, beams), [worker.decode([one], beams)[0] for one in requests]
    for first, second in zip(together, alone, strict=True):
        assert first.tokens and all(map(np.array_equal, first, second))


def test_beams_keep_their_own_histories(network, model):
    with model.worker() as worker:
        worker.encode(0, spectra(10), is_whole=True)
        greedy, wide = (worker.decode([Request(0)], beams)[0] for beams in (1, 6))
    assert wide.tokens != greedy.tokens
    logits = oracle(network, levelled(spectra(10)), [*PREFIX, *wide.tokens]).logits[0, 3:-1, : END + 1]
    logits[:, [7, 9]] = -np.inf
    wanted = logits.log_softmax(-1)[range(len(wide.tokens)), wide.tokens].numpy()
    assert np.abs(wide.log_probabilities[:-1] - wanted).max() < 0.2


def test_a_boosted_phrase_is_followed(model):
    with model.worker() as worker:
        worker.encode(0, spectra(20))
        plain = worker.decode([Request(0)])[0]
        first = int(worker.vocabulary.likeliest(forced(worker, PREFIX)[-1:]).tokens[0, 3])
        second = int(worker.vocabulary.likeliest(forced(worker, [*PREFIX, first])[-1:]).tokens[0, 3])
        boosted = worker.decode([Request(0)], phrases=phrase_trie([([first, second], 20.0)]))[0]
    assert boosted.tokens[:2] == (first, second) != plain.tokens[:2]


def test_loops_are_told_from_repeats():
    assert loop_start((1, 2, *[3, 4, 5] * 11)) == 5
    assert loop_start((1, 2, *[3] * 8)) is loop_start(tuple(range(20)) * 3) is None


def test_another_process_maps_the_model(model):
    assert len(pickle.dumps(model)) < 1000 and pickle.loads(pickle.dumps(model)).languages == ("en", "de", "yue")


@pytest.mark.parametrize(
    ("file", "changes", "message"),
    [
        ("config", {"d_model": "wide"}, "'d_model' in config.json is wide"),
        ("config", {"decoder_attention_heads": 4}, "heads must have 64 values"),
        ("config", {"encoder_layers": 1}, "more layers than config.json"),
        ("config", {"num_mel_bins": 128}, "config.json implies"),
        ("config", {"model_type": "bert"}, "not a Whisper model"),
        ("generation_config", {"suppress_tokens": 3}, "must be a list"),
        ("tokenizer", {"added_tokens": []}, "its tokenizer has no <|"),
        ("tokenizer", {"model": {"vocab": {"a": 0}, "merges": []}}, "tokenizer is damaged"),
        ("tokenizer", {"model": 3}, "not a Whisper tokenizer"),
    ],
)
def test_unsuitable_files_are_refused(network, tmp_path, file, changes, message):
    path = save(network, tmp_path) / f"{file}.json"
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | changes))
    with pytest.raises(LexitreeError) as refusal:
        load_whisper(tmp_path)
    assert message in str(refusal.value) and str(tmp_path) in str(refusal.value)


def test_a_real_model_layer_by_layer(whisper_model, samples):
    """Real weights have outliers, which random ones lack."""
    from transformers import WhisperForConditionalGeneration

    name, revision = whisper_model.name.removeprefix("hf:").split("@")
    network = WhisperForConditionalGeneration.from_pretrained(name, revision=revision).requires_grad_(False)
    mels = log_mel_spectra(samples / 32768, 80)
    with whisper_model.worker() as worker:
        worker.encode(0, mels)
        languages, (text,) = worker.detect_languages([0]), worker.decode([Request(0)])
        assert whisper_model.languages[languages.argmax()] == "en" and text.no_speech < 0.1
        assert whisper_model.tokenizer.decode(text.tokens).lower() == f" {SENTENCE}."

        tokens = [50258, 50259, 50359, 50363, *text.tokens]
        wanted = oracle(network, levelled(mels), tokens, output_hidden_states=True)
        # The oracle's last state is behind the final norm.
        for found, state in zip(
            worker.encoder.streams(levelled(mels), None), wanted.encoder_hidden_states[:-1], strict=False
        ):
            assert relative_error(found[:150], state[0, :150]) < 0.06
        worker.encode(0, mels, is_whole=True)
        logits = worker.vocabulary.logits(forced(worker, tokens), 0)
    assert relative_error(centred(logits), centred(wanted.logits[0])) < 0.1
