"""Each kernel against a plain float64 implementation of its paper's formula."""

import itertools
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.decoder.streaming.inputs import features_of
from lexitree.models import compress, load_model, save_model
from lexitree.models.mixtures import Mixtures
from lexitree.models.scorer_choice import choose_scorer
from scipy.special import logsumexp
from support import TYINGS, log_densities, mix, plain_scores, random_features, random_model

SMALL = {
    "svq": {"codewords": 20},
    "scalar": {},
    "kernels": {"budget": 39 * 4},
    "select": {"share": 50},
    "csvq": {},
    "roughen": {"target": 4, "minimum": 2},
}


@pytest.mark.parametrize("top_n", [0, 1, 4, 6])
@pytest.mark.parametrize("subvectors", ["", "0-12/13-25/26-38", "0-4/5-20/21/22-30/31-38"])
@pytest.mark.parametrize("tying", TYINGS)
def test_baseline(tying, subvectors, top_n):
    model = random_model(tying, subvectors=subvectors)
    features = random_features(model)
    np.testing.assert_allclose(
        model.scorer(top_n).score(features), plain_scores(model.mixtures, features, top_n), atol=0.01
    )


def test_baseline_with_mixtures_of_different_sizes():
    model = random_model()
    weights = model.mixtures.weights * (np.arange(10) <= np.arange(45)[:, None, None] % 10)
    model = model.with_mixtures(Mixtures(model.tying, model.mixtures.means, model.mixtures.variances, weights))
    features = random_features(model)
    np.testing.assert_allclose(model.scorer().score(features), plain_scores(model.mixtures, features), atol=0.002)


@pytest.mark.parametrize("name", ["en-us", "rm1-continuous", "hub4wsj-semi", "wsj-semi-5state", "french-ptm"])
def test_baseline_on_real_models(name, sample, request):
    model = load_model(name if name == "en-us" else request.getfixturevalue("data") / "models" / name)
    features = next(features_of(sample, model.frontend)).values[::70]
    np.testing.assert_allclose(model.scorer().score(features), plain_scores(model.mixtures, features), atol=0.005)


def plain_integer_scores(mixtures, features):
    """The exact sum over the Gaussians that the integer scorer keeps: the top four of each four's best."""
    total = 0
    for number, stream in enumerate(mixtures.tying.streams):
        densities = log_densities(features[:, stream], mixtures.means[:, :, stream], mixtures.variances[:, :, stream])
        best = np.repeat(np.maximum.reduceat(densities, range(0, mixtures.size, 4), axis=2), 4, axis=2)
        total = total + mix(mixtures, number, np.where(densities == best[:, :, : mixtures.size], densities, -1e9), 4)
    return total


@pytest.mark.parametrize("size", [16, 23, 300])
@pytest.mark.parametrize("subvectors", ["", "0-12/13-25/26-38", "0-4/5-20/21/22-30/31-38"])
@pytest.mark.parametrize("tying", ["tied", "semi"])
def test_integer(tying, subvectors, size):
    model = random_model(tying, size=size, subvectors=subvectors, senones=150)
    scorer, features = choose_scorer(model, {})[1], random_features(model)
    assert scorer.row_type == np.int16
    scores = scorer.score(features)
    errors = scores - plain_integer_scores(model.mixtures, features)
    # Rounding can swap two Gaussians that nearly tie.
    assert np.percentile(np.abs(errors), 95) < 0.25 * len(model.tying.streams) + 0.2
    np.testing.assert_array_equal(np.vstack([scorer.score(piece) for piece in np.split(features, [1, 18])]), scores)


@pytest.mark.parametrize("name", ["en-us", "hub4wsj-semi", "wsj-semi-5state", "french-ptm"])
def test_integer_on_real_models(name, sample, request):
    model = load_model(name if name == "en-us" else request.getfixturevalue("data") / "models" / name)
    features = next(features_of(sample, model.frontend)).values[::20]
    expected = plain_integer_scores(model.mixtures, features)
    errors = choose_scorer(model, {"kind": "integer"})[1].score(features) - expected
    near_best = expected > expected.max(axis=1, keepdims=True) - 20
    assert np.percentile(np.abs(errors[near_best]), 90) < 0.25 * len(model.tying.streams)


