import copy
import dataclasses
import json

import numpy as np
import pytest
import torch
from lexitree.common.errors import LexitreeError
from lexitree.frontend.features.peak_floor import FlooredMelStream, PeakFloor
from lexitree.models import load_model, save_model
from lexitree.models.formats.npz import read_archive, write_archive
from lexitree.models.network.learning.balancing import balance
from lexitree.models.network.learning.exchange import from_weights, to_weights
from lexitree.models.network.learning.transformer import Transformer
from lexitree.models.network.learning.whisper_start import from_whisper
from lexitree.models.network.senones import families
from lexitree.models.network.transformer_body import TransformerBody
from lexitree.models.network.transformer_shape import TransformerShape
from lexitree.models.network.weights import senone_signature
from support import random_model

MODEL = random_model("tied")
FAMILIES = families(MODEL.phones, 45)
# Past the end of the positions, and many times round the kept keys.
INPUTS = np.random.default_rng(0).normal(size=(50 * 64 - 3, 80)).astype(np.float32)
BATCH = np.random.default_rng(1).normal(size=(4, 317, 80)).astype(np.float32)


def relative_error(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


@pytest.fixture(scope="module")
def floats():
    torch.manual_seed(0)
    network = Transformer(TransformerShape(width=128, hidden=80, layers=2, bottleneck=32), FAMILIES)
    network.requires_grad_(False)
    for layer in network.layers:
        # Sharp attention that counts for much, so that a wrong key shows.
        for matrix in (layer.query, layer.key, layer.mixing):
            matrix.weight *= 3
        layer.up_norm.weight.uniform_(0.3, 3)
        layer.attention_norm.bias.normal_()
    return network.eval()


@pytest.fixture(scope="module")
def weights(floats):
    return to_weights(floats, np.arange(45), np.full(45, 1 / 45), senone_signature(MODEL.frontend, MODEL.phones), BATCH)


def test_the_body_matches_the_float_network_however_it_is_fed(floats, weights):
    body = TransformerBody(weights)
    whole, stream = body.stream().feed(INPUTS), body.stream()
    expected = floats.body(torch.tensor(INPUTS[None]))[0].numpy().repeat(2, axis=0)
    assert max(map(relative_error, whole, expected)) < 0.08
    bounds = [0, 1, 2, 28, 29, 29, 60, 61, 350, 3000]
    pieces = [stream.feed(piece) for piece in np.split(INPUTS, bounds)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
    assert np.cumsum(list(map(len, pieces))).tolist() == list(map(body.embeddings_in, [*bounds, len(INPUTS)]))
    assert max(frames - body.embeddings_in(frames) for frames in range(200)) == body.lag_frames <= 42


def test_balancing_changes_nothing_in_floats(floats):
    balanced, batch = copy.deepcopy(floats), torch.tensor(BATCH)
    balance(balanced, batch)
    assert not torch.allclose(balanced.layers[0].up.weight, floats.layers[0].up.weight)
    assert relative_error(balanced(batch).numpy(), floats(batch).numpy()) < 1e-4


def test_stored_weights_go_back_into_torch(floats, weights):
    again = from_weights(weights, np.pad(FAMILIES, (0, 3))).eval().requires_grad_(False)
    assert relative_error(again(torch.tensor(BATCH))[..., :45].numpy(), floats(torch.tensor(BATCH)).numpy()) < 0.03


def test_a_new_network_has_the_layers_of_whispers_encoder(tmp_path):
    from transformers import WhisperConfig, WhisperForConditionalGeneration

    torch.manual_seed(0)
    sizes = {"d_model": 64, "encoder_ffn_dim": 96, "encoder_attention_heads": 1, "decoder_attention_heads": 1}
    whisper = WhisperForConditionalGeneration(WhisperConfig(encoder_layers=1, decoder_layers=0, init_std=0.2, **sizes))
    whisper.save_pretrained(tmp_path)
    ours, theirs = from_whisper(str(tmp_path), None, FAMILIES).eval(), whisper.model.encoder.eval()
    heard = []
    ours.layers.register_forward_hook(lambda _, given, made: heard.append((given[0], made)))
    with torch.no_grad():
        ours(torch.tensor(BATCH[:1]))
        padded = torch.nn.functional.pad(torch.tensor(BATCH[:1]).mT, (6, 0))
        steps = torch.nn.functional.gelu(theirs.conv2(torch.nn.functional.gelu(theirs.conv1(padded)))).mT[:, 1:17]
        steps = steps + theirs.embed_positions.weight[:16]
        # The first chunk attends only to itself.
        expected = theirs.layers[0](steps, None)
    assert relative_error(heard[0][1][0, :16].numpy(), expected[0].numpy()) < 1e-3


def test_a_file_with_a_transformer_has_version_3_and_is_validated(weights, tmp_path):
    save_model(dataclasses.replace(MODEL, network=weights), path := tmp_path / "m.npz")
    assert json.loads(np.load(path)["header"].tobytes())["version"] == 3
    assert load_model(path).network.header == weights.header
    header, arrays = read_archive(path, "lexitree-model", 3)
    own = [name for name in arrays if name.startswith("network.")]
    damaged = [(header, arrays | {name: arrays[name][1:]}) for name in own]
    damaged += [(header, arrays | {name: arrays[name] * np.nan}) for name in own]
    for change in ({"architecture": "other"}, {"architecture": []}, {"shape": {"width": 96}}, {"shape": {"delay": 1}}):
        damaged.append((header | {"network": header["network"] | change}, arrays))
    for parts in damaged:
        write_archive(path, *parts)
        with pytest.raises(LexitreeError, match=r"m\.npz"):
            load_model(path)


def test_the_floor_follows_a_falling_peak():
    log_mels = 2 * INPUTS - 7
    log_mels[100] = 3
    peak, expected = -1.5, []
    for frame in log_mels:
        peak = max(frame.max(), peak - 0.001, -1.5)
        expected.append((np.maximum(frame, peak - 8) + 4) / 4)
    floor = PeakFloor()
    np.testing.assert_allclose(np.concatenate([floor(log_mels[:107]), floor(log_mels[107:])]), expected, atol=1e-3)


def test_inputs_do_not_depend_on_how_the_samples_are_cut(samples):
    def inputs(bounds):
        stream = FlooredMelStream()
        return np.concatenate([*map(stream.feed, np.split(samples.astype(np.float32), bounds)), stream.finish()])

    np.testing.assert_array_equal(inputs([0, 1, 399, 400, 561, 9000]), inputs([]))
