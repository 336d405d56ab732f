import dataclasses
import itertools

import numpy as np
import pytest
from lexitree.common.errors import ConfigError, log
from lexitree.models import compress
from lexitree.models.compression import clustering, merging, subvectors
from lexitree.models.compression.merging import Gaussians
from lexitree.models.compression.scalar import lloyd_max
from scipy.optimize import minimize
from scipy.stats import norm
from support import random_model


def random_gaussians(count, dimensions=3, seed=0):
    random = np.random.default_rng(seed)
    shape = (count, dimensions)
    return Gaussians(random.normal(0, 2, shape), random.uniform(0.3, 3, shape), random.dirichlet(np.ones(count)))


def merged(first, second):
    (m1, v1, n1), (m2, v2, n2) = first, second
    n = n1 + n2
    return (n1 * m1 + n2 * m2) / n, (n1 * v1 + n2 * v2) / n + n1 * n2 / n**2 * (m1 - m2) ** 2, n


def merge_distance(metric, first, second):
    (m1, v1, n1), (m2, v2, n2), (_, v3, n3) = first, second, merged(first, second)
    if metric == "likelihood":
        return 0.5 * np.sum(n3 * np.log(v3) - n1 * np.log(v1) - n2 * np.log(v2))
    return 0.5 * np.sum(n1 * v1 / v2 + n2 * v2 / v1 + (m1 - m2) ** 2 * (n1 / v1 + n2 / v2) - n3)


@pytest.mark.parametrize("metric", ["likelihood", "kl"])
def test_shorten_merges_as_the_paper_does(metric):
    source = random_model("tied", size=19)
    mixtures, short = source.mixtures, compress(source, "shorten", gaussians=4, metric=metric).mixtures
    assert short.tying.is_continuous
    for senone, stream in [(0, 0), (17, 1), (44, 2)]:
        at = (source.tying.codebook_of[senone], slice(None), source.tying.streams[stream])
        left = list(
            zip(mixtures.means[at], mixtures.variances[at], mixtures.weights[senone, stream].astype(float), strict=True)
        )
        while len(left) > 4:
            a, b = min(
                itertools.combinations(range(len(left)), 2),
                key=lambda p: merge_distance(metric, left[p[0]], left[p[1]]),
            )
            left[a] = merged(left[a], left.pop(b))
        means, variances, weights = zip(*sorted(left, key=lambda gaussian: -gaussian[2]), strict=True)
        np.testing.assert_allclose(short.means[senone, :, at[2]], means, atol=1e-4)
        np.testing.assert_allclose(short.variances[senone, :, at[2]], variances, rtol=1e-4)
        np.testing.assert_allclose(short.weights[senone, stream], weights, rtol=1e-4)


@pytest.mark.parametrize("cut", ["weight", "distance"])
def test_variable_cuts_follow_occupancy_and_meet_the_mean(cut):
    source = dataclasses.replace(random_model(size=20), occupancy=np.where(np.arange(45) < 20, 1000.0, 200.0))
    sizes = (compress(source, "shorten", cut=cut, gaussians=5).mixtures.weights > 0).sum(axis=2)
    assert sizes.mean() == pytest.approx(5, abs=0.2)
    assert sizes[:20].mean() > sizes[20:].mean() + 2


def test_thresholds_bound_weights_and_distances():
    source = random_model(size=20)
    weights = compress(source, "shorten", cut="weight", threshold=0.1).mixtures.weights
    assert 0.1 <= weights[weights > 0].min() < 0.11
    gaussians = Gaussians(*(a[None] for a in random_gaussians(12)))
    trees = merging.merge_trees(gaussians, "likelihood")
    assert [merging.fixed_cut(trees, count).max() + 1 for count in (1, 5, 12)] == [1, 5, 12]
    assert compress(source, "shorten", cut="distance", threshold=1e6).mixtures.size == 1


def distances(metric, gaussians, means, variances):
    m, v = gaussians.means[:, None], gaussians.variances[:, None]
    if metric == "euclidean":
        return ((m - means) ** 2 + (v - variances) ** 2).sum(axis=2)
    forward = 0.5 * ((v + (m - means) ** 2) / variances + np.log(variances / v) - 1).sum(axis=2)
    backward = 0.5 * ((variances + (m - means) ** 2) / v + np.log(v / variances) - 1).sum(axis=2)
    return forward + backward * (metric == "symmetric")