@pytest.mark.parametrize("subvectors", ["", "0-12/13-25/26-38", "0/1-38"])
def test_integer_sums_never_overflow(subvectors):
    model = random_model("tied", size=17, subvectors=subvectors)
    means, variances = model.mixtures.means.copy(), model.mixtures.variances.copy()
    variances[:, :8], means[:, :2], means[:, 2:4] = 1e-4, 30, -30
    model = model.with_mixtures(Mixtures(model.tying, means, variances, model.mixtures.weights))
    scorer = choose_scorer(model, {})[1]
    far = np.sign(random_features(model, 200)) * 1e6
    assert scorer.score(far).max() < scorer.score(random_features(model)).min()


def test_roughened_weights_score_alike_in_integers():
    model = compress(random_model("semi", size=40), "roughen", target=6, minimum=6)
    features, scorer = random_features(model), choose_scorer(model, {})[1]
    assert scorer.row_type == np.int16
    assert np.percentile(np.abs(scorer.score(features) - plain_integer_scores(model.mixtures, features)), 95) < 0.95


@pytest.mark.parametrize(("tying", "table"), [("continuous", {"top_n": 2}), ("tied", {"top_n": 8})])
def test_integer_refuses_what_it_cannot_score(tying, table):
    model = random_model(tying, size=20)
    assert choose_scorer(model, table)[1].row_type == np.float32
    with pytest.raises(LexitreeError, match="top_n"):
        choose_scorer(model, table | {"kind": "integer"})


def lookup_densities(model, features, stream):
    """The sum over sub-vectors of the partial distance to each one's codeword."""
    given, total = model.parameters, 0
    for part in set(given["part_of"][model.tying.streams[stream]]):
        columns = given["part_of"] == part
        table = log_densities(
            features[:, columns], given["code_means"][:, columns], given["code_variances"][:, columns]
        )
        total = total + table[:, given["indices"][:, :, part]]
    return total


@pytest.mark.parametrize(
    ("method", "tying", "options"),
    [
        *[("svq", tying, {"codewords": 20}) for tying in TYINGS],
        ("svq", "continuous", {"codewords": 300, "partition": "7", "metric": "euclidean"}),
        ("svq", "continuous", {"codewords": 50, "partition": "0,20,38/1-19/21-37"}),
        *[("kernels", tying, {"budget": 39 * 5}) for tying in ("continuous", "tied")],
        *[("csvq", "continuous", {"variant": v, "partition": "4"}) for v in ("state", "phone", "all", "hierarchical")],
    ],
)
def test_lookup_scorers(method, tying, options):
    source = random_model(tying)
    model, features = compress(source, method, **options), random_features(source)
    expected = sum(mix(source.mixtures, stream, lookup_densities(model, features, stream)) for stream in range(3))
    errors = model.scorer().score(features) - expected
    # Tables are rounded to a sixteenth, and the add-log is made of straight lines.
    assert errors.std() < 0.3
    assert np.abs(errors).max() < 1.5


@pytest.mark.parametrize(
    ("tying", "options"),
    [
        *itertools.product(["continuous", "tied"], [{}, {"quantizer": "uniform", "levels": 32}, {"truncation": 3.2}]),
        ("continuous", {"mixture": "max", "truncation": 0}),
    ],
)
def test_scalar(tying, options):
    source = random_model(tying, size=20)
    model = compress(source, "scalar", rows=0, **options)
    features = random_features(source)
    mixtures = source.mixtures
    levels, dimensions = model.parameters["levels"], np.arange(39)
    codes = np.abs(features[:, :, None] - levels).argmin(axis=2)
    variances = mixtures.variances + (np.gradient(levels, axis=1)[dimensions, codes] ** 2 / 12)[:, None, None]
    squares = (levels[dimensions, codes][:, None, None] - mixtures.means) ** 2 / variances
    outside = squares > (options.get("truncation", 5) or np.inf) ** 2
    terms = np.where(outside, -np.inf, -0.5 * (squares + np.log(2 * np.pi * variances)))
    densities = [terms[..., stream].sum(axis=-1) for stream in source.tying.streams]
    expected = sum(mix(mixtures, n, d, top_n=options.get("mixture") == "max") for n, d in enumerate(densities))

    scorer = model.scorer()
    errors = (scorer.score(features) - expected)[np.isfinite(expected)]
    assert errors.size > 0.9 * expected.size
    assert np.percentile(np.abs(errors), 90) < 0.5
    assert scorer.statistics()["truncated_percent"] == pytest.approx(100 * np.isinf(densities).mean(), abs=0.01)


