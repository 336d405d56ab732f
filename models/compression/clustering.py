"""k-means over diagonal Gaussians.

Each distance is written as a dot product of terms of the Gaussian with terms of the codeword, so one
kernel finds the nearest codeword under all of them.
"""

from typing import TypeAlias

import numpy as np

from ...common.arrays import Array, aligned_copy, frozen
from ...common.kernels import simd
from ...common.kernels.decorators import kernel
from ..mixtures import VARIANCE_FLOOR
from ..model import AcousticModel
from .merging import Gaussians

Codebook: TypeAlias = tuple[Array, Array]  # means and variances, [codewords, dimensions]
# Codewords compared at a time.
_SPAN = 32
_CENTROID_ROUNDS = 4
# `grown_codebook`: Gaussians drawn for each codeword, its growth at each step, and its last rounds, on all.
_DRAWS, _GROWTH, _LAST_ROUNDS = 150, 0.5, 2
# In more dimensions, splitting only chips outliers off one huge cluster.
_MOST_GROWN_DIMENSIONS = 3


def stream_gaussians(model: AcousticModel, stream: int, dimensions: Array | slice) -> Gaussians:
    """All Gaussians of one stream in a row, cut to some of its `dimensions`. Counts say how much each is used."""
    mixtures = model.mixtures
    # A senone that training hardly saw must still be recognisable.
    occupancy = None if model.occupancy is None else model.occupancy + model.occupancy.mean()
    counts = mixtures.shares(occupancy, stream).ravel()
    means, variances = (
        a[:, :, dimensions].reshape(len(counts), -1).astype(np.float64) for a in (mixtures.means, mixtures.variances)
    )
    return Gaussians(means, variances, counts / counts.sum())


def nearest(gaussians: Gaussians, codebook: Codebook, metric: str) -> Array:
    """`metric` is `euclidean` on means and variances, `kl` from the Gaussian to the codeword, or `symmetric`."""
    # Centring keeps the float32 products from cancelling.
    centre = codebook[0].mean(axis=0)
    mean = gaussians.means - centre
    variance = gaussians.variances
    code_mean = codebook[0] - centre
    code_variance = codebook[1]
    if metric == "euclidean":
        terms, code_terms = [mean, variance], [-2 * code_mean, -2 * code_variance]
        constant = code_mean**2 + code_variance**2
    else:
        terms, code_terms = [variance + mean**2, mean], [1 / code_variance, -2 * code_mean / code_variance]
        constant = code_mean**2 / code_variance
        if metric == "kl":
            constant += np.log(code_variance)
        else:
            terms += [1 / variance, mean / variance]
            code_terms += [code_variance + code_mean**2, -2 * code_mean]
    padding = (0, -len(code_mean) % _SPAN)
    table = np.pad(np.hstack([constant.sum(axis=1, keepdims=True), *code_terms]).T, ((0, 0), padding), "edge")
    labels = np.zeros(len(mean), np.int64)
    _least_products(
        frozen(np.hstack(terms), np.float32), aligned_copy(table, np.float32), frozen(np.arange(_SPAN), "i4"), labels
    )
    return np.minimum(labels, len(code_mean) - 1)


def symmetric_kl(gaussians: Gaussians, codebook: Codebook, labels: Array) -> Array:
    means, variances = codebook[0][labels], codebook[1][labels]
    gaps = (gaussians.means - means) ** 2
    return 0.5 * ((gaussians.variances + gaps) / variances + (variances + gaps) / gaussians.variances - 2).sum(axis=1)


def centroids(gaussians: Gaussians, labels: Array, previous: Codebook, metric: str) -> Codebook:
    """The codewords of least summed distance. One with no members stays as it was."""
    totals = np.bincount(labels, gaussians.counts, len(previous[0]))
    shares = gaussians.counts / np.maximum(totals, 1e-300)[labels]

    def average(values: Array) -> Array:
        return np.column_stack([np.bincount(labels, shares * column, len(totals)) for column in values.T])

    means = average(gaussians.means)
    if metric == "euclidean":
        variances = average(gaussians.variances)
    else:
        variances = average(gaussians.variances + gaussians.means**2) - means**2
    variances = np.maximum(variances, VARIANCE_FLOOR)
    if metric == "symmetric":
        # Li, Soong, Myrvoll and Wang (2005), equations 4 and 5, in turn.
        plain_mean, plain_variance = means, variances
        precision = np.maximum(average(1 / gaussians.variances), 1e-300)
        pull = average(gaussians.means / gaussians.variances)
        for _ in range(_CENTROID_ROUNDS):
            means = (plain_mean / variances + pull) / (1 / variances + precision)
            variances = np.sqrt((plain_variance + (means - plain_mean) ** 2) / precision)
    has_members = (totals > 0)[:, None]
    return np.where(has_members, means, previous[0]), np.where(has_members, variances, previous[1])


