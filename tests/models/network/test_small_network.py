import dataclasses
import json

import numpy as np
import pytest
import torch
from lexitree.common.errors import LexitreeError
from lexitree.frontend.features.log_mels import Leveller
from lexitree.models import compress, load_model, save_model
from lexitree.models.formats.npz import read_archive, write_archive
from lexitree.models.formats.storage import SHIPPED_NETWORK, SMALL_NETWORK, network_for
from lexitree.models.network.body import Body, BodyStream
from lexitree.models.network.learning.exchange import from_weights, to_weights
from lexitree.models.network.learning.module import Network
from lexitree.models.network.senones import SenoneLayer, families, mix_rows
from lexitree.models.network.shape import ACOUSTIC_SCALE, Shape
from lexitree.models.network.weights import senone_signature
from support import random_model

MODEL = random_model("tied")
FAMILIES = families(MODEL.phones, 45)
INPUTS = np.random.default_rng(0).normal(size=(403, 80)).astype(np.float32)


@pytest.fixture(scope="module")
def floats():
    torch.manual_seed(0)
    network = Network(Shape(width=48, hidden=80, blocks=3, bottleneck=32, delay=2), FAMILIES)
    torch.nn.init.normal_(network.output.weight, std=0.5)
    torch.nn.init.normal_(network.output.bias)
    return network.requires_grad_(False)


@pytest.fixture(scope="module")
def weights(floats):
    prior = np.random.default_rng(0).dirichlet(np.ones(45))
    return to_weights(floats, np.arange(45), prior, senone_signature(MODEL.frontend, MODEL.phones))


def test_the_body_matches_the_float_network_however_it_is_fed(floats, weights):
    body = Body(weights)
    whole, stream = BodyStream(body).feed(INPUTS), BodyStream(body)
    expected = floats.body(torch.tensor(INPUTS[None]))[0].numpy().repeat(2, axis=0)
    assert len(INPUTS) - body.lag_frames <= len(whole) == len(expected)
    assert np.linalg.norm(whole - expected) < 0.03 * np.linalg.norm(expected)
    pieces = [stream.feed(piece) for piece in np.split(INPUTS, [0, 1, 2, 9, 9, 30, 350])]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_senone_scores_match_the_float_layer(floats, weights):
    layer, embeddings = SenoneLayer(weights, MODEL.phones), INPUTS[:29, :32]
    rows = np.zeros((29, layer.width), layer.row_type)
    layer.start()(embeddings, rows)
    expected = embeddings @ floats.output_weight().numpy().T + floats.output.bias.numpy()
    log_prior, silence = weights.arrays["log_prior"], MODEL.phones.senones[MODEL.phones.silence, 0]
    np.testing.assert_allclose(layer.log_silence(embeddings), (expected + log_prior)[:, silence], atol=0.15)
    for senone in MODEL.phones.senones[:5].ravel():
        members = FAMILIES[senone] == FAMILIES
        expected[:, senone] = (expected + log_prior)[:, members].max(axis=1) - np.logaddexp.reduce(log_prior[members])
    np.testing.assert_allclose(rows[:, layer.columns] * layer.unit / (4 * ACOUSTIC_SCALE), expected, atol=0.2)


@pytest.mark.parametrize("kind", [np.int16, np.float32])
def test_mixing_rows_never_wraps_round(kind):
    rows, others = np.array([[100, -30000, 30000]], kind), np.array([[30000, 10, -30000]], np.int16)
    mix_rows(rows, np.float32(0.5), others, np.float32(2), np.array([1, 2, 0], np.uint32))
    assert rows.tolist() == [[70, -32000, 32000] if kind is np.int16 else [70, -75000, 75000]]


def test_the_leveller_matches_its_formula():
    log_mels = 12 + 3 * INPUTS[:, :40]
    heard, weighted, weight, expected = np.exp(0.3 * log_mels.astype(float)), 0, 0, []
    for frame in heard:
        weighted, weight = 0.995 * weighted + frame * frame.mean() ** 2, 0.995 * weight + frame.mean() ** 2
        level = weighted.mean() / weight + 1
        reference = weighted / weight + 0.05 * level
        expected.append([*np.log(frame / reference + 0.02) + 1, *np.log(reference / level) / 2])
    level = Leveller()
    np.testing.assert_allclose(np.concatenate([level(log_mels[:7]), level(log_mels[7:])]), expected, atol=1e-3)


def test_stored_weights_go_back_into_torch(floats, weights):
    inputs = torch.tensor(INPUTS[None])
    again = from_weights(weights, np.pad(FAMILIES, (0, 3)))(inputs)[..., :45]
    assert (again - floats(inputs)).norm() < 0.02 * again.norm()


def test_only_a_file_with_a_network_has_the_new_version(weights, tmp_path):
    for model, version in ((MODEL, 1), (dataclasses.replace(MODEL, network=weights), 2)):
        save_model(compress(model, "svq"), tmp_path / "m.npz")
        assert json.loads(np.load(tmp_path / "m.npz")["header"].tobytes())["version"] == version
    loaded = network_for(load_model(tmp_path / "m.npz"))
    assert loaded.header == weights.header
    assert all(np.array_equal(loaded.arrays[name], array) for name, array in weights.arrays.items())


def test_every_part_of_a_stored_network_is_validated(weights, tmp_path):
    save_model(dataclasses.replace(MODEL, network=weights), path := tmp_path / "m.npz")
    header, arrays = read_archive(path, "lexitree-model", 2)
    own = [name for name in arrays if name.startswith("network.")]
    damaged = [(header, arrays | {name: arrays[name][1:]}) for name in own]
    damaged += [(header, arrays | {name: arrays[name] * np.nan}) for name in own]
    for change in ({"signature": "other"}, {"shape": {"width": 17}}, {"shape": {"delay": 11}}, {"shape": 3}):
        damaged.append((header | {"network": header["network"] | change}, arrays))
    for parts in damaged:
        write_archive(path, *parts)
        with pytest.raises(LexitreeError, match=r"m\.npz"):
            load_model(path)


def test_the_shipped_network_serves_only_its_own_senones(default_model):
    assert (
        network_for(default_model, small=True).shape.delay * 0.04 + 0.03 <= 0.3 and SMALL_NETWORK.stat().st_size < 6e6
    )
    assert network_for(default_model).is_transformer
    assert sum(path.stat().st_size for path in SHIPPED_NETWORK.parent.glob("*.npz")) < 16e6
    assert network_for(MODEL) is None
    shuffled = dataclasses.replace(default_model.phones, senones=default_model.phones.senones[::-1])
    assert network_for(dataclasses.replace(default_model, phones=shuffled)) is None