@pytest.mark.parametrize("top_n", [0, 4])
@pytest.mark.parametrize("floor", [1e-8, 1e-2])
@pytest.mark.parametrize("tying", ["tied", "semi"])
def test_roughen(tying, floor, top_n):
    source = random_model(tying, size=20)
    weights, features = source.mixtures.weights.astype(np.float64), random_features(source)
    perplexity = np.exp(-(weights * np.log(weights)).sum(axis=2))
    kept = np.maximum(np.rint(6 * perplexity / perplexity.mean()), 6).astype(int)
    pruned = np.where(weights >= np.take_along_axis(-np.sort(-weights), kept[:, :, None] - 1, 2), weights, floor)
    expected = Mixtures(
        source.tying, source.mixtures.means, source.mixtures.variances, pruned / pruned.sum(2, keepdims=True)
    )
    model = compress(source, "roughen", target=6, minimum=6, floor=floor)
    np.testing.assert_allclose(model.scorer(top_n).score(features), plain_scores(expected, features, top_n), atol=0.18)
    np.testing.assert_allclose(
        model.scorer(top_n).score(features), plain_scores(model.mixtures, features, top_n), atol=0.01
    )


def without_cost_bits(model):
    return model.with_parameters(model.scorer_kind, {k: v for k, v in model.parameters.items() if k != "cost_bits"})


def plain_selection(model, x, stream, exact):
    """One frame's densities, with `exact` ones only where selected, and how many likelihoods were computed."""
    given = {name.removeprefix(f"s{stream}."): array for name, array in model.parameters.items()}
    depth, budget, counts_children, shortlist = given["limits"]
    parents = [given[f"l{level}.parent"] for level in range(depth)] + [given["leaf_parent"]]
    group, reached, inherited, computed = parents[0], np.ones(len(parents[0]), bool), 0, 0
    for level, below in enumerate(parents[1:]):
        own = log_densities(x[None], given[f"l{level}.means"], given[f"l{level}.variances"])[0]
        computed, kept = computed + reached.sum(), np.zeros(len(own), bool)
        prices = np.bincount(below) if counts_children else np.ones(len(own))
        for members in (np.flatnonzero(reached & (group == g)) for g in set(group)):
            ranked = members[np.argsort(-(own + given[f"l{level}.bias"])[members])]
            kept[ranked[: max(1, np.sum(np.cumsum(prices[ranked]) <= budget))]] = True
        inherited = (np.where(reached, own, inherited) - given["penalty"])[below]
        group, reached = group[below], kept[below]
    for members in (np.flatnonzero(reached & (group == g)) for g in set(group) if shortlist):
        reached[members[np.argsort(-model.mixtures.shares(stream=stream).ravel()[members])][shortlist:]] = False
    return np.where(reached, exact, inherited), computed + reached.sum()


@pytest.mark.parametrize(
    ("tying", "options"),
    [
        *[(tying, {"variant": "state", "codewords": 4}) for tying in TYINGS],
        ("continuous", {"variant": "state", "codewords": 3, "second_level": 8, "shortlist": 3, "metric": "kl"}),
        *[("continuous", {"variant": variant, "share": 60}) for variant in ("classic", "contextual", "hierarchical")],
        ("tied", {"share": 60}),
    ],
)
def test_select(tying, options):
    source = random_model(tying, size=20)
    model = without_cost_bits(compress(source, "select", **options))
    features = random_features(source, 19)
    mixtures = source.mixtures
    expected = computed = 0
    for number, s in enumerate(source.tying.streams):
        exact = log_densities(features[:, s], mixtures.means[:, :, s], mixtures.variances[:, :, s])
        densities, counts = zip(
            *(plain_selection(model, x, number, e.ravel()) for x, e in zip(features[:, s], exact, strict=True)),
            strict=True,
        )
        expected = expected + mix(mixtures, number, np.reshape(densities, exact.shape))
        computed = computed + sum(counts) / exact.size
    scorer = model.scorer()
    # Near ties may fall either way.
    assert np.mean(np.abs(scorer.score(features) - expected) < 0.01) > 0.97
    assert scorer.statistics()["computed_percent"] == pytest.approx(100 * computed / 3, abs=0.3)
    if "share" in options:
        assert scorer.statistics()["computed_percent"] <= options["share"]


