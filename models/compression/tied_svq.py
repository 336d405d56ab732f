"""Sub-vector clustering (Ravishankar, Bisiani and Thayer, 1997, section 2.1) of tied mixtures."""

import numpy as np

from ...common.progress import Progress, tracked
from ..model import AcousticModel
from .clustering import k_means, stream_gaussians
from .options import SvqOptions
from .subvectors import lookup_parameters, partition

_WIDTH, _CODEWORDS = 1.6, 256


def run(model: AcousticModel, options: SvqOptions, progress: Progress) -> AcousticModel:
    parts = partition(model, options.partition, max(options.width or _WIDTH, 1))
    random, codebooks, labels = np.random.default_rng(options.seed), [], []
    for stream, dimensions in tracked(parts, "clustering", progress):
        gaussians = stream_gaussians(model, stream, dimensions)
        if options.metric == "euclidean":
            gaussians = gaussians._replace(counts=np.sign(gaussians.counts))
        codebook, own = k_means(gaussians, options.codewords or _CODEWORDS, options.metric, options.iterations, random)
        codebooks.append(codebook)
        labels.append(own)
    return model.with_parameters("svq", lookup_parameters(model, parts, codebooks, labels))
