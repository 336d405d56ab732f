"""Finding the likeliest of thousands of diagonal Gaussians for each frame, by way of clusters of them."""

import numpy as np

from ...common import cache
from ...common.arrays import IMPOSSIBLE, Array, aligned_copy, round_up, signed, single, unsigned
from ...common.kernels import simd, tiles
from ...common.kernels.decorators import inline, kernel
from ...common.kernels.simd import Vector
from ...common.kernels.vector_math import LANES

# The best clusters, whose members are then tried.
_PROBES = 5
_SPLITTING_STEPS = 4
_SPAN = 32
# Four rows of sums must fit the registers.
_AT_ONCE = min(_SPAN, tiles.TILE_COLUMNS)


def _cluster(means: Array, variances: Array) -> Array:
    """[clusters, LANES] of their numbers, from halving along the widest spread. One cluster may repeat members."""
    points, waiting, clusters = means / np.sqrt(variances.mean(axis=0)), [np.arange(len(means))], []
    while waiting:
        members = waiting.pop()
        if len(members) <= LANES:
            clusters.append(np.resize(members, LANES))
            continue
        centred, half = points[members] - points[members].mean(axis=0), round_up(len(members) // 2, LANES)
        direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        for _ in range(_SPLITTING_STEPS):
            order = np.argsort(centred @ direction, kind="stable")
            direction = centred[order[half:]].mean(axis=0) - centred[order[:half]].mean(axis=0)
        waiting += [members[order[:half]], members[order[half:]]]
    return np.array(clusters)


def density_terms(means: Array, variances: Array) -> Array:
    """[2 * dimensions + 1, Gaussians]: what `_powers` of a frame are multiplied by, for its log densities."""
    constants = -0.5 * (means**2 / variances + np.log(variances)).sum(axis=1)
    return np.column_stack([-0.5 / variances, means / variances, constants]).T.astype(np.float32)


def in_whole_spans(terms: Array) -> Array:
    """Filled out with Gaussians that no frame fits."""
    padded = np.pad(terms, ((0, 0), (0, -terms.shape[1] % _SPAN)))
    padded[-1, terms.shape[1] :] = IMPOSSIBLE
    return aligned_copy(padded, np.float32)


def _powers(features: Array) -> Array:
    return np.concatenate([features * features, features, np.ones((len(features), 1), np.float32)], axis=1)


def log_densities(terms: Array, features: Array) -> Array:
    """[frames, Gaussians], but for a constant. `terms` are in whole spans."""
    return _product(_powers(features), terms)


def _product(powers: Array, terms: Array) -> Array:
    out = np.empty((len(powers), terms.shape[1]), np.float32)
    _multiply(powers, terms, out)
    return out


class NearestGaussians:
    def __init__(self, means: Array, variances: Array) -> None:
        def build() -> dict[str, Array]:
            clusters = _cluster(means, variances)
            spreads = variances[clusters].mean(axis=1) + means[clusters].var(axis=1)
            coarse = in_whole_spans(density_terms(means[clusters].mean(axis=1), spreads))
            fine = density_terms(means, variances)[:, clusters].transpose(1, 0, 2)
            return {"members": clusters.ravel(), "coarse": coarse, "fine": fine}

        self._tables = cache.cached(build, [means, variances])

    def __call__(self, features: Array) -> Array:
        powers, places = _powers(features), np.zeros(len(features), np.int64)
        _search_clusters(self._tables["fine"], powers, _product(powers, self._tables["coarse"]), places)
        return self._tables["members"][places]


@kernel
def _multiply(rows: Array, matrix: Array, out: Array) -> None:
    """BLAS would start threads for this, which cost more than the product."""
    last = len(rows) - 1
    for column in range(0, matrix.shape[1], _AT_ONCE):
        for row in range(0, len(rows), 4):
            a, b, c, d = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
            a_sum = b_sum = c_sum = d_sum = simd.splat(single(0), _AT_ONCE)
            for term in range(len(matrix)):
                factors = simd.load(matrix, (term, column), _AT_ONCE)
                a_sum = simd.multiply_add(factors, rows[unsigned(a), term], a_sum)
                b_sum = simd.multiply_add(factors, rows[unsigned(b), term], b_sum)
                c_sum = simd.multiply_add(factors, rows[unsigned(c), term], c_sum)
                d_sum = simd.multiply_add(factors, rows[unsigned(d), term], d_sum)
            for place, total in ((a, a_sum), (b, b_sum), (c, c_sum), (d, d_sum)):
                simd.store(out, (place, column), total)


@inline
def _best_lane(scores: Vector) -> tuple[float, int]:
    """The first, if several are best."""
    best = simd.largest(scores)
    return best, simd.lowest_bit(~simd.bits(scores < best))


@inline
def _take_best(scores: Array) -> int:
    best = simd.splat(IMPOSSIBLE, LANES)
    block = simd.splat(np.int32(0), LANES)
    for first in range(0, len(scores), LANES):
        more = simd.load(scores, first, LANES)
        best, block = simd.maximum(more, best), simd.where(more > best, first, block)
    lane = _best_lane(best)[1]
    place = simd.lane(block, lane) + lane
    scores[place] = IMPOSSIBLE
    return signed(place)


@kernel
def _search_clusters(terms: Array, powers: Array, cluster_scores: Array, places: Array) -> None:
    for frame in range(len(places)):
        best = IMPOSSIBLE
        for _ in range(min(_PROBES, len(terms))):
            cluster, last = _take_best(cluster_scores[frame]), terms.shape[1] - 1
            even, odd = simd.load(terms, (cluster, last), LANES), simd.splat(single(0), LANES)
            for term in range(0, last, 2):
                even = simd.multiply_add(simd.load(terms, (cluster, term), LANES), powers[frame, term], even)
                odd = simd.multiply_add(simd.load(terms, (cluster, term + 1), LANES), powers[frame, term + 1], odd)
            score, lane = _best_lane(even + odd)
            if score > best:
                best, places[frame] = score, cluster * LANES + lane