@pytest.mark.parametrize(("variant", "subvectors"), [("classic", ""), ("classic", "0-4/5-38"), ("hierarchical", "")])
def test_select_in_16_bits(variant, subvectors):
    source = random_model(size=20, subvectors=subvectors)
    weights = source.mixtures.weights * (np.arange(20) <= 5 + np.arange(45)[:, None, None] % 15)
    source = source.with_mixtures(Mixtures(source.tying, source.mixtures.means, source.mixtures.variances, weights))
    model, features = compress(source, "select", variant=variant, share=60), random_features(source, 70)
    scorer, in_floats = model.scorer(), without_cost_bits(model).scorer()
    assert scorer.row_type == np.int16
    # The add-log is made of straight lines, and near ties may fall either way.
    assert np.percentile(np.abs(scorer.score(features) - in_floats.score(features)), 90) < 0.35 * len(
        model.tying.streams
    )
    own = scorer.statistics()
    assert own["computed_percent"] == pytest.approx(in_floats.statistics()["computed_percent"], abs=1)
    assert own["computed_percent"] <= 60 < own["in_lanes_percent"]


def test_select_over_a_lookup_model():
    quantized = compress(random_model(size=20), "csvq", width=2.2)
    features, selected = random_features(quantized), compress(quantized, "select", share=50)
    expanded = without_cost_bits(compress(quantized.with_mixtures(quantized.mixtures), "select", share=50))
    scorer = selected.scorer()
    np.testing.assert_allclose(scorer.score(features), expanded.scorer().score(features), atol=0.3)
    assert 20 < scorer.statistics()["looked_up_percent"] < 50


@pytest.mark.parametrize("method", SMALL)
def test_models_are_seeded_saved_whole_and_blind_to_blocking(method, tmp_path):
    source = random_model("semi" if method == "roughen" else "continuous")
    for name in ("first.npz", "again.npz"):
        save_model(model := compress(source, method, **SMALL[method]), tmp_path / name)
    assert (tmp_path / "first.npz").read_bytes() == (tmp_path / "again.npz").read_bytes()
    features, scorer = random_features(source, 70), load_model(tmp_path / "first.npz").scorer()
    pieces = [scorer.score(piece) for piece in np.split(features, [1, 18, 51])]
    np.testing.assert_array_equal(np.vstack(pieces), model.scorer().score(features))
    assert np.isfinite(scorer.score(features * 1e5)).all()


@pytest.mark.parametrize(
    ("method", "tying", "options"),
    [("roughen", "continuous", {}), ("csvq", "tied", {}), ("select", "semi", {"variant": "contextual"})],
)
def test_a_method_refuses_a_tying_that_it_cannot_help(method, tying, options):
    with pytest.raises(LexitreeError, match=r"tied|continuous"):
        compress(random_model(tying), method, **options)


def test_vector_functions():
    from lexitree.common.kernels import simd, vector_math
    from lexitree.common.kernels.decorators import kernel

    @kernel
    def apply(values, logs, exponentials):
        for at in range(0, len(values), 16):
            simd.store(logs, at, vector_math.log(simd.load(values, at, 16)))
            simd.store(exponentials, at, vector_math.exp(simd.load(logs, at, 16)))

    values = np.geomspace(1e-20, 1e20, 4096).astype(np.float32)
    logs, exponentials = np.zeros((2, len(values)), np.float32)
    apply(values, logs, exponentials)
    np.testing.assert_allclose(logs, np.log(values), atol=3e-5)
    assert logsumexp(logs) == pytest.approx(np.log(exponentials.sum(dtype=float)), abs=1e-4)
    np.testing.assert_allclose(exponentials, np.exp(logs.astype(float)), rtol=2e-5)


@pytest.mark.skipif(os.environ.get("NUMBA_CPU_NAME") == "generic", reason="this is the generic run")
def test_kernels_on_a_generic_cpu(shell):
    folders = ("models/scorers", "models/compression", "decoder/search", "frontend/features", "frontend/voice")
    files = [Path(__file__).parents[2] / folder for folder in folders]
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *files]
    run = shell(command, env=os.environ | {"NUMBA_CPU_NAME": "generic"})
    assert run.code == 0, run.out