def k_means(
    gaussians: Gaussians, size: int, metric: str, iterations: int, random: np.random.Generator
) -> tuple[Codebook, Array]:
    """At most `size` codewords, started from Gaussians drawn by their counts, and each Gaussian's codeword."""
    size = min(size, int(np.count_nonzero(gaussians.counts)))
    drawn = random.choice(len(gaussians.counts), size, replace=False, p=gaussians.counts / gaussians.counts.sum())
    return refined(gaussians, (gaussians.means[drawn], gaussians.variances[drawn]), metric, iterations)


def sample(gaussians: Gaussians, draws: int, random: np.random.Generator) -> Gaussians:
    """Drawn by their counts, which sum to 1; or all that are used, if they are not many more."""
    is_few = np.count_nonzero(gaussians.counts) < draws
    counts = gaussians.counts if is_few else random.multinomial(draws, gaussians.counts) / draws
    return Gaussians(gaussians.means[counts > 0], gaussians.variances[counts > 0], counts[counts > 0])


def refined(gaussians: Gaussians, codebook: Codebook, metric: str, rounds: int) -> tuple[Codebook, Array]:
    """The codebook after some rounds of k-means, and each Gaussian's codeword."""
    labels = nearest(gaussians, codebook, metric)
    for _ in range(rounds):
        codebook = centroids(gaussians, labels, codebook, metric)
        labels, before = nearest(gaussians, codebook, metric), labels
        if np.array_equal(labels, before):
            break
    return codebook, labels


def split(
    gaussians: Gaussians, codebook: Codebook, labels: Array, losses: Array, more: int, random: np.random.Generator
) -> Codebook:
    """With a new codeword in each of the `more` worst clusters, at a member drawn by its share of the `losses`."""
    losses = np.maximum(losses, 1e-300)
    totals = np.bincount(labels, losses)
    by_luck = np.lexsort((np.log(losses) + random.gumbel(size=len(losses)), labels))
    worst = np.argsort(-totals, kind="stable")[: min(more, np.count_nonzero(totals))]
    drawn = by_luck[np.cumsum(np.bincount(labels))[worst] - 1]
    return np.vstack([codebook[0], gaussians.means[drawn]]), np.vstack([codebook[1], gaussians.variances[drawn]])


def grown_codebook(
    gaussians: Gaussians, size: int, iterations: int, random: np.random.Generator
) -> tuple[Codebook, Array]:
    """As `k_means` by KL, but grown on a sample by splitting the worst clusters, which is quicker and fits better."""
    some = sample(gaussians, _DRAWS * size, random)
    size = min(size, len(some.counts))
    if some.means.shape[1] > _MOST_GROWN_DIMENSIONS:
        return refined(gaussians, k_means(some, size, "kl", iterations, random)[0], "kl", _LAST_ROUNDS)
    codebook, labels = refined(some, (some.means[:1], some.variances[:1]), "kl", 1)
    while (count := len(codebook[0])) < size:
        means, variances = codebook[0][labels], codebook[1][labels]
        ratios = some.variances / variances
        losses = some.counts * (ratios + (some.means - means) ** 2 / variances - np.log(ratios) - 1).sum(axis=1)
        larger = split(some, codebook, labels, losses, min(int(np.ceil(_GROWTH * count)), size - count), random)
        codebook, labels = refined(some, larger, "kl", 1)
    return refined(gaussians, refined(some, codebook, "kl", iterations)[0], "kl", _LAST_ROUNDS)


@kernel
def _least_products(terms: Array, table: Array, lane_numbers: Array, labels: Array) -> None:
    """For each row of `terms`, the column of `table` with the least `table[0] + row @ table[1:]`."""
    for row in range(len(terms)):
        least, places = simd.splat(np.float32(np.inf), _SPAN), simd.splat(np.int32(0), _SPAN)
        for first in range(0, table.shape[1], _SPAN):
            cost = simd.load(table, (0, first), _SPAN)
            for term in range(terms.shape[1]):
                cost = simd.multiply_add(simd.load(table, (term + 1, first), _SPAN), terms[row, term], cost)
            least, places = simd.minimum(cost, least), simd.where(cost < least, first, places)
        places += simd.load(lane_numbers, 0, _SPAN)
        labels[row] = simd.largest(simd.where(least > -simd.largest(0 - least), 0, places))
