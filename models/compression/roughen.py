"""Mixture pruning and roughening (Huggins-Daines and Rudnicky, 2008, section 4).

Mixture i keeps its  K_i = max(minimum, target * perplexity_i / mean perplexity)  largest weights. The
rest become the floor, and the mixture is normalised again.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from ..scorers.tied_mixing import encode_weights
from .options import RoughenOptions


def perplexities(weights: Array) -> Array:
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return np.exp(-(shares * np.log(np.maximum(shares, 1e-30))).sum(axis=-1))


def run(model: AcousticModel, options: RoughenOptions, progress: Progress) -> AcousticModel:
    require(
        not model.tying.is_continuous, "roughening needs tied mixtures; for a continuous model use 'compress shorten'"
    )
    mixtures = model.mixtures
    spread = perplexities(mixtures.weights)
    kept = np.maximum(np.rint(options.target * spread / spread.mean()), options.minimum)
    if options.fixed:
        kept[:] = options.target
    codes: Array = np.zeros(mixtures.weights.shape, np.uint8)
    for stream in tracked(range(codes.shape[1]), "pruning", progress):
        weights = mixtures.weights[:, stream]
        rank = np.argsort(np.argsort(-weights, axis=1, kind="stable"), axis=1)
        pruned = np.where(rank < kept[:, stream, None], weights, options.floor)
        codes[:, stream] = encode_weights(pruned / pruned.sum(axis=1, keepdims=True), np.uint8)
    return model.with_parameters(
        "roughen", {"means": mixtures.means, "variances": mixtures.variances, "weight_codes": codes}
    )
