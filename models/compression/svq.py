"""Sub-vector clustering (Ravishankar, Bisiani and Thayer, 1997, section 2.1).

`euclidean` is the paper's k-means, on means and variances side by side. `kl` minimises the divergence
from each Gaussian to its codeword, weighted by use, which is the likelihood that the model loses.
"""

import numpy as np

from ...common.progress import Progress, tracked
from ..model import AcousticModel
from .clustering import k_means, stream_gaussians
from .options import SvqOptions
from .subvectors import lookup_parameters, partition


def run(model: AcousticModel, options: SvqOptions, progress: Progress) -> AcousticModel:
    parts, random = partition(model, options.partition, options.width), np.random.default_rng(options.seed)
    codebooks, labels = [], []
    for stream, dimensions in tracked(parts, "clustering", progress):
        gaussians = stream_gaussians(model, stream, dimensions)
        if options.metric == "euclidean":
            gaussians = gaussians._replace(counts=np.sign(gaussians.counts))
        codebook, own = k_means(gaussians, options.codewords, options.metric, options.iterations, random)
        codebooks.append(codebook)
        labels.append(own)
    return model.with_parameters("svq", lookup_parameters(model, parts, codebooks, labels))
