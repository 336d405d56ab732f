"""Mixture pruning and roughening (Huggins-Daines and Rudnicky, 2008, section 4).

Mixture i keeps its  K_i = max(minimum, target * perplexity_i / mean perplexity)  largest weights. The
rest become the floor, and the mixture is normalised again.

By default we keep fewer, and let the rest fall off faster instead, as  edge * (w / edge) ^ steepness,  where the
edge is the least weight kept. That spares the middling weights, and so saves more time for the same errors.
"""

import dataclasses

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from ..scorers import GRADED
from ..scorers.tied_mixing import encode_weights
from .options import RoughenOptions

_FLOORED = RoughenOptions(target=72, minimum=40, floor=1e-8)
# A target of 32 is a little quicker, but costs hub4wsj-semi nearly 6 % more errors on ordinary microphones.
_GRADUAL = RoughenOptions(steepness=2.0, target=56, minimum=28, floor=1e-8)


def _completed(options: RoughenOptions) -> RoughenOptions:
    given = {name: value for name, value in dataclasses.asdict(options).items() if value}
    return dataclasses.replace(_FLOORED if given and not options.steepness else _GRADUAL, **given)


def perplexities(weights: Array) -> Array:
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return np.exp(-(shares * np.log(np.maximum(shares, 1e-30))).sum(axis=-1))


def run(model: AcousticModel, options: RoughenOptions, progress: Progress) -> AcousticModel:
    require(
        not model.tying.is_continuous, "roughening needs tied mixtures; for a continuous model use 'compress shorten'"
    )
    mixtures, options = model.mixtures, _completed(options)
    spread = perplexities(mixtures.weights)
    kept = np.maximum(np.rint(options.target * spread / spread.mean()), options.minimum)
    if options.fixed:
        kept[:] = options.target
    codes: Array = np.zeros(mixtures.weights.shape, np.uint8)
    for stream in tracked(range(codes.shape[1]), "pruning", progress):
        weights = mixtures.weights[:, stream]
        rank = np.argsort(np.argsort(-weights, axis=1, kind="stable"), axis=1)
        is_kept, lowered = rank < kept[:, stream, None], np.zeros_like(weights)
        if options.steepness:
            edge = weights.min(axis=1, keepdims=True, where=is_kept & (weights > 0), initial=1)
            lowered = edge * np.minimum(weights / edge, 1) ** options.steepness
        pruned = np.where(is_kept, weights, np.maximum(lowered, options.floor))
        codes[:, stream] = encode_weights(pruned / pruned.sum(axis=1, keepdims=True), np.uint8)
    parameters = {"means": mixtures.means, "variances": mixtures.variances, "weight_codes": codes}
    return model.with_parameters("roughen", parameters | ({GRADED: np.ones(1, np.uint8)} if options.steepness else {}))
