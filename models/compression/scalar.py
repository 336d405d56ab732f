"""Designing the input quantizers of the scalar scorer (Sagayama and Takahashi, 1995, section 3.2).

`uniform` is the paper's: equal steps over all Gaussians' means +- 3 standard deviations. `fitted` is the
non-uniform one it suggests: Lloyd-Max, on real frames if given, or else on frames drawn from the model.
The rows that Gaussians share are found by clustering them in each dimension.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError, require
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from .clustering import grown_codebook, stream_gaussians
from .options import ScalarOptions
from .subvectors import lookup_parameters

_DRAWS = 200_000
_ROUNDS, _CLUSTERING_ROUNDS = 200, 10
_LEVELS, _LEVELS_OF_SHARED_ROWS = 16, 64


def run(
    model: AcousticModel, options: ScalarOptions, progress: Progress, features: Array | None = None
) -> AcousticModel:
    """`features` are frames of speech, [frames, dimensions]."""
    shares_rows = model.tying.is_continuous and options.rows > 0
    count = options.levels or (_LEVELS_OF_SHARED_ROWS if shares_rows else _LEVELS)
    if count < 2:
        raise ConfigError("'levels' must be between 2 and 256, not 1")
    if options.mixture == "max" and not model.tying.is_continuous:
        raise ConfigError("--mixture max is for continuous models; with tied ones, set the scorer's top_n")
    if features is not None:
        if options.quantizer == "uniform":
            raise ConfigError("the uniform quantizer is not fitted to speech; leave out --set")
        fits = features.ndim == 2 and features.shape[1] == model.tying.dimensions and np.isfinite(features).all()
        require(fits and len(features) >= count, "there is too little speech to fit the quantizers")
    random, levels = np.random.default_rng(options.seed), []
    streams = np.repeat(np.arange(len(model.tying.streams)), model.tying.stream_sizes)
    for dimension in tracked(range(model.tying.dimensions), "fitting quantizers", progress):
        means, variances, shares = (
            a.ravel() for a in stream_gaussians(model, streams[dimension], np.array([dimension]))
        )
        if options.quantizer == "uniform":
            reach = 3 * np.sqrt(variances)
            edges = np.linspace((means - reach)[shares > 0].min(), (means + reach)[shares > 0].max(), count + 1)
            levels.append((edges[:-1] + edges[1:]) / 2)
        elif features is None:
            drawn = random.choice(len(shares), _DRAWS, p=shares)
            levels.append(lloyd_max(random.normal(means[drawn], np.sqrt(variances[drawn])), count))
        else:
            levels.append(lloyd_max(features[:, dimension], count))
    settings = {
        "levels": np.array(levels, np.float32),
        "truncation": np.array([options.truncation], np.float32),
        "takes_max": np.array([options.mixture == "max"]),
    }
    if not shares_rows:
        return model.with_parameters("scalar", model.mixtures.to_arrays() | settings)
    parts = [(int(stream), np.array([dimension])) for dimension, stream in enumerate(streams)]
    clustered = [
        grown_codebook(stream_gaussians(model, *part), options.rows, _CLUSTERING_ROUNDS, random)
        for part in tracked(parts, "clustering", progress)
    ]
    codebooks, labels = zip(*clustered, strict=True)
    return model.with_parameters("scalar", lookup_parameters(model, parts, codebooks, labels) | settings)


def lloyd_max(samples: Array, count: int) -> Array:
    """Rising levels, each the mean of the samples nearest to it."""
    ordered = np.sort(samples.astype(np.float64))
    running = np.append(0, np.cumsum(ordered))
    levels = np.quantile(ordered, (np.arange(count) + 0.5) / count)
    for _ in range(_ROUNDS):
        bounds = np.concatenate([[0], np.searchsorted(ordered, (levels[:-1] + levels[1:]) / 2), [len(ordered)]])
        sizes = np.diff(bounds)
        levels = np.sort(np.where(sizes > 0, np.diff(running[bounds]) / np.maximum(sizes, 1), levels))
    return levels
