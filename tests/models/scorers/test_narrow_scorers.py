"""The scorers of continuous models in 8 and 16 bits."""

import dataclasses

import numpy as np
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.decoder.streaming.inputs import features_of
from lexitree.models import compress, load_model
from lexitree.models.scorer_choice import choose_scorer
from lexitree.models.scorers import byte_lookup
from support import mix, plain_scores, random_features, random_model

# For each stream, from the rounding and from the add-log, which is made of straight lines.
ERROR = 0.3


def in_integers(model):
    return choose_scorer(model, {"kind": "integer"})[1]


def with_uneven_mixtures(model):
    weights = model.mixtures.weights * (np.arange(model.mixtures.size) <= np.arange(45)[:, None, None] % 10)
    return model.with_mixtures(dataclasses.replace(model.mixtures, weights=weights))


@pytest.mark.parametrize("subvectors", ["", "0-12/13-25/26-38", "0-4/5-20/21/22-30/31-38"])
def test_integer(subvectors):
    model = with_uneven_mixtures(random_model(subvectors=subvectors))
    features, scorer = random_features(model), in_integers(model)
    scores = scorer.score(features)
    assert scorer.row_type == np.int16
    assert np.percentile(np.abs(scores - plain_scores(model.mixtures, features)), 95) < ERROR * len(model.tying.streams)
    np.testing.assert_array_equal(np.vstack([scorer.score(piece) for piece in np.split(features, [1, 18])]), scores)


def test_integer_on_a_real_model(data, sample):
    model = load_model(data / "models/rm1-continuous")
    features = next(features_of(sample, model.frontend)).values[::20]
    expected = plain_scores(model.mixtures, features)
    near_best = expected > expected.max(axis=1, keepdims=True) - 20
    assert np.percentile(np.abs(in_integers(model).score(features) - expected)[near_best], 95) < 0.3


@pytest.mark.parametrize("subvectors", ["", "0/1-38"])
def test_integer_sums_never_overflow(subvectors):
    model = random_model(size=17, subvectors=subvectors)
    means, variances = model.mixtures.means.copy(), model.mixtures.variances.copy()
    variances[:, :8], means[:2, :2], means[:2, 2:4] = 1e-4, 30, -30
    model = model.with_mixtures(dataclasses.replace(model.mixtures, means=means, variances=variances))
    scorer, far = in_integers(model), np.sign(random_features(model, 200)) * 1e6
    assert scorer.score(far).max() < scorer.score(random_features(model)).min()


# One run and several; a spare place in a run; and tables of every size of shuffle.
@pytest.mark.parametrize(
    ("subvectors", "options"),
    [("0-12/13-25/26-38", {}), ("0-18/19-38", {"width": 1.5, "codewords": 40}), ("", {"width": 1.8})],
)
def test_shuffles_and_loads_give_the_same_scores(subvectors, options, monkeypatch):
    model = compress(with_uneven_mixtures(random_model(size=14, subvectors=subvectors)), "svq", iterations=2, **options)
    features, scores = random_features(model), []
    for has_shuffles in (True, False):
        monkeypatch.setattr(byte_lookup, "HAS_WIDE_SHUFFLES", has_shuffles)
        scores.append(model.scorer().score(features))
    np.testing.assert_array_equal(*scores)
    # Further from the best, a byte may be full.
    expected = plain_scores(model.mixtures, features)
    near_best = expected > expected.max(axis=1, keepdims=True) - 15
    assert np.percentile(np.abs(scores[0] - expected)[near_best], 95) < 3 * ERROR
    assert np.all(scores[0][~near_best] > expected[~near_best] - 2)


@pytest.mark.parametrize("options", [{}, {"levels": 8, "truncation": 2.5}, {"levels": 100, "mixture": "max"}])
def test_scalar_with_shared_rows(options):
    model = compress(random_model(), "scalar", rows=20, **options)
    features, mixtures = random_features(model, 1), model.mixtures
    levels, dimensions = model.parameters["levels"], np.arange(39)
    codes = np.abs(features[:, :, None] - levels).argmin(axis=2)
    variances = mixtures.variances + (np.gradient(levels, axis=1)[dimensions, codes] ** 2 / 12)[:, None, None]
    squares = (levels[dimensions, codes][:, None, None] - mixtures.means) ** 2 / variances
    terms, streams = -0.5 * (squares + np.log(2 * np.pi * variances)), model.tying.streams
    top_n = options.get("mixture") == "max"
    expected = sum(mix(mixtures, n, terms[..., stream].sum(axis=-1), top_n) for n, stream in enumerate(streams))

    scorer = model.scorer()
    assert np.percentile(np.abs(scorer.score(features) - expected), 95) < 3 * ERROR
    outside = [(squares[..., stream] > options.get("truncation", 5) ** 2).any(axis=-1) for stream in streams]
    assert scorer.statistics()["truncated_percent"] == pytest.approx(100 * np.mean(outside), abs=0.01)


@pytest.mark.parametrize(
    ("tying", "method", "options", "bits"),
    [
        ("continuous", "svq", {"codewords": 4}, 16),
        ("tied", "scalar", {}, 8),
        ("continuous", "select", {"variant": "state"}, 16),
    ],
)
def test_cost_bits_that_do_not_fit_the_model_are_refused(tying, method, options, bits):
    model = compress(random_model(tying), method, **options)
    with pytest.raises(LexitreeError):
        model.with_parameters(method, {**model.parameters, "cost_bits": np.array([bits])}).scorer()
