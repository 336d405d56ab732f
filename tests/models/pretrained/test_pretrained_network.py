"""The pretrained network's arithmetic, against `transformers` and plain numpy."""

import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.models.network import products
from lexitree.models.pretrained import attention, load_pretrained, rounding
from lexitree.models.pretrained.parts import MAX_FRAMES
from scipy.special import softmax
from tiny_models import LABELS, assert_close, change_json, oracle, random_network, save, sound

LARGE = {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True}
VARIANTS = {
    "base": {},
    "large": LARGE,
    "group norm with biases": {"conv_bias": True, "do_stable_layer_norm": True, "layer_norm_eps": 0.1},
    "odd taps, wide head": {"num_conv_pos_embeddings": 5, "num_attention_heads": 1, "hidden_size": 84},
    "gaps between windows": {"conv_kernel": [4, 2, 1, 3], "conv_stride": [5, 3, 2, 1]},
    "hubert": {"family": "Hubert", "feat_proj_layer_norm": False},
    "hubert large": {"family": "Hubert", **LARGE},
}


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    network = random_network()
    return network, load_pretrained(save(network, tmp_path_factory.mktemp("base")))


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_family_matches_transformers(variant, tmp_path):
    network = random_network(**VARIANTS[variant])
    model = load_pretrained(save(network, tmp_path))
    for count in (20001, 3000):
        assert_close(model.log_probabilities(sound(count)), oracle(network, sound(count)))


def test_a_model_describes_itself(base):
    network, model = base
    assert (model.sample_rate, model.stride, model.labels) == (16000, 40, tuple(LABELS))
    assert (model.blank, model.separator) == (8, 1)
    assert model.model_bytes > network.num_parameters()
    with pytest.raises(AttributeError):
        model.blank = 0


def test_short_windows_and_silence(base):
    network, model = base
    for count in (0, 1, 59):
        assert model.log_probabilities(sound(count)).shape == (0, len(LABELS))
    for samples in (sound(60), sound(99), sound(100), sound(700), np.zeros(2000, np.float32)):
        assert_close(model.log_probabilities(samples), oracle(network, samples))


def test_the_longest_window_and_bad_ones(base):
    network, model = base
    longest = sound(20 + 40 * MAX_FRAMES)
    assert_close(model.log_probabilities(longest), oracle(network, longest))
    for samples, cause in (
        (sound(len(longest) + 40), "at most"),
        (np.zeros((2, 99)), "one channel"),
        ([np.nan] * 99, "NaN"),
    ):
        with pytest.raises(LexitreeError, match=cause):
            model.log_probabilities(samples)


def test_samples_are_left_as_they_are_if_the_preprocessor_says_so(tmp_path):
    network = random_network(**LARGE)
    change_json(save(network, tmp_path) / "preprocessor_config.json", do_normalize=False, sampling_rate=8000)
    model = load_pretrained(tmp_path)
    assert model.sample_rate == 8000
    assert_close(model.log_probabilities(sound(4000)), oracle(network, sound(4000), normalise=False))


def test_results_depend_on_no_other_window_thread_or_process(base):
    _, model = base
    windows = [sound(count, seed=count) for count in (9000, 300, 20000, 61, 5000, 12345)] * 4
    wanted = [load_pretrained(model.name).log_probabilities(window) for window in windows]
    with ThreadPoolExecutor(8) as pool:
        assert all(map(np.array_equal, pool.map(model.log_probabilities, windows), wanted))
    assert np.array_equal(windows[0], sound(9000, seed=9000))
    assert len(pickle.dumps(model)) < 1000
    assert np.array_equal(pickle.loads(pickle.dumps(model)).log_probabilities(windows[0]), wanted[0])


def check_attention(frames, size, sharpness):
    inputs = np.random.default_rng(frames).standard_normal((frames, 3 * size), np.float32)
    queries, keys, values = np.split(inputs, 3, axis=1)
    queries *= sharpness / size**0.5
    values += 3
    out = np.full((frames, size + 2), 7, np.float32)
    attention.attend(inputs, attention.make_scratch(size), out, 1)
    np.testing.assert_allclose(out[:, 1:-1], softmax(queries @ keys.T, axis=1) @ values, atol=0.03)
    assert (out[:, [0, -1]] == 7).all()


@pytest.mark.parametrize("sharpness", [0, 1, 10])
@pytest.mark.parametrize(("frames", "size"), [(1, 16), (17, 80), (64, 64), (1501, 64)])
def test_attention(frames, size, sharpness):
    check_attention(frames, size, sharpness)


def test_attention_on_a_cpu_without_integer_dot_products(shell):
    script = "from test_pretrained_network import check_attention; check_attention(101, 80, 3)"
    run = shell(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, cwd=Path(__file__).parent
    )
    assert run.code == 0, run.err


def test_rounding_with_feedback_beats_plain_rounding_on_correlated_inputs():
    random = np.random.default_rng(0)
    inputs, matrix = (
        random.standard_normal((500, 10)) @ random.standard_normal((10, 131)),
        random.standard_normal((20, 131)),
    )
    fed_back = rounding.round_with_feedback(matrix.astype(np.float32), inputs.T @ inputs, 0.01)
    errors = [
        ((codes * scales[:, None] - matrix) @ inputs.T).std()
        for codes, scales in (fed_back, products.quantise_weights(matrix))
    ]
    assert errors[0] < errors[1] / 2
    # Packing found no pair that would saturate, and so rounded nothing again.
    assert np.array_equal(products.pack_quantised(*fed_back).scales[:20], fed_back[1])
