"""Model shortening (Zouari and Chollet, 2009, section 2.2): cut each mixture's merge tree.

`fixed` leaves the same number of Gaussians everywhere. `weight` splits a cluster only if both halves
are heavy enough, and `distance` only if they are far enough apart. Counts are weights times the senone's
occupancy, or plain weights for a model that has none.
"""

import numpy as np

from ...common.arrays import Array, frozen
from ...common.errors import ConfigError
from ...common.progress import Progress, tracked
from ..mixtures import Mixtures, Tying
from ..model import AcousticModel
from .merging import Gaussians, MergeTrees, cut_labels, merge_trees, pool
from .options import ShortenOptions

_CHUNK = 128
# Every mixture is stored at the size of the largest, so none may be far above the mean.
_LARGEST_OVER_MEAN = 3


def senone_gaussians(model: AcousticModel, senones: Array, stream: int) -> Gaussians:
    mixtures, dimensions = model.mixtures, model.tying.streams[stream]
    codebooks, counts = model.tying.codebook_of[senones], mixtures.weights[senones, stream]
    if model.occupancy is not None:
        counts = counts * (model.occupancy[senones, None] + 1)
    return Gaussians(mixtures.means[codebooks, :, dimensions], mixtures.variances[codebooks, :, dimensions], counts)


def run(model: AcousticModel, options: ShortenOptions, progress: Progress) -> AcousticModel:
    if options.threshold and options.cut == "fixed":
        raise ConfigError("--threshold needs --cut weight or --cut distance")
    tying, size = model.tying, model.mixtures.size
    if options.gaussians >= size and not options.threshold:
        raise ConfigError(f"the mixtures have only {size} Gaussians; ask for fewer with --gaussians")
    chunks = np.array_split(np.arange(tying.senones), -(-tying.senones // _CHUNK))
    work = [(senones, stream) for stream in range(len(tying.streams)) for senones in chunks]
    pieces = [
        merge_trees(senone_gaussians(model, *item), options.metric) for item in tracked(work, "merging", progress)
    ]
    trees = MergeTrees(*map(np.concatenate, zip(*pieces, strict=True)))
    labels = cut_labels(trees, _undone(trees, options)).reshape(len(tying.streams), tying.senones, size)

    clusters = int(labels.max()) + 1
    means, variances = np.zeros((2, tying.senones, clusters, tying.dimensions), np.float32)
    weights = np.zeros((tying.senones, len(tying.streams), clusters), np.float32)
    for senones, stream in tracked(work, "pooling", progress):
        pooled = pool(senone_gaussians(model, senones, stream), labels[stream, senones], clusters)
        heaviest_first = (np.arange(len(senones))[:, None], np.argsort(-pooled.counts, axis=1, kind="stable"))
        means[senones, :, tying.streams[stream]] = pooled.means[heaviest_first]
        variances[senones, :, tying.streams[stream]] = pooled.variances[heaviest_first]
        weights[senones, stream] = pooled.counts[heaviest_first] / pooled.counts.sum(axis=1, keepdims=True)
    continuous = Tying(frozen(np.arange(tying.senones), np.int32), tying.stream_sizes)
    return model.with_mixtures(Mixtures(continuous, means, variances, weights))


def _undone(trees: MergeTrees, options: ShortenOptions) -> Array:
    mixtures, merges = trees.kept.shape
    if options.cut == "fixed":
        return np.broadcast_to(np.arange(merges) > merges - options.gaussians, trees.kept.shape)
    # The threshold below which each merge is undone. It never rises from a cluster to its halves.
    if options.cut == "distance":
        levels = np.maximum.accumulate(trees.distance, axis=1)
    else:
        levels = np.zeros_like(trees.lighter)
        reach = np.full((mixtures, merges + 1), np.inf)
        rows = np.arange(mixtures)
        for merge in reversed(range(merges)):
            levels[:, merge] = np.minimum(trees.lighter[:, merge], reach[rows, trees.kept[:, merge]])
            reach[rows, trees.kept[:, merge]] = reach[rows, trees.absorbed[:, merge]] = levels[:, merge]
    if options.threshold:
        return levels >= options.threshold
    # Later merges come first among equals, so a merge is never undone without those above it.
    rank = np.argsort(np.argsort(-levels[:, ::-1], axis=1, kind="stable"), axis=1)[:, ::-1]
    allowed = rank < _LARGEST_OVER_MEAN * options.gaussians - 1
    candidates, wanted = np.sort(levels[allowed])[::-1], mixtures * (options.gaussians - 1)
    return allowed & (levels > candidates[min(wanted, len(candidates) - 1)])
