"""Sub-vector clustering (Ravishankar, Bisiani and Thayer, 1997, section 2.1) of tied mixtures, and of their weights."""

import numpy as np

from ...common.arrays import Array
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from ..scorers.lookup import ABSENT_WEIGHT, STEPS
from ..scorers.tied_svq import suits
from .clustering import Codebook, centroids, nearest, stream_gaussians
from .merging import Gaussians
from .options import SvqOptions
from .subvectors import lookup_parameters, partition

_WIDTH, _CODEWORDS = 1.0, 128
_CANDIDATES, _FAR = 4, 1e6
# A weight's error counts by this power of it, since large weights decide most sums.
_EMPHASIS = 0.6


def run(model: AcousticModel, options: SvqOptions, progress: Progress) -> AcousticModel:
    parts = partition(model, options.partition, max(options.width or _WIDTH, 1))
    random, codebooks, labels = np.random.default_rng(options.seed), [], []
    for stream, dimensions in tracked(parts, "clustering", progress):
        gaussians = stream_gaussians(model, stream, dimensions)
        # Use is often only guessed from the senones, by which silence would count for next to nothing.
        counts = np.sqrt(gaussians.counts) if options.metric == "kl" else np.sign(gaussians.counts)
        codebook, own = _cluster(gaussians._replace(counts=counts), options, random)
        codebooks.append(codebook)
        labels.append(own)
    parameters = lookup_parameters(model, parts, codebooks, labels)
    # Only the integer scorer packs the weights, so for any other their rounding would be pure loss.
    if options.weight_levels and suits(model.tying, parameters):
        level_of = _nearest_levels(
            np.bincount(parameters["weight_costs"].ravel(), minlength=256), options.weight_levels
        )
        parameters |= {"weight_costs": level_of[parameters["weight_costs"]], "weight_levels": np.unique(level_of)}
    return model.with_parameters("svq", parameters)


def _cluster(gaussians: Gaussians, options: SvqOptions, random: np.random.Generator) -> tuple[Codebook, Array]:
    codebook = _spread_out(gaussians, options.codewords or _CODEWORDS, random)
    for _ in range(options.iterations):
        codebook = centroids(gaussians, nearest(gaussians, codebook, options.metric), codebook, options.metric)
    return codebook, nearest(gaussians, codebook, options.metric)


def _spread_out(gaussians: Gaussians, size: int, random: np.random.Generator) -> Codebook:
    """Greedy k-means++. With so few Gaussians to a codeword, k-means would not get far from a poor start."""
    means, variances, counts = gaussians
    chosen, gaps = list[int](), np.full(len(counts), _FAR)
    while len(chosen) < size and (total := counts @ gaps) > 0:
        drawn = random.choice(len(counts), _CANDIDATES, p=counts * gaps / total)
        ratios = variances / variances[drawn, None]
        divergences = ((means - means[drawn, None]) ** 2 / variances[drawn, None] + ratios - np.log(ratios) - 1).sum(2)
        outcomes = np.clip(divergences, 0, gaps)
        best = np.argmin(outcomes @ counts)
        chosen.append(drawn[best])
        gaps = outcomes[best]
    return means[chosen], variances[chosen]


def _nearest_levels(counts: Array, most: int) -> Array:
    """For each cost, its level. Dynamic programming finds the `most` ranges of least squared error.

    A weight that is absent becomes the least of them, so every mixture keeps some.
    """
    costs = np.minimum(np.arange(len(counts)), ABSENT_WEIGHT - 1)
    mass = (counts + 1e-6) * np.exp(-_EMPHASIS * costs / STEPS)
    # [start, stop]: sums over that range of costs.
    total, first, second = (
        (running := np.append(0, np.cumsum(mass * costs**power))) - running[:, None] for power in range(3)
    )
    errors = np.where(total > 0, second - first**2 / np.where(total > 0, total, 1), np.inf)
    least, starts = errors[0], [np.zeros(len(errors), np.int64)]
    for _ in range(most - 1):
        starts.append(np.argmin(least[:, None] + errors, axis=0))
        least = np.min(least[:, None] + errors, axis=0)
    level_of, stop = np.zeros(len(counts), np.uint8), len(counts)
    for start_of in reversed(starts):
        start = start_of[stop]
        # The plain mean, as an emphasised one would raise the least weights, and so blunt the model.
        level_of[start:stop], stop = round(np.average(costs[start:stop], weights=counts[start:stop] + 1e-6)), start
    return level_of
