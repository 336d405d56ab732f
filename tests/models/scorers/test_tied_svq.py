"""Sub-vector quantization of tied mixtures: the integer kernel, the weight levels, and what they gain."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.models import compress, load_model, save_model
from lexitree.models.compression import tied_svq
from lexitree.models.scorer_choice import choose_scorer
from support import log_densities, plain_scores, random_features, random_model

STORED = Path(__file__).parents[2] / "stored"


def add_costs(first, second):
    return np.minimum(np.minimum(first, second), np.maximum((first + second + 1) // 2 - 6, 0))


def plain_steps(model, features):
    """The scores in eighths, with the kernel's rounding: table entries in 64ths, and their sums in 16ths."""
    given, tying, total, ceiling = model.parameters, model.tying, 0, 0
    size, senones = given["indices"].shape[1], np.arange(tying.senones)[:, None]
    for number, stream in enumerate(tying.streams):
        costs = 0
        for part in set(given["part_of"][stream]):
            own = np.s_[: given["code_counts"][part], given["part_of"] == part]
            means, variances = given["code_means"][own], given["code_variances"][own]
            peak = log_densities(means, means, variances).max()
            table = np.rint(64 * (peak - log_densities(features[:, own[1]], means, variances))).astype(int)
            costs, ceiling = costs + table[:, given["indices"][:, :, part]], ceiling + peak
        keys = np.minimum.reduceat(costs // 4 * size + np.arange(size), range(0, size, 4), axis=2)
        sixteenths, gaussians = np.divmod(np.sort(keys)[:, tying.codebook_of, :4], size)
        steps = (sixteenths + 1) // 2
        weights = np.rint(given["weight_costs"][senones, number, gaussians] / 2).astype(int)
        one, two, three, four = np.moveaxis(np.minimum(steps - steps[..., :1] + weights, 255), 2, 0)
        total = total + steps[..., 0] + add_costs(add_costs(one, two), add_costs(three, four))
    return round(8 * ceiling) - total


# The streams of the second have different numbers of parts. All have at most 13, and so share one compiled kernel.
@pytest.mark.parametrize("subvectors", ["0-12/13-25/26-38", "0-12/13/14-26"])
@pytest.mark.parametrize(("tying", "size"), [("tied", 16), ("tied", 23), ("semi", 300)])
def test_the_kernel_scores_the_expanded_model(tying, size, subvectors, tmp_path):
    source = random_model(tying, size=size, subvectors=subvectors, senones=150)
    save_model(compress(source, "svq", codewords=32, iterations=2), tmp_path / "m.npz")
    model, scorer = choose_scorer(load_model(tmp_path / "m.npz"), {})
    features = random_features(source, 70)
    scores = scorer.score(features)
    # A table entry that lies halfway between two steps may round either way.
    assert np.mean(8 * scores == plain_steps(model, features)) > 0.98
    np.testing.assert_array_equal(np.vstack([scorer.score(part) for part in np.split(features, [1, 18, 51])]), scores)
    assert scorer.score(np.sign(features) * 1e6).max() < scores.min()


@pytest.mark.parametrize(
    ("options", "table"), [({"weight_levels": 0}, {}), ({"codewords": 300}, {}), ({}, {"top_n": 0}), ({}, {"top_n": 8})]
)
def test_what_the_integer_kernel_cannot_take_is_mixed_exactly(options, table):
    source = random_model("tied", size=70)
    model, scorer = choose_scorer(compress(source, "svq", **{"codewords": 32, "iterations": 2} | options), table)
    features = random_features(source)
    errors = scorer.score(features) - plain_scores(model.mixtures, features, table.get("top_n", 4))
    assert scorer.row_type == np.float32 and np.percentile(np.abs(errors), 90) < 0.3
    assert (len(np.unique(model.mixtures.weights)) > 16) == bool(options)


def test_weight_levels_have_the_least_error_possible():
    costs, counts = np.array([3, 10, 14, 40, 47, 90, 130, 200]), np.zeros(256)
    counts[costs] = np.random.default_rng(0).integers(100, 1000, len(costs))
    mass = counts[costs] * np.exp(-tied_svq._EMPHASIS * costs / 16)

    def error(cuts):
        runs = zip(np.split(costs, cuts), np.split(mass, cuts), strict=True)
        return sum(own @ (run - np.average(run, weights=own)) ** 2 for run, own in runs)

    runs = np.split(costs, min(itertools.combinations(range(1, len(costs)), 3), key=error))
    expected = [round(np.average(run, weights=counts[run])) for run in runs for _ in run]
    level_of = tied_svq._nearest_levels(counts, 4)
    assert level_of[costs].tolist() == expected and len(set(level_of)) == 4


def test_more_weight_values_than_half_a_byte_holds_are_refused():
    model = compress(random_model("tied", size=20), "svq", codewords=32, iterations=1, weight_levels=0)
    with pytest.raises(LexitreeError, match="more than 16 values"):
        choose_scorer(model.with_parameters("svq", {**model.parameters, "weight_levels": np.arange(16)}), {})


def test_a_released_model_is_scored_as_it_was():
    """The first release wrote both files. Its model is one that the integer kernel could take."""
    with np.load(STORED / "v1-tied-svq-scores.npz") as stored:
        scorer = choose_scorer(load_model(STORED / "v1-tied-svq.npz"), {})[1]
        np.testing.assert_allclose(scorer.score(stored["features"]), stored["scores"], atol=0.07)


def test_the_default_model_shrinks_by_half(default_model):
    plain, small = (choose_scorer(m, {})[1] for m in (default_model, compress(default_model, "svq", iterations=1)))
    assert small.model_bytes + small.scratch_bytes <= 0.5 * (plain.model_bytes + plain.scratch_bytes)
