"""The 8-bit products and the float layers, against plain numpy."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.common.kernels import tiles
from lexitree.models.network import layers, products
from lexitree.models.network.products import ADD, GELU, STORE
from scipy.special import ndtr


def floats(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def product(values, weights, outputs, action=STORE, start=0.0):
    """Also checks that nothing is written past the output."""
    rows = products.make_rows(len(values) + 1, values.shape[1])
    rows.codes[:] = 255
    out = np.full((len(values) + 1, outputs), start, np.float32)
    products.quantise(values, rows)
    products.multiply(rows, weights, out[:-1], action)
    assert (out[-1] == start).all()
    return out[:-1], rows


def restored(rows, count, width):
    codes = rows.codes.view(np.int8 if tiles.LOWEST_BYTE else np.uint8)[:count, :width]
    return codes * rows.scales[:count, None].astype(float) + rows.offsets[:count, None]


@given(st.integers(0, 20), st.integers(1, 200), st.integers(1, 150), st.sampled_from([STORE, ADD, GELU]))
def test_products_of_any_shape_are_exact_for_the_rounded_factors(count, inputs, outputs, action):
    values, matrix, biases = floats(1, count, inputs), floats(2, outputs, inputs) / inputs**0.5, floats(3, outputs)
    found, rows = product(values, products.pack(matrix, biases), outputs, action, start=2.0)
    codes, scales = products.quantise_weights(matrix)
    rounded = restored(rows, count, inputs)
    assert (np.abs(rounded - values) <= 0.501 * rows.scales[:count, None]).all()
    wanted = rounded @ (codes * scales[:, None]).T + biases
    wanted = {STORE: wanted, ADD: wanted + 2, GELU: wanted * ndtr(wanted)}[action]
    np.testing.assert_allclose(found, wanted, atol=2e-4)


@pytest.mark.parametrize(("count", "inputs", "outputs"), [(2, 256, 768), (64, 160, 5184), (300, 3072, 70)])
def test_products_are_close_to_floats_whatever_the_size_of_a_row(count, inputs, outputs):
    values = floats(1, count, inputs) * np.logspace(-6, 6, count, dtype=np.float32)[:, None]
    matrix = floats(2, outputs, inputs)
    wanted = values @ matrix.T
    error = product(values, products.pack(matrix), outputs)[0] - wanted
    assert (error.std(axis=1) < 0.02 * wanted.std(axis=1)).all()


def test_extreme_values_do_not_saturate():
    codes = np.repeat(np.array([[127], [-128], [64], [-64], [0]], np.int8), 64, axis=1)
    values = np.array([[1] * 64, [-1] * 64, [0] * 64, [1e-38] * 64], np.float32)
    found, _ = product(values, products.pack_quantised(codes, np.ones(5)), 5)
    np.testing.assert_allclose(found, values @ codes.T, rtol=0.01, atol=1e-6)


def test_stored_codes_are_packed_without_loss():
    codes, scales = products.quantise_weights(floats(1, 16, 64))
    weights = products.pack_quantised(codes, scales)
    assert np.array_equal(weights.codes.reshape(4, 16, 16, 4)[0].transpose(1, 0, 2).reshape(16, 64), codes)
    assert np.array_equal(weights.scales[:16], scales)


def test_a_row_does_not_depend_on_its_neighbours():
    values, weights = floats(1, 23, 100), products.pack(floats(2, 90, 100), floats(3, 90))
    together = product(values, weights, 90, GELU)[0]
    for size in range(1, 8):
        apart = [product(values[first : first + size], weights, 90, GELU)[0] for first in range(0, 23, size)]
        assert np.array_equal(np.concatenate(apart), together)


def test_gelu_over_its_whole_range():
    inputs = np.concatenate([np.linspace(-8, 8, 2001), [-1e6, 1e6]]).astype(np.float32)
    found, _ = product(floats(1, 1, 1), products.pack(np.zeros((len(inputs), 1)), inputs), len(inputs), GELU)
    np.testing.assert_allclose(found[0], inputs * ndtr(inputs), atol=1e-4)


@given(st.integers(1, 100))
def test_the_layer_norm(width):
    values, gains, biases = floats(1, 3, width) * 3 + 5, floats(2, width), floats(3, width)
    wanted = (values - values.mean(1, keepdims=True)) / np.sqrt(values.var(1, keepdims=True) + 1e-5) * gains + biases
    layers.layer_norm(values, gains, biases, 1e-5, values)
    np.testing.assert_allclose(values, wanted, atol=1e-4)


def test_shapes_that_do_not_match_are_refused():
    rows, weights = products.make_rows(2, 64), products.pack(floats(1, 8, 64))
    for shape in ((3, 64), (2, 65)):
        with pytest.raises(ValueError, match="do not fit"):
            products.quantise(floats(1, *shape), rows)
    for matrix, shape in ((weights, (3, 8)), (weights, (2, 65)), (products.pack(floats(1, 8, 65)), (2, 8))):
        with pytest.raises(ValueError, match="do not match"):
            products.multiply(rows, matrix, floats(1, *shape), STORE)


@pytest.mark.parametrize(
    ("path", "cpu", "features"),
    [
        ("portable", "generic", ""),
        ("avx2", "haswell", "+avx2,+fma"),
        ("avx-vnni", "haswell", "+avx2,+fma,+avxvnni"),
        ("avx512", "skylake-avx512", "+avx512bw"),
    ],
)
def test_other_instruction_sets(shell, path, cpu, features):
    from llvmlite.binding import get_host_cpu_features

    if not set(filter(None, features.split(","))) <= set(get_host_cpu_features().flatten().split(",")):
        pytest.skip(f"this CPU cannot run {path}")
    script = (
        "import test_layers as t; print(t.tiles.PATH_NAME); t.test_extreme_values_do_not_saturate();"
        "t.test_products_of_any_shape_are_exact_for_the_rounded_factors.hypothesis.inner_test(13, 77, 90, t.GELU);"
        "t.test_a_row_does_not_depend_on_its_neighbours()"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    run = shell([sys.executable, "-c", script], env=environment, cwd=Path(__file__).parent)
    assert (run.code, run.out.strip()) == (0, path), run.err