@pytest.mark.parametrize("metric", ["euclidean", "kl", "symmetric"])
def test_nearest_codewords_and_optimal_centroids(metric):
    gaussians, codebook = random_gaussians(300), random_gaussians(45, seed=1)[:2]
    np.testing.assert_array_equal(
        clustering.nearest(gaussians, codebook, metric), distances(metric, gaussians, *codebook).argmin(1)
    )

    def total(parameters):
        return gaussians.counts @ distances(metric, gaussians, parameters[None, :3], np.exp(parameters[None, 3:]))[:, 0]

    means, variances = clustering.centroids(gaussians, np.zeros(300, int), (np.zeros((1, 3)), np.ones((1, 3))), metric)
    assert total(np.append(means, np.log(variances))) == pytest.approx(minimize(total, np.zeros(6)).fun, rel=1e-6)


def test_greedy_allocation_beats_uniform_and_stops_at_a_threshold():
    source = random_model()
    scaled = source.mixtures.means * np.geomspace(0.1, 5, 39, dtype=np.float32)
    source = source.with_mixtures(dataclasses.replace(source.mixtures, means=scaled))
    greedy, uniform = (
        compress(source, "kernels", budget=39 * 6, allocation=a).parameters for a in ("greedy", "uniform")
    )
    assert greedy["code_counts"].sum() == 39 * 6
    assert set(uniform["code_counts"]) == {6}
    assert greedy["indices"].dtype == np.uint8
    assert greedy["distortions"].sum() < 0.8 * uniform["distortions"].sum()
    assert 18 < compress(source, "kernels", distortion=20).parameters["distortions"].sum() < 20.5


def test_lloyd_max_finds_the_known_levels_of_a_normal_distribution():
    levels = lloyd_max(norm.ppf(np.linspace(0, 1, 100_002)[1:-1]), 4)
    np.testing.assert_allclose(levels, [-1.510, -0.453, 0.453, 1.510], atol=0.01)


def test_partitions():
    def sizes(name, streams=""):
        return [len(columns) for _, columns in subvectors.partition(random_model(subvectors=streams), name, 3)]

    assert [sizes(name) for name in "1347"] == [[39], [13] * 3, [12, 12, 12, 3], [6] * 6 + [3]]
    assert sizes("4", "0-12/13-25/26-38") == [12, 1] * 3
    for bad in ("0-10", "0-20/20-38", "five"):
        with pytest.raises(ConfigError):
            sizes(bad)


def test_csvq_by_state_keeps_to_the_state_and_leaves_ci_gaussians_alone():
    source = random_model()
    model = compress(source, "csvq", variant="state", partition="3")
    phone, state = source.phones.senone_owners(45)
    assert np.all(model.parameters["indices"] // 10 == (phone * 3 + state)[:, None, None])
    np.testing.assert_array_equal(model.mixtures.means[:15], source.mixtures.means[:15])


def test_fixed_top_k():
    weights = compress(random_model("semi", size=20), "roughen", target=5, fixed=True).mixtures.weights
    assert np.all((weights > 1e-6).sum(axis=2) == 5)


def test_a_grown_codebook_fits_better_than_one_drawn_at_random():
    gaussians, random = random_gaussians(3000, 2), np.random.default_rng(0)
    grown, drawn = (
        gaussians.counts @ distances("kl", gaussians, *codebook).min(axis=1)
        for codebook, _ in (
            clustering.grown_codebook(gaussians, 100, 3, random),
            clustering.k_means(gaussians, 100, "kl", 3, random),
        )
    )
    assert grown < 0.95 * drawn


def test_csvq_keeps_only_context_independent_gaussians():
    source = random_model()
    model = compress(source, "csvq", codewords=20)
    assert model.parameters["code_counts"].max() <= 20
    assert np.isin(model.mixtures.means, source.mixtures.means[:15]).all()


@pytest.mark.parametrize(
    ("tying", "method", "options", "warns"),
    [
        ("tied", "shorten", {"gaussians": 2}, True),
        ("tied", "kernels", {"budget": 39}, True),
        ("semi", "scalar", {"quantizer": "uniform"}, True),
        ("tied", "select", {"share": 60}, True),
        ("continuous", "scalar", {"rows": 0, "quantizer": "uniform"}, True),
        ("continuous", "select", {"variant": "state"}, True),
        ("continuous", "csvq", {"select": True, "partition": "3"}, True),
        ("continuous", "shorten", {"gaussians": 2}, False),
        ("continuous", "select", {}, False),
        ("tied", "svq", {"codewords": 4}, False),
    ],
)
def test_a_method_that_cannot_help_says_so(tying, method, options, warns, monkeypatch):
    said = []
    monkeypatch.setattr(log, "warning", lambda *words: said.append(words))
    compress(random_model(tying), method, **options)
    assert len(said) == warns
